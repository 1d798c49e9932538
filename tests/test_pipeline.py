import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxplan
from tests import oracles, studies

COSTS = {"ventilators": oracles.durable_cost, "masks": oracles.single_use_cost}


def scenario_of(keys, overrides=None):
    return jaxplan.make_scenario(jaxplan.load_study(keys, overrides))


def for_both(settings):
    return {f"resources.{name}.{key}": value for name in COSTS for key, value in settings.items()}


def outputs(values, scenario):
    return jaxplan.solve(scenario.replace(values)).outputs


forward, reverse = jax.jit(jax.jacfwd(outputs)), jax.jit(jax.jacrev(outputs))


def assert_derivatives(scenario, keys, modes):
    values = {key: scenario[key] for key in keys}
    levels, jacobians = outputs(values, scenario), [mode(values, scenario) for mode in modes]
    for key, value in values.items():
        h = 1e-6 * value
        up, down = (outputs(values | {key: value + step}, scenario) for step in (h, -h))
        for name, level in levels.items():
            expected, noise = (up[name] - down[name]) / (2 * h), 1e-6 * abs(level) / value
            for jacobian in jacobians:
                assert_allclose(jacobian[name][key], expected, 1e-4, noise, err_msg=f"{name} {key}")


@pytest.fixture(scope="module")
def scenario():
    return scenario_of(studies.outbreak())


KEYS = ["epidemic.r0", "epidemic.icu_days", "resources.ventilators.surplus_cost"]
KEYS += for_both(dict.fromkeys(["production", "shortage_cost", "holding_cost", "purchase_cost"]))


def test_demand_follows_from_scipys_epidemic(scenario):
    found, transmission = jaxplan.solve(scenario), np.where(np.arange(120) >= 50, 0.3, 1)
    s, _, _, ward, icu, *_ = oracles.seird(9e5, 3000, transmission, r0=2.6, severe_share=0.05).T
    masks = 2 * -np.diff(s, prepend=9e5 - 3000) + 10 * ward + 20 * icu
    for name, expected in (("ventilators", 0.9 * icu), ("masks", masks)):
        assert_allclose(found.resources[name].demand[:, 0], expected, atol=1e-4 * expected.max())
    assert found.ok


def test_costs_are_quoted_per_cost_unit(scenario):
    masks = jaxplan.solve(scenario).resources["masks"]
    case = studies.oracle_case(
        jaxplan.load_study(studies.outbreak()), "masks", masks.demand.sum(1) / 100
    )
    case = jax.device_get(case | {"production": case["production"] / 100})
    cost, stock = oracles.best_supply(oracles.single_use_cost, case)
    assert_allclose([masks.cost, masks.initial_stock], [cost, 100 * stock], rtol=1e-6)


@pytest.mark.parametrize("r0", [2.6, 4.5], ids=["one step a day", "substeps"])
def test_both_modes_agree_with_central_differences(scenario, r0):
    assert_derivatives(scenario.replace({"epidemic.r0": r0}), KEYS, (forward, reverse))


def test_derivatives_are_finite_where_demand_is_zero(scenario):
    for exposed in ([0.0, 0, 0], [3000.0, 0, 0]):
        empty = scenario.replace({"epidemic.initial_exposed": np.array(exposed)})
        for mode in (forward, reverse):
            jacobian = mode({key: scenario[key] for key in KEYS}, empty)
            assert np.isfinite(jax.tree.leaves(jacobian)).all()
        assert jaxplan.solve(empty).ok


def test_changing_a_number_does_not_recompile(caplog):
    jaxplan.plan(jaxplan.load_study(studies.outbreak()))
    changes = {"epidemic.r0": 8, "epidemic.latent_days": 2, "regions.South": 7e5}
    changes |= {"epidemic.changes.0.date": "2030-03-01", "resources.masks.cost_unit": 10}
    changes |= for_both({"production": 0, "shortage_cost": 7, "allocation.min_share": 0.3})
    with jax.log_compiles():
        jaxplan.plan(jaxplan.load_study(studies.outbreak(), changes))
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text


@pytest.mark.parametrize("limit", ["initial_stock", "max_initial_stock"])
def test_given_stock_and_caps_agree_with_cvxpy(limit):
    for seed in range(10):
        demand, stock = studies.waves(seed), [15.0, 40.0, 5000.0][seed % 3]
        study = jaxplan.load_study(studies.own_forecast(demand), for_both({limit: stock}))
        scenario = jaxplan.make_scenario(study)
        for name, found in jaxplan.solve(scenario).resources.items():
            case, way = (
                studies.oracle_case(study, name, demand.sum(1)),
                "cap" if "max" in limit else "given",
            )
            cost, best = oracles.best_supply(COSTS[name], case, **{way: stock})
            assert_allclose([found.cost, found.initial_stock], [cost, best], 1e-6, 1e-6)
            if best < 0.05:
                continue
            around = (
                oracles.best_supply(COSTS[name], case, given=best + h)[0] for h in (-0.05, 0.05)
            )
            assert_allclose(
                found.unit_worth, case["purchase_cost"] + np.subtract(*around) / 0.1, 2e-3, 1e-3
            )
        if seed < 3:
            assert_derivatives(scenario, for_both({limit: 0, "production": 0}), [forward])


def expected_weights(weighting, demand):
    population = np.broadcast_to(list(studies.REGIONS.values()), demand.shape)
    named = {"equal": np.ones_like(demand), "population": population, "equal-fill": 1 / demand}
    weights = named.get(weighting, np.cumsum(demand[::-1], axis=0)[::-1])
    return weights / weights.sum()


@pytest.mark.parametrize(
    ("weighting", "surplus"),
    [
        ("remaining-demand", "distribute"),
        ("equal-fill", "distribute"),
        ("population", "keep"),
        ("equal", "keep"),
    ],
)
def test_floors_weightings_and_a_kept_surplus_agree_with_cvxpy(weighting, surplus):
    rule = {"weights": weighting, "surplus": surplus, "min_share": 0.6}
    rule["shortage_cost"] = {"North": 5, "Middle": 1, "South": 0.3}
    for seed in range(4):
        demand = studies.waves(seed) + 1
        keys = studies.own_forecast(demand, regions=studies.REGIONS)
        keys["resources"] = {
            "v": keys["resources"]["ventilators"] | {"allocation": rule, "initial_stock": 45}
        }
        scenario = scenario_of(keys)
        found, weights = jaxplan.solve(scenario).resources["v"], expected_weights(weighting, demand)
        supply, shortage = np.asarray(found.supply), weights * [[5, 1, 0.3]]
        floor = demand * np.minimum(0.6, supply / demand.sum(1))[:, None]
        cost, best = oracles.best_split(
            demand, supply, shortage, weights, floor, keep=surplus == "keep"
        )
        assert_allclose(found.allocation_cost, cost, rtol=1e-7)
        assert_allclose(
            oracles.split_cost(demand, found.allocated, shortage, weights), cost, rtol=1e-7
        )
        assert_allclose(found.shortage, np.maximum(demand - best, 0).sum(), rtol=1e-3)
        assert np.all(found.allocated >= floor - 1e-9)
        handed_out = np.minimum(supply, demand.sum(1)) if surplus == "keep" else supply
        assert_allclose(found.allocated.sum(1), handed_out)
    assert_allclose(
        jaxplan.solve(scenario, sort=False).resources["v"].allocated, found.allocated, atol=1e-9
    )
    keys = ["allocation.min_share", "initial_stock", "allocation.shortage_cost.South"]
    assert_derivatives(scenario, [f"resources.v.{key}" for key in keys], [forward])


def hedged(draws, risk_level):
    return jaxplan.load_study(studies.own_forecast(draws, uncertainty={"risk_level": risk_level}))


@pytest.mark.parametrize("risk_level", [0.0, 0.5, 0.7, 0.95])
def test_risk_averse_stock_agrees_with_cvxpy(risk_level):
    for seed in range(3):
        study = hedged(draws := studies.waves(seed, draws=8), risk_level)
        for name, found in jaxplan.solve(jaxplan.make_scenario(study)).resources.items():
            case, stock, level = (
                studies.oracle_case(study, name, draws.sum(2).mean(0)),
                cp.Variable(),
                cp.Variable(),
            )
            scale = float(found.futures.risk_cost)  # Costs near 1 keep the cones well conditioned.
            case |= {key: case[key] / scale for key in ("weights", "purchase_cost")}
            costs, constraints = zip(
                *(COSTS[name](case, stock, d) for d in draws.sum(2)), strict=True
            )
            risk = level + cp.sum(cp.pos(cp.hstack(costs) - level)) / (8 * (1 - risk_level))
            least = oracles.minimise(risk, [stock >= 0, *(c for each in constraints for c in each)])
            assert 1 - 1e-7 <= least <= 1 + 1e-5  # The conic solver stops a little short.
            assert_allclose(found.initial_stock, stock.value, rtol=2e-3)


def test_risk_averse_derivatives_agree_with_central_differences():
    """Among these the best stock lies inside a piece in some, and at a corner in others."""
    keys = [
        *for_both(dict.fromkeys(["production", "shortage_cost", "purchase_cost"])),
        "uncertainty.risk_level",
    ]
    for seed, risk_level in [(0, 0.3), (1, 0.7), (2, 0.95), (3, 0.95), (4, 0.8)]:
        assert_derivatives(
            jaxplan.make_scenario(hedged(studies.waves(seed, 8), risk_level)), keys, [reverse]
        )


@pytest.mark.parametrize("copies", [1, 8])
def test_identical_draws_give_the_plain_plan(copies):
    demand = studies.waves(0)
    plain = jaxplan.solve(scenario_of(studies.own_forecast(demand))).outputs
    found = jaxplan.solve(jaxplan.make_scenario(hedged(np.stack([demand] * copies), 0.9))).outputs
    assert_allclose([found[name] for name in plain], list(plain.values()), rtol=1e-9)


def test_a_gradient_through_a_compiled_batch_equals_each_ones_own(scenario):
    """As many scenarios as regions, so that a mix-up of the two axes would raise no error."""

    def cost(r0):
        return jaxplan.solve(scenario.replace({"epidemic.r0": r0}), sort=False).outputs[
            "masks.allocation_cost"
        ]

    r0 = jnp.array([2.0, 2.6, 3.0])
    found = jax.grad(lambda r0: jax.jit(jax.vmap(cost))(r0).sum())(r0)
    values = {key: scenario[key] for key in KEYS}
    each = [forward(values | {"epidemic.r0": x}, scenario)["masks.allocation_cost"] for x in r0]
    assert_allclose(found, [one["epidemic.r0"] for one in each], rtol=1e-8)


def test_replace_names_a_key_that_it_does_not_know(scenario):
    with pytest.raises(jaxplan.InputError, match=r"epidemic\.r0\.Mars: is not a numeric key"):
        scenario.replace({"epidemic.r0.Mars": 2})
