"""Service targets, the budget and own stock, against worked answers, brute force and CVXPY."""

import cvxpy as cp
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxplan
from tests import studies
from tests.planning import cases
from tests.planning.cases import KINDS

TARGETS = {"service_level": 0.7, "fill_rate": 0.9, "priority": 1, "shelf_life_days": 400}
PLENTY = 1e12


def scenario_of(keys, overrides=None):
    return jaxplan.make_scenario(jaxplan.load_study(keys, overrides))


def for_both(**keys):
    return {f"resources.{name}.{key}": value for name in KINDS for key, value in keys.items()}


def outputs(values, scenario):
    return jaxplan.solve(scenario.replace(values)).outputs


def purchases(found):
    return np.array([found[f"{name}.purchase"] for name in KINDS])


@pytest.fixture(scope="module")
def seeded():
    """They share one structure, and so one compilation. A target of 0 asks for nothing."""
    made = [cases.random_case(seed) for seed in range(12)]
    return [(c, scenario_of(cases.study_of(c, TARGETS, budget={"total": PLENTY}))) for c in made]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (for_both(service_level=0.95), [75, 195]),
        (for_both(service_level=0.96), [255, 635]),
        (for_both(fill_rate=0.95), [125, 470]),
        (for_both(service_level=0.96, fill_rate=0.95), [255, 635]),
        (for_both(fill_rate=1) | {"budget.total": 12_000}, [83.846154, 361.538462]),
        (
            for_both(fill_rate=1) | {"budget.total": 12_000, "resources.beds.priority": 2},
            [100.606061, 193.939394],
        ),
    ],
)
def test_the_worked_purchases(settings, expected):
    keys = cases.worked(service_level=0, fill_rate=0, priority=1) | {"budget": {"total": PLENTY}}
    assert_allclose(purchases(outputs({}, scenario_of(keys, settings))), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "lendable", "unmet", "purchase"),
    [("beds", 0, 115, 65), ("beds", 0.5, 65, 45), ("masks", 0, 255, 255)],
)
def test_the_worked_own_stock(name, lendable, unmet, purchase):
    demand = studies.demand_frame(np.c_[cases.WAVE, [30, 30, 20, 10, 10]], ("A", "B"))
    keys = {"demand": demand, "on_hand": {"A": 20, "B": 40, "centre": 5}, "lendable": lendable}
    resources = {n: keys | {"kind": kind, "service_level": 1} for n, kind in KINDS.items()}
    scenario = scenario_of({"resources": resources})
    assert_allclose(outputs({}, scenario)[f"{name}.purchase"], purchase)
    assert_allclose(outputs(for_both(service_level=0), scenario)[f"{name}.shortage"], unmet)


@pytest.mark.parametrize("level", [0.3, 0.75, 0.95, 1.0])
def test_targets_agree_with_brute_force(seeded, level):
    for case, scenario in seeded:
        by_chance = outputs(for_both(service_level=level, fill_rate=0), scenario)
        by_share = outputs(for_both(service_level=0, fill_rate=level), scenario)
        for name, kind in KINDS.items():

            def chance(purchase, case=case, kind=kind):
                return case["probability"] @ (cases.simulated_shortage(case, kind, purchase) > 1e-9)

            def share(purchase, case=case, kind=kind):
                return cases.unmet_share(case, kind, purchase)

            for found, risk in ((by_chance, chance), (by_share, share)):
                least = cases.least_purchase(lambda x, risk=risk: risk(x) <= 1 - level + 1e-13)
                assert_allclose(bought := float(found[f"{name}.purchase"]), least, 1e-8, 1e-8)
                assert_allclose(found[f"{name}.unmet_share"], share(bought), 1e-9, 1e-12)
                assert_allclose(found[f"{name}.shortage_chance"], chance(bought), 1e-9, 1e-12)
                expected = case["probability"] @ cases.simulated_shortage(case, kind, bought)
                assert_allclose(found[f"{name}.mean_shortage"], expected, 1e-8, 1e-8)


def programme(case, kind, purchase):
    """The unmet share and its constraints, with who gets what in each future as variables."""
    demand = case["demand"] + case["baseline"]
    kept, made = case["on_hand"][:-1] * (1 - case["lendable"]), cases.production_of(case)
    pool, unmet, constraints = case["on_hand"].sum() - kept.sum() + purchase + made.cumsum(), 0, []
    for probability, need in zip(case["probability"], demand, strict=True):
        own, pooled = (cp.Variable(need.shape, nonneg=True) for _ in range(2))
        to_date = np.eye(len(need)) if kind == "durable" else np.tri(len(need))
        constraints += [own + pooled <= need, to_date @ own <= np.tile(kept, (len(need), 1))]
        constraints += [to_date @ cp.sum(pooled, axis=1) <= pool]
        unmet += probability * cp.sum(need - own - pooled)
    return unmet / (case["probability"] @ demand.sum(axis=(1, 2))), constraints


def test_a_budget_agrees_with_a_linear_programme(seeded):
    for index, (case, scenario) in enumerate(seeded):
        settings = for_both(fill_rate=1) | {"resources.beds.priority": [1, 3, 0.5][index % 3]}
        money = [0.1, 0.5, 0.9, 0][index % 4] * purchases(outputs(settings, scenario)) @ [100, 10]
        found = outputs(settings | {"budget.total": money}, scenario)
        bought, level = cp.Variable(2, nonneg=True), cp.Variable()
        constraints, worst = [bought @ np.array([100, 10]) <= money], 0
        for at, (name, kind) in enumerate(KINDS.items()):
            share, more = programme(case, kind, bought[at])
            priority = settings.get(f"resources.{name}.priority", 1)
            constraints += [*more, priority * share <= level]
            worst = max(worst, priority * found[f"{name}.unmet_share"])
        least = cp.Problem(cp.Minimize(level), constraints).solve(cp.SCIPY)
        assert_allclose(worst, least, 1e-8)
        assert_allclose(found["beds.spend"] + found["masks.spend"], money, 1e-10, 1e-9)


def test_what_one_resource_does_not_want_goes_to_the_other(seeded):
    case, scenario = seeded[0]
    settings = for_both(service_level=0, fill_rate=1) | {"resources.masks.fill_rate": 0.5}
    wanted = purchases(outputs(settings, scenario))
    found = outputs(settings | {"budget.total": wanted @ [80, 10]}, scenario)
    assert_allclose(purchases(found), wanted * [0.8, 1])
    assert_allclose(cases.unmet_share(case, "single-use", wanted[1]), 0.5)


def test_more_money_or_more_lending_never_harms(seeded):
    for _, scenario in seeded:
        settings = for_both(fill_rate=1) | {"resources.masks.priority": 2}
        each = [outputs(settings | {"budget.total": b}, scenario) for b in np.linspace(0, 3e4, 9)]
        worst = [max(f["beds.unmet_share"], 2 * f["masks.unmet_share"]) for f in each]
        assert np.all(np.diff(worst) <= 1e-12) and worst[-1] < worst[0]
        shares = (np.full(3, share) for share in np.linspace(0, 1, 5))
        each = [outputs(for_both(lendable=s) | {"budget.total": 0}, scenario) for s in shares]
        for output in (f"{name}.{f}" for name in KINDS for f in ("shortage", "mean_shortage")):
            assert np.all(np.diff([found[output] for found in each]) <= 1e-9)


def test_floors_hold_and_no_lender_of_a_durable_is_worse_off(seeded):
    for case, scenario in seeded:
        own = case["on_hand"][:-1]
        scarce = scenario.replace({"budget.total": 0} | for_both(**{"allocation.min_share": 0.4}))
        found = jaxplan.solve(scarce).resources
        for each in found.values():
            lack = np.maximum(each.demand - each.allocated, 0)
            assert_allclose(lack.sum(), each.shortage, atol=1e-9)
            assert np.all(each.allocated.sum(axis=1) <= each.supply + 1e-9)
        demand, held = np.asarray(found["beds"].demand), np.asarray(found["beds"].allocated)
        assert np.all(
            held >= np.maximum((1 - case["lendable"]) * own, np.minimum(own, demand)) - 1e-9
        )


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_agree_with_central_differences(seeded, mode):
    fields = ["on_hand.North", "on_hand.centre", "lendable.South", "production_lead_days"]
    fields += ["baseline", "fill_rate", "priority", "purchase_cost", "shelf_life_days"]
    keys = ["budget.total", *for_both(**dict.fromkeys(fields))]
    names = [f"{n}.{f}" for n in KINDS for f in ("purchase", "unmet_share", "yearly_upkeep")]
    jacobian = jax.jit(mode(lambda *both: {name: outputs(*both)[name] for name in names}))
    regimes = [{"budget.total": 1e6}, {"budget.total": 3000}, for_both(fill_rate=0.2)]
    for (_, scenario), regime in zip(seeded[::2], regimes * 2, strict=True):
        scenario = scenario.replace({"budget.total": 1e6} | regime)
        values = {key: scenario[key] for key in keys}
        found = jacobian(values, scenario)
        for key, value in values.items():
            up, down = (outputs(values | {key: value * (1 + h)}, scenario) for h in (1e-6, -1e-6))
            for name in names:
                expected, noise = (up[name] - down[name]) / (2e-6 * value), 1e-8 * up[name] / value
                assert_allclose(
                    found[name][key], expected, 1e-5, noise + 1e-12, err_msg=f"{name} {key}"
                )


def test_the_papers_rule_with_own_stock_and_unequal_futures_agrees_with_brute_force():
    costs = {"shortage_cost": 30, "holding_cost": 0.1, "weights": 1.0}
    for seed in range(4):
        case = cases.random_case(seed)
        keys = cases.study_of(case, costs, uncertainty={"risk_level": 0.4})
        found = jaxplan.solve(scenario_of(keys, {"resources.masks": None})).resources["beds"]
        kept = case["on_hand"][:-1] * (1 - case["lendable"])
        need = np.maximum(case["demand"] + case["baseline"], kept).sum(axis=2)

        def risk(stock, case=case, need=need):
            supply = stock + cases.production_of(case).cumsum()
            cost = (15 * np.maximum(need - supply, 0) ** 2 + 0.1 * supply).sum(axis=1) + 100 * stock
            return min(t + case["probability"] @ np.maximum(cost - t, 0) / 0.6 for t in cost)

        owned = case["on_hand"].sum()
        best = cases.least_purchase(lambda x, r=risk, s=owned: r(s + x + 1e-5) >= r(s + x - 1e-5))
        assert_allclose(found.purchase, best, 1e-6)
        assert_allclose(found.futures.risk_cost, risk(owned + best), 1e-8)


def test_a_sweeps_rows_equal_plans_even_where_a_key_changes_the_defaults():
    keys = studies.own_forecast(studies.waves(0), budget={"total": 1e5})
    vary = {"resources.ventilators.on_hand.North": [30], "resources.ventilators.purchase": [5, 60]}
    vary |= {"resources.masks.fill_rate": [0.9], "budget.total": [5000, 1e5]}
    study = jaxplan.load_study(
        keys | {"sweep": {"method": "grid", "vary": vary}}, {"resources.masks.shortage_cost": None}
    )
    rows = jaxplan.sweep(study).results()
    assert rows["ok"].tolist() == [True, True, False, True]
    for _, row in rows.iterrows():
        if row["ok"]:
            expected = outputs({}, jaxplan.make_scenario(study.replace(row[list(vary)].to_dict())))
            assert_allclose(
                row[list(expected)].to_numpy(float), list(expected.values()), 1e-9, 1e-9
            )
        else:
            assert "budget is below" in row["reason"]
            with pytest.raises(jaxplan.InputError, match="already cost 54,000"):
                study.replace(row[list(vary)].to_dict())
