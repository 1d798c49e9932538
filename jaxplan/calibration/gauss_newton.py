"""Robust least squares over a sequence of steps, in time that is linear in its length.

The problem is a function `step(state, control, inputs) -> (state, residuals)`, scanned over the
inputs from a state of zeros. Its dense Jacobian would need a tangent for every control of every
step. Each step's own Jacobian needs only those of one state and one control, and a Riccati
recursion turns these into the same Gauss–Newton direction.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Bool, Float, PyTree

Controls = Float[Array, "steps controls"]


class Problem(NamedTuple):
    """Minimise the residuals' negative log density, under Student's t with `tails` degrees."""

    step: Callable[[Array, Array, PyTree], tuple[Array, Array]]
    inputs: PyTree
    size: int
    tails: float


class Linearisation(NamedTuple):
    """Each step's Jacobians by its state and control, with residuals weighted for their tails."""

    transition: Float[Array, "steps state both"]
    jacobian: Float[Array, "steps residuals both"]
    residuals: Float[Array, "steps residuals"]


class Minimum(NamedTuple):
    """Attributes:
    states: the state after each step.
    covariance: of the last state, in the Laplace approximation.
    """

    controls: Controls
    states: Float[Array, "steps state"]
    covariance: Float[Array, "state state"]
    converged: Bool[Array, ""]


def minimise(problem: Problem, controls: Controls, *, tolerance: float, max_steps: int) -> Minimum:
    """Descend until a full step promises less than `tolerance`, in units of log density."""
    search = optax.scale_by_backtracking_linesearch(12, decrease_factor=0.4, increase_factor=1e6)
    optimiser = optax.chain(scale_by_gauss_newton(problem.size), search)

    def loss(controls: Controls, linear: Linearisation) -> Array:
        del linear  # A chain hands every extra argument to the line search too.
        return _loss(_roll_out(problem, controls)[1], problem.tails)

    def improve(carry: tuple) -> tuple:
        count, controls, state, _ = carry
        states, residuals = _roll_out(problem, controls)
        linear = _linearise(problem, states, controls)
        value, grad = _loss(residuals, problem.tails), _gradient(linear)
        updates, state = optimiser.update(
            grad, state, controls, linear=linear, value=value, grad=grad, value_fn=loss
        )
        found = Minimum(controls, states, state[0].covariance, state[0].gain < tolerance)
        return count + 1, controls + updates, state, found

    def unfinished(carry: tuple) -> Array:
        return (carry[0] < max_steps) & ~carry[-1].converged

    state: Any = optimiser.init(controls)
    states = jnp.zeros((len(controls), problem.size))
    nothing = Minimum(controls, states, state[0].covariance, jnp.array(False))
    return lax.while_loop(unfinished, improve, (0, controls, state, nothing))[-1]


class GaussNewtonState(NamedTuple):
    gain: Float[Array, ""]
    covariance: Float[Array, "state state"]


def scale_by_gauss_newton(size: int) -> optax.GradientTransformationExtraArgs:
    """Replace a gradient by the Gauss–Newton step of the `Linearisation` passed as `linear`."""

    def init(controls: Any) -> GaussNewtonState:
        return GaussNewtonState(jnp.zeros(()), jnp.zeros((size, size)))

    def update(slope: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        direction, covariance = _follow(extra["linear"], _policies(extra["linear"]))
        return direction, GaussNewtonState(-jnp.vdot(slope, direction) / 2, covariance)

    return optax.GradientTransformationExtraArgs(init, update)


def _loss(residuals: Array, tails: float) -> Array:
    return jnp.sum((tails + 1) / 2 * jnp.log1p(residuals**2 / tails))


def _roll_out(problem: Problem, controls: Controls) -> tuple[Array, Array]:
    def one_step(state: Array, inputs: tuple) -> tuple[Array, tuple[Array, Array]]:
        state, residuals = problem.step(state, *inputs)
        return state, (state, residuals)

    return lax.scan(one_step, jnp.zeros(problem.size), (controls, problem.inputs))[1]


def _linearise(problem: Problem, states: Array, controls: Controls) -> Linearisation:
    def one_step(both: Array, inputs: PyTree) -> tuple[tuple[Array, Array], Array]:
        state, residuals = problem.step(both[: problem.size], both[problem.size :], inputs)
        return (state, residuals), residuals

    before = jnp.concatenate([jnp.zeros_like(states[:1]), states[:-1]])
    both = jnp.concatenate([before, controls], axis=1)
    jacobians = jax.vmap(jax.jacfwd(one_step, has_aux=True))
    (transition, jacobian), residuals = jacobians(both, problem.inputs)
    weight = jnp.sqrt((problem.tails + 1) / (problem.tails + residuals**2))
    return Linearisation(transition, weight[..., None] * jacobian, weight * residuals)


def _gradient(linear: Linearisation) -> Controls:
    size = linear.transition.shape[1]

    def back(adjoint: Array, step: Linearisation) -> tuple[Array, Array]:
        slope = step.residuals @ step.jacobian + adjoint @ step.transition
        return slope[:size], slope[size:]

    return lax.scan(back, jnp.zeros(size), linear, reverse=True)[1]


class _Policy(NamedTuple):
    """Given a step's state x, its best control is `shift + feedback @ x`, give or take `spread`."""

    shift: Array
    feedback: Array
    spread: Array


def _policies(linear: Linearisation) -> _Policy:
    """Eliminate the controls from last to first, carrying the quadratic cost of the state."""
    size, both = linear.transition.shape[1:]

    def back(cost: tuple[Array, Array], step: Linearisation) -> tuple[tuple, _Policy]:
        transition, jacobian, residuals = step
        curvature = jacobian.T @ jacobian + transition.T @ cost[0] @ transition
        slope = residuals @ jacobian + cost[1] @ transition
        spread = cho_solve(cho_factor(curvature[size:, size:]), jnp.eye(both - size))
        cross = curvature[size:, :size]
        shift, feedback = -spread @ slope[size:], -spread @ cross
        left = curvature[:size, :size] + cross.T @ feedback
        return ((left + left.T) / 2, slope[:size] + shift @ cross), _Policy(shift, feedback, spread)

    return lax.scan(back, (jnp.zeros((size, size)), jnp.zeros(size)), linear, reverse=True)[1]


def _follow(linear: Linearisation, policies: _Policy) -> tuple[Controls, Array]:
    """The controls that the policies choose, and the covariance of the state that they end in."""
    size = linear.transition.shape[1]

    def forward(carry: tuple[Array, Array], inputs: tuple[Array, _Policy]) -> tuple[tuple, Array]:
        (state, covariance), (transition, policy) = carry, inputs
        by_state, by_control = transition[:, :size], transition[:, size:]
        control = policy.shift + policy.feedback @ state
        closed = by_state + by_control @ policy.feedback
        covariance = closed @ covariance @ closed.T + by_control @ policy.spread @ by_control.T
        return (by_state @ state + by_control @ control, covariance), control

    first = (jnp.zeros(size), jnp.zeros((size, size)))
    (_, covariance), controls = lax.scan(forward, first, (linear.transition, policies))
    return controls, covariance
