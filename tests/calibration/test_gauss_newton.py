import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

from jaxplan.calibration.gauss_newton import minimise
from jaxplan.calibration.least_squares import Problem

STEPS = 12
TARGETS = np.random.default_rng(0).normal(size=STEPS)


def step(state, control, target):
    state = jnp.array([0.8 * state[0] + control[0], jnp.sin(state[0]) + state[1] / 2 + control[1]])
    return state, jnp.array([3 * (state[1] - target), control[0], 2 * control[1]])


@jax.jit
def unrolled(flat):
    state, residuals = jnp.zeros(2), []
    for control, target in zip(flat.reshape(STEPS, 2), TARGETS, strict=True):
        state, misfit = step(state, control, target)
        residuals.append(misfit)
    return jnp.concatenate(residuals), state


@jax.jit
def solve(tails, max_steps=200):
    problem = Problem(step, TARGETS, 2, tails)
    return minimise(problem, jnp.zeros((STEPS, 2)), tolerance=1e-13, max_steps=max_steps)


@pytest.mark.parametrize("tails", [4.0, 1e8])
def test_the_minimum_is_scipys(tails):
    found = solve(tails)
    peer = scipy.optimize.least_squares(
        lambda flat: unrolled(flat)[0],
        np.zeros(2 * STEPS),
        loss="cauchy",
        f_scale=np.sqrt(tails),
        ftol=1e-14,
    )
    assert found.converged
    np.testing.assert_allclose(found.controls.ravel(), peer.x, atol=1e-4)


def test_the_covariance_is_that_of_the_dense_laplace_approximation():
    found = solve(1e8)
    jacobian, by_control = jax.jacfwd(unrolled)(found.controls.ravel())
    dense = by_control @ np.linalg.solve(jacobian.T @ jacobian, by_control.T)
    np.testing.assert_allclose(found.covariance, dense, rtol=1e-6)


def test_running_out_of_steps_is_reported():
    assert not solve(4.0, 2).converged
