import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxplan.allocation.split import allocate
from jaxplan.errors import InputError
from jaxplan.supply import single_use
from jaxplan.supply.durable import size_stockpile
from jaxplan.supply.single_use import schedule_releases
from tests import oracles

DEMAND = [10, 40, 90, 60, 20]


def durable(case, **extra):
    return size_stockpile(**case, **extra)


def schedule(case, **extra):
    return schedule_releases(**{k: v for k, v in case.items() if k != "surplus_cost"}, **extra)


def stacked(seeds):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(oracles.supply_case, seeds))


def assert_no_dearer(cost, best):
    assert cost <= best + 1e-7 * abs(best) + 1e-9


def test_worked_stockpile():
    costs = {"shortage_cost": 20, "surplus_cost": 1, "holding_cost": 1, "purchase_cost": 10}
    found = size_stockpile(DEMAND, production=5, weights=1, **costs)
    assert_allclose([found.initial_stock, found.cost], [64.791667, 7224.479167], atol=1e-6)
    assert_allclose(found.supply, found.initial_stock + np.array([5, 10, 15, 20, 25]))
    assert_allclose(found.unit_worth, 10)


def test_worked_schedule():
    costs = {"shortage_cost": 1, "holding_cost": 0.5, "purchase_cost": 4}
    found = schedule_releases(DEMAND, production=20, weights=1, **costs)
    assert_allclose([found.initial_stock, found.cost, found.unit_worth], [101, 574.25, 4])
    assert_allclose(found.releases, [6, 35.5, 85, 54.5, 20])
    assert_allclose(found.stock, [115, 99.5, 34.5, 0, 0], atol=1e-12)
    assert found.gap < 1e-12


@pytest.mark.parametrize("given", [False, True])
def test_stockpile_agrees_with_cvxpy(given):
    for seed in range(60 if given else 200):
        case, stock = oracles.supply_case(seed), seed % 6 * 15.0 if given else None
        found = durable(case, initial_stock=stock)
        cost = oracles.durable_cost(case, float(found.initial_stock))[0].value
        assert found.initial_stock >= 0
        assert_allclose(found.cost, cost, rtol=1e-12, atol=1e-12)
        assert_no_dearer(cost, oracles.best_supply(oracles.durable_cost, case, given=stock)[0])
        if not given:
            exact = oracles.durable_cost(case, oracles.best_durable_stock(case))[0].value
            assert_allclose(cost, exact, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("given", [False, True])
def test_schedule_agrees_with_cvxpy(given):
    for seed in range(60 if given else 200):
        case, stock = oracles.supply_case(seed), seed % 6 * 150.0 if given else None
        found = jax.device_get(schedule(case, initial_stock=stock))
        demand, w = case["demand"], case["weights"]
        left = found.initial_stock + np.cumsum(case["production"] - found.releases)
        assert found.initial_stock >= 0
        assert np.all((found.releases >= 0) & (found.releases <= demand))
        assert left.min() >= -1e-9 * demand.max()
        assert_allclose(found.stock, left, atol=1e-9 * demand.max() + 1e-12)
        daily = case["shortage_cost"] / 2 * (demand - found.releases) ** 2
        cost = (
            w @ (daily + case["holding_cost"] * left) + case["purchase_cost"] * found.initial_stock
        )
        assert_allclose(found.cost, cost, rtol=1e-9, atol=1e-10)
        assert_no_dearer(cost, oracles.best_supply(oracles.single_use_cost, case, given=stock)[0])
        assert 0 <= found.gap < 1e-7


@pytest.mark.parametrize("solve", [durable, schedule])
def test_a_batch_gives_what_each_case_gives_alone(solve):
    batch = jax.jit(jax.vmap(solve))(stacked(range(50)))
    alone = [solve(oracles.supply_case(seed)) for seed in range(50)]
    assert_allclose(batch.cost, [found.cost for found in alone], rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("solve", [durable, schedule])
@pytest.mark.parametrize("given", [None, 70.0])
def test_derivatives_agree_with_central_differences(solve, given):
    def outputs(case):
        found = solve(case, initial_stock=case.pop("stock", None))
        return jnp.stack([found.initial_stock, found.cost, found.unit_worth])

    forward, reverse = jax.jit(jax.jacfwd(outputs)), jax.jit(jax.jacrev(outputs))
    for seed in (2, 8, 16, 23, 29, 31):
        case = oracles.supply_case(seed) | ({"stock": given} if given else {})
        jacobians, rng = (forward(case), reverse(case)), np.random.default_rng(seed)
        for name, value in case.items():
            along = value * rng.uniform(0.5, 1, np.shape(value))
            expected = oracles.central_difference(
                lambda t: outputs(case | {name: value + t * along}),  # noqa: B023
                0.0,
                step=1e-6,
            )
            for jacobian in jacobians:
                got = np.tensordot(jacobian[name], along, np.ndim(along))
                assert_allclose(got, expected, rtol=1e-4, atol=1e-6, err_msg=f"{seed} {name}")


@pytest.mark.parametrize("solve", [durable, schedule])
def test_gradients_are_finite_at_zeros(solve):
    def total(case):
        found = solve(case | {"weights": None if case["weights"].ndim == 0 else case["weights"]})
        return found.cost + found.initial_stock

    cases, gradient = stacked(range(100)), jax.jit(jax.vmap(jax.grad(total)))
    for weights in (cases["weights"], np.zeros(100)):
        leaves = jax.tree.leaves(gradient(cases | {"weights": weights}))
        assert all(np.isfinite(leaf).all() for leaf in leaves)


def test_new_numbers_recompile_no_solver(caplog):
    def solve_all(seed):
        case = oracles.supply_case(seed) | {"weights": None}
        allocate(np.outer(case["demand"], [1, 2]), durable(case).supply + schedule(case).releases)

    solve_all(0)
    with jax.log_compiles():
        solve_all(1)
    assert "Compiling" not in caplog.text


def test_releases_meet_demand_when_stock_costs_nothing():
    case = oracles.supply_case(4) | {"holding_cost": 0, "purchase_cost": 0}
    assert_allclose(schedule(case).releases, case["demand"], rtol=1e-12)


def test_a_first_unit_is_worth_what_the_neediest_day_would_pay():
    found = schedule_releases(
        DEMAND,
        production=0,
        shortage_cost=2,
        holding_cost=1,
        purchase_cost=4,
        weights=1,
        initial_stock=0,
    )
    assert_allclose(found.unit_worth, 2 * 90 - 2)


def test_wrong_prices_show_as_a_gap(monkeypatch):
    descend = single_use.descend
    monkeypatch.setattr(single_use, "descend", lambda market: 0.5 * descend(market))
    with jax.disable_jit():
        found = schedule_releases(
            DEMAND, production=20, shortage_cost=1, holding_cost=0.5, purchase_cost=4, weights=1
        )
    assert found.gap > 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"holding_cost": -1}, "holding_cost: holds a negative"),
        ({"demand": [1, np.nan]}, "demand: holds a negative, infinite or missing"),
        ({"production": [1, 2]}, r"production: has shape \(2,\)"),
        ({"demand": [[1, 2]]}, "one number a day"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        durable(oracles.supply_case(0) | change)
