import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxplan.allocation.split import allocate, by_newton, by_sorting, split
from tests import oracles


def case(seed, shape=(3, 7)):
    """A made-up problem, with ties, zero demand, zero supply and floors in some."""
    rng = np.random.default_rng(seed)
    demand = rng.uniform(0, 100, shape) * (rng.random(shape) < 0.85) * (seed % 50 != 49)
    weights = 10 ** rng.uniform(-6, 0, shape)
    costs = rng.uniform(0.1, 10, (2, *shape))
    if seed % 3 == 0:
        demand, weights, costs = np.round(demand, -1), np.round(weights, 1), np.ceil(costs / 5)
    floor = rng.uniform(0, 30, shape) * (seed % 2)
    spare = rng.uniform(0, 500, shape[0]) * (rng.random(shape[0]) < 0.9)
    return {
        "demand": demand,
        "supply": floor.sum(1) + spare,
        "weights": weights,
        "shortage_cost": costs[0],
        "surplus_cost": costs[1],
        "floor": floor,
    }


def penalties(c):
    return c["weights"] * c["shortage_cost"], c["weights"] * c["surplus_cost"]


@pytest.mark.parametrize(
    ("supply", "floor", "expected"),
    [
        (30, 0, [18.181818, 0, 11.818182]),
        (30, [0, 6, 0], [12.727273, 6, 11.272727]),
        (201, 0, [110, 70, 21]),
        (30, [20, 30, 10], [10, 15, 5]),
    ],
)
def test_worked_answers(supply, floor, expected):
    found = allocate([[100, 60, 20]], [supply], weights=[1, 1, 10], floor=floor)
    assert_allclose(found[0], expected, atol=1e-6)


def test_agrees_with_cvxpy():
    for seed in range(200):
        c = case(seed)
        found = np.asarray(allocate(**c))
        best, _ = oracles.best_split(c["demand"], c["supply"], *penalties(c), c["floor"])
        slack = 1e-9 * max(c["demand"].max(), 1)
        assert_allclose(found.sum(1), c["supply"], rtol=0, atol=slack)
        assert np.all(found >= c["floor"] - slack)
        assert oracles.split_cost(c["demand"], found, *penalties(c)) <= best * (1 + 1e-7) + 1e-9


def test_newton_search_equals_sort_and_threshold():
    @jax.jit
    @jax.vmap
    def both(room, spare, penalty):
        return [split(room, spare, penalty, search) for search in (by_newton, by_sorting)]

    for seed in range(100):
        c = case(seed, (20, 51))
        spare = 8 * (c["supply"] - c["floor"].sum(1))
        assert_allclose(
            *both(np.maximum(c["demand"] - c["floor"], 0), spare, penalties(c)[0]), atol=1e-9
        )


def test_default_weights_are_the_demand_still_to_come():
    c = case(2)
    remaining = np.cumsum(c["demand"][::-1], axis=0)[::-1]
    _, expected = oracles.best_split(
        c["demand"], c["supply"], remaining + 1e-6, remaining + 1e-6, 0
    )
    assert_allclose(allocate(c["demand"], c["supply"]), expected, atol=1e-3)


def test_a_weight_of_zero_is_the_limit_of_a_small_one():
    for supply in (5, 100, 170, 300):
        zero, small = (allocate([[100, 60, 20]], [supply], weights=[1, w, w]) for w in (0, 1e-10))
        assert_allclose(zero, small, atol=1e-6)


def test_derivatives_agree_with_central_differences():
    def outputs(c):
        return jnp.sum(allocate(**c) ** 2, axis=0)

    forward, reverse = jax.jit(jax.jacfwd(outputs)), jax.jit(jax.jacrev(outputs))
    for seed in (1, 5, 7):
        c = case(seed)
        c["supply"] += 1
        jacobians = forward(c), reverse(c)
        for name, value in c.items():
            along = value * np.random.default_rng(seed).uniform(0, 1, value.shape)
            expected = oracles.central_difference(
                lambda t: outputs(c | {name: value + t * along}),  # noqa: B023
                0.0,
                step=1e-6,
            )
            for jacobian in jacobians:
                got = np.tensordot(jacobian[name], along, along.ndim)
                assert_allclose(got, expected, rtol=1e-4, atol=1e-3)


def test_gradients_are_finite_where_all_demand_is_zero():
    gradient = jax.grad(lambda x, k: jnp.sum(allocate(x, k) ** 2), argnums=(0, 1))
    by_demand, by_supply = gradient(jnp.zeros((2, 3)), jnp.array([0.0, 6.0]))
    assert np.isfinite(by_demand).all()
    assert_allclose(by_supply, [0, 4])
