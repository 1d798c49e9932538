import cvxpy as cp
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample
from scipy import stats

import jaxplan
from jaxplan.analysis.prepare import integrated, prepare, solved
from jaxplan.analysis.sensitivity.gradients import spread_values
from jaxplan.analysis.sensitivity.sobol import sobol_table
from jaxplan.supply.targets import shortfalls_of, stock_for_chance
from tests import oracles, studies

RANGES = {
    "epidemic.r0": (2, 3),
    "resources.ventilators.shortage_cost": (10, 900),
    "resources.masks.production": (0, 9000),
}


@pytest.fixture(scope="module")
def result():
    vary = {key: {"low": low, "high": high} for key, (low, high) in RANGES.items()}
    study = jaxplan.load_study(studies.outbreak(sweep={"vary": vary, "samples": 1024}))
    return jaxplan.sensitivity(study, over_ranges=True)


def assert_agrees_with_plans(result, fit=None):
    rows, checked = result.table[result.table["value"] > 0], 0
    for parameter, group in rows[~rows["note"].str.startswith("kink")].groupby("parameter"):
        value, levels = group["value"].iloc[0], group["output"].map(result.outputs)

        def outputs(x, parameter=parameter, names=group["output"]):
            prepared = prepare(result.study.replace({parameter: x}), fit)
            # As `plan` does, but in one set of shapes, which compiles once.
            scenario = integrated(prepared.scenario.replace(spread_values(prepared)))[0]
            return names.map(solved(scenario).outputs).astype(float)

        expected = oracles.central_difference(outputs, value, step=1e-6)
        error = np.abs(group["derivative"] - expected)
        assert np.all(error <= 1e-4 * np.abs(expected) + 1e-7 * levels / value), parameter
        assert_allclose(group["elasticity"], group["derivative"] * value / levels, atol=1e-12)
        checked += len(group)
    assert checked > 0.98 * len(rows)


def test_derivatives_agree_with_central_differences(result):
    assert_agrees_with_plans(result)
    assert {"epidemic.icu_days.South", "regions.North"} <= set(result.table["parameter"])


@pytest.mark.parametrize("name", ["three-states", "before-a-pandemic"])
@pytest.mark.slow
def test_derivatives_on_the_published_studies(real_data, name):
    study = jaxplan.load_study(real_data / f"studies/{name}.toml")
    found = jaxplan.sensitivity(study, hold_fit=True)
    assert_agrees_with_plans(found, found.study.fit)
    assert any("held fixed" in notice for notice in found.notices) == (name == "three-states")


@pytest.mark.parametrize("name", ["ventilators", "masks"])
def test_scaling_all_costs_scales_the_cost_and_not_the_stock(result, name):
    costs = result.table[result.table["parameter"].str.fullmatch(rf"resources\.{name}\.\w+_cost")]
    sums = costs.groupby("output")["elasticity"].sum()
    assert_allclose([sums[f"{name}.initial_stock"], sums[f"{name}.cost"]], [0, 1], atol=1e-9)


def test_the_worth_of_a_delivery_is_cvxpys_dual(result):
    demand = jaxplan.plan(result.study).supply.query("resource == 'masks'")["demand"].to_numpy()
    case = studies.oracle_case(result.study, "masks", demand / 100)
    cost, constraints = oracles.single_use_cost(
        case | {"production": 40.0}, cp.Variable(nonneg=True)
    )
    oracles.minimise(cost, constraints)
    worth = result.deliveries.query("resource == 'masks'")["worth"]
    assert_allclose(100 * worth, constraints[0].dual_value, atol=1e-5)


def test_a_weeks_cut_in_transmission_agrees_with_a_plan_that_makes_it(result):
    def outputs(factor):
        week = [("2030-01-22", factor), ("2030-01-29", 1 / factor)]
        changes = [{"date": date, "transmission": x, "regions": ["Middle"]} for date, x in week]
        changes += studies.outbreak()["epidemic"]["changes"]
        return list(
            jaxplan.plan(result.study.replace({"epidemic.changes": changes})).outputs.values()
        )

    row = result.transmission.set_index(["week", "region"]).loc[
        pd.Timestamp("2030-01-22"), "Middle"
    ]
    assert_allclose(row, -0.01 * oracles.central_difference(outputs, 1.0, 1e-6), rtol=1e-4)


def test_the_tradeoff_passes_through_the_study_and_trades(result):
    for name, curve in result.tradeoff.groupby("resource"):
        own = curve.set_index("factor").loc[1]
        assert_allclose(own.initial_stock, result.outputs[f"{name}.initial_stock"])
        assert np.diff(curve["initial_stock"]).min() >= 0
        assert np.diff(curve["shortage"]).max() <= 1e-6


def test_zeros_and_kinks_are_explained():
    """With flat demand of 30 and these costs, the first ventilator saves exactly its price."""
    demand, prefix = np.full((30, 3), 10.0), "resources.ventilators."
    costs = {"production": 0, "holding_cost": 0, "shortage_cost": 30, "purchase_cost": 900}
    study = jaxplan.load_study(
        studies.own_forecast(demand), {prefix + k: v for k, v in costs.items()}
    )
    found = jaxplan.sensitivity(study)
    assert found.table.query("derivative == 0")["note"].str.len().min() > 0
    row = found.table.set_index(["output", "parameter"]).loc[
        "ventilators.initial_stock", prefix + "purchase_cost"
    ]
    assert row.note.startswith("kink")
    assert_allclose([row.below, row.above], [-1 / 30, 0], atol=1e-6)
    dear = jaxplan.sensitivity(study.replace({prefix + "purchase_cost": 5000}))
    notes = dear.table.set_index(["output", "parameter"])["note"]["ventilators.initial_stock"]
    assert "stockpile is at zero" in notes[prefix + "shortage_cost"]
    assert notes["resources.masks.production"].startswith("no effect")


def test_an_averaged_slope_is_that_of_the_normal_law_and_a_plain_one_is_one_futures():
    """The need is 100 + 30 y + b z, for standard normal y and z. Here b is 40."""
    y, z = np.random.default_rng(0).standard_normal((2, 20_000))

    def stock(b, level, averaged):
        shortfalls = shortfalls_of((100 + 30 * y + b * z)[:, None], *jax.numpy.ones((2, len(y))))
        return stock_for_chance(shortfalls, level, averaged=averaged)

    both = jax.jit(jax.value_and_grad(stock, (0, 1)), static_argnums=2)
    (plain, (own, _)), (same, (by_spread, by_level)) = (both(40.0, 0.95, a) for a in (False, True))
    quantile = stats.norm.ppf(0.95)
    assert same == plain and own == z[np.argmin(np.abs(100 + 30 * y + 40 * z - plain))]
    assert by_spread == pytest.approx(quantile * 40 / 50, rel=0.03)
    assert by_level == pytest.approx(50 / stats.norm.pdf(quantile), rel=0.1)


@pytest.fixture(scope="module")
def many():
    """Made-up admissions in 600 futures, for two resources with targets."""
    admissions = studies.demand_frame(studies.waves(2, draws=600))
    beds = {"kind": "durable", "per_ward_patient": 0.2, "per_icu_patient": 1, "purchase_cost": 9}
    resources = {
        "beds": beds | {"service_level": 0.9},
        "pumps": beds | {"service_level": 0.8, "per_icu_patient": 3},
    }
    forecast = {"file": admissions.rename(columns={"demand": "admissions"})}
    return jaxplan.load_study({"forecast": forecast, "uncertainty": {}, "resources": resources})


def by_steps(study, key, share):
    """Each output's elasticity, from plans at this share to each side."""
    low, own, high = (
        pd.Series(solved(integrated(jaxplan.make_scenario(study).replace({key: x}))[0]).outputs)
        for x in study.values[key] * np.array([1 - share, 1, 1 + share])
    )
    return ((high - low) / (2 * share * own.where(own != 0))).astype(float)


def test_among_many_futures_the_slopes_and_the_pages_hold_over_steps_of_five_percent(many):
    found, page = jaxplan.sensitivity(many), jaxplan.plan(many).evidence.elasticities
    assert "slopes-averaged" in {notice.code for notice in found.notices}
    keys = [f"epidemic.{key}" for key in ("ward_days", "icu_days", "critical_share")]
    for key in (*keys, "resources.beds.per_icu_patient", "resources.beds.service_level"):
        expected = by_steps(many, key, 0.05)["beds.initial_stock"]
        for table in (found.table, page):
            rows = table.set_index(["output", "parameter"])["elasticity"]
            slack = 0.25 * expected if key.endswith("level") else 0.03
            assert rows["beds.initial_stock", key] == pytest.approx(expected, abs=slack), key


@pytest.mark.slow
def test_a_rehearsal_with_no_lead_has_the_slopes_and_the_interval_of_the_closed_form(many):
    closed = many.replace({"resources.pumps": None})
    rehearsed = closed.replace({"resources.beds.purchase_lead_days": 0})
    plans = [jaxplan.plan(study) for study in (closed, rehearsed)]
    tables = [jaxplan.sensitivity(study).table for study in (closed, rehearsed)]
    expected, *others = (
        table.query("output == 'beds.initial_stock'").set_index("parameter")["elasticity"]
        for table in (*tables, plans[1].evidence.elasticities)
    )
    for found in others:
        keys = found.index.intersection(expected.index[expected.abs() > 0.05])
        assert len(keys) >= 5
        assert_allclose(found[keys], expected[keys], rtol=0.1, atol=0.02)
    intervals = (plan.summary[["purchase_low", "purchase_high"]] for plan in plans)
    assert_allclose(*(each.to_numpy(float) for each in intervals), rtol=0.01)


@pytest.mark.slow
def test_rehearsed_plans_that_a_budget_cuts_have_the_slopes_of_the_closed_forms(many):
    """A rehearsal shares money between its trials. The closed forms are brought to its split."""
    spend = sum(x for key, x in jaxplan.plan(many).outputs.items() if key.endswith(".spend"))
    closed = many.replace({"budget.total": 0.7 * spend, "resources.beds.priority": 2})
    leads = {f"resources.{name}.purchase_lead_days": 0 for name in ("beds", "pumps")}
    found = jaxplan.sensitivity(closed.replace(leads))
    priority = found.outputs["pumps.unmet_share"] / found.outputs["beds.unmet_share"]
    expected = jaxplan.sensitivity(closed.replace({"resources.beds.priority": priority}))
    for output in ("beds.purchase", "pumps.purchase", "beds.unmet_share"):
        ours, exact = (
            each.table[each.table["output"] == output].set_index("parameter")["elasticity"]
            for each in (found, expected)
        )
        assert exact[["budget.total", "resources.beds.priority"]].abs().min() > 0.02
        assert_allclose(ours[exact.index], exact, atol=1e-6)


def worked(scales=(1,), **keys):
    """Made up: one region needs these multiples of (10, 40, 90, 60, 20), and must not go short."""
    demand = np.multiply.outer(scales, [10.0, 40, 90, 60, 20])[..., None]
    frame = studies.demand_frame(demand if len(scales) > 1 else demand[0], ["A"])
    masks = {"kind": "single-use", "demand": frame, "service_level": 1, "purchase_cost": 1}
    futures = {"uncertainty": {}} if len(scales) > 1 else {}
    return jaxplan.load_study({"resources": {"masks": masks | keys}} | futures)


def test_a_lead_moves_by_whole_days_in_sensitivity_and_in_seek():
    """With 30 on hand, leads of 1, 2 and 3 days leave 190, 170 and 80 for the order to cover."""
    study, lead = worked(on_hand=30, purchase_lead_days=2), "resources.masks.purchase_lead_days"
    rows = jaxplan.sensitivity(study).table.set_index(["output", "parameter"]).loc["masks.purchase"]
    sides = rows.loc[lead, ["below", "above", "derivative"]].astype(float)
    assert_allclose(sides, [-20, -90, -55], rtol=1e-5)
    assert "1 day" in rows.loc[lead, "note"]
    assert rows.loc["resources.masks.production", "derivative"] == pytest.approx(-3)
    found = jaxplan.seek(study, output="masks.purchase", target=100, by=lead)
    assert (found.value, round(found.reached)) == (3, 80)


@pytest.mark.slow
def test_with_later_orders_the_figures_are_those_of_tuning_again():
    """In the futures 0.5, 0.5, 1 and 3, it is best to buy 220 today and 440 later in the last.

    That holds for later prices from 2 to 4, at which the chance of needing a unit pays for it.
    """
    study = worked((0.5, 0.5, 1, 3), reorder={"lead_days": 1, "every_days": 1, "cost": 3})
    found, price = jaxplan.sensitivity(study), "resources.masks.reorder.cost"
    assert found.outputs["masks.total_spend"] == pytest.approx(220 + 3 * 110, rel=0.01)
    rows = found.table.set_index(["parameter", "output"])["derivative"]
    assert rows[price, "masks.total_spend"] == pytest.approx(110, rel=0.05)
    assert rows["resources.masks.purchase_cost", "masks.total_spend"] == pytest.approx(
        220, rel=0.05
    )
    assert abs(rows[price, "masks.purchase"]) < 10
    # A day more of lead takes 420 today, for the first three days of the worst future.
    slower = found.table.set_index(["parameter", "output"]).loc["resources.masks.reorder.lead_days"]
    assert slower.loc["masks.total_spend", "above"] == pytest.approx(420 + 3 * 60 - 550, abs=6)
    sought = jaxplan.seek(study, output="masks.later_spend", target=385, by=price)
    assert sought.value == pytest.approx(3.5, rel=0.02)
    assert "masks.total_spend.drivers" in jaxplan.figures(found)
    assert "masks.total_spend.drivers" in jaxplan.figures(sought.plan)


def test_the_page_explains_the_dearest_purchases_with_the_budget_that_the_others_leave(
    many, monkeypatch
):
    monkeypatch.setattr("jaxplan.analysis.plan.evidence.MOST_EXPLAINED", 1)
    spend = jaxplan.plan(many).summary["purchase_spend"].sum()
    rows = jaxplan.plan(many.replace({"budget.total": 0.7 * spend})).evidence.elasticities
    rows = rows.set_index(["output", "parameter"])["elasticity"]
    assert {output.split(".")[0] for output, _ in rows.index} == {"pumps"}
    assert rows["pumps.initial_stock", "resources.pumps.purchase_cost"] == pytest.approx(-1 / 1.01)


def test_ishigami_indices_and_a_constant_output():
    def ishigami(cube):
        x = np.pi * (2 * cube.T - 1)
        y = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2
        return np.column_stack([y, np.full_like(y, 3)])

    table = sobol_table(ishigami, ["a", "b", "c"], ["y", "flat"], 4096, 0).set_index("output")
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    for order, parts in (("first_order", [v1, v2, 0]), ("total", [v1 + v13, v2, v13])):
        exact, rows = np.array(parts) / (v1 + v2 + v13), table.loc["y"]
        assert np.all((rows[f"{order}_low"] <= exact) & (exact <= rows[f"{order}_high"]))
        assert_allclose(rows[order], exact, atol=0.01)
    assert set(table.loc["flat", "note"]) == {"constant"} and table.notna().all().all()


def test_indices_agree_with_salib(result):
    problem = {"num_vars": 3, "names": list(RANGES), "bounds": list(RANGES.values())}
    table = pd.DataFrame(
        salib_sample.sample(problem, 2048, calc_second_order=False, seed=1), columns=list(RANGES)
    )
    rows = jaxplan.sweep(result.study.replace({"sweep": {"table": table}})).results()
    for output in ("ventilators.initial_stock", "masks.shortage"):
        theirs = salib_analyze.analyze(
            problem, rows[output].to_numpy(), calc_second_order=False, seed=1
        )
        ours = result.indices.query("output == @output")
        for order, name in (("first_order", "S1"), ("total", "ST")):
            assert np.all(ours[f"{order}_low"] - 1e-9 <= theirs[name])
            assert np.all(theirs[name] <= ours[f"{order}_high"] + 1e-9)


@pytest.mark.slow
def test_own_stock_a_budget_and_a_given_forecast():
    admissions = studies.demand_frame(studies.waves(1, draws=5))
    own = {"on_hand": {"centre": 5, "North": 20, "South": 60}, "lendable": 0.3, "baseline": 2}
    ventilators = {"kind": "durable", "per_icu_patient": 0.5, "purchase_cost": 900, **own}
    ventilators |= {"service_level": 0.7, "transport": {"lead_days": 2}}
    masks = {"kind": "single-use", "per_ward_patient": 8, "fill_rate": 0.97, "purchase_cost": 2}
    masks |= {"production": 300, "production_lead_days": 10.5}
    document = {
        "forecast": {"file": admissions.rename(columns={"demand": "admissions"})},
        "uncertainty": {},
        "budget": {"total": 150_000},  # It cuts both purchases, and leaves some of each.
        "resources": {"ventilators": ventilators, "masks": masks},
    }
    result = jaxplan.sensitivity(jaxplan.load_study(document))
    assert sum(result.outputs[f"{name}.spend"] for name in document["resources"]) == pytest.approx(
        150_000
    )
    assert_agrees_with_plans(result)
    rows = result.table.set_index(["output", "parameter"])
    assert rows.loc[("ventilators.purchase", "resources.masks.purchase_cost"), "derivative"] < 0
    assert "in steps" in rows.loc[("masks.shortage_chance", "budget.total"), "note"]
    assert result.transmission is None and result.influence is None
    assert "ventilators.early_shortage_chance" in result.outputs
    # A unit that comes within the lead time does what one in production on a later day does.
    avoided = result.deliveries.query("resource == 'masks'")["shortage_avoided"]
    assert avoided.iloc[0] >= avoided.iloc[12] > 0
    assert "ventilators.purchase.drivers" in jaxplan.figures(result)
