import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxplan
from tests.outbreaks import DATES, NAMES, reported, study_of, two_waves

BEDS = {"kind": "durable", "per_icu_patient": 1, "initial_stock": 3000, "production": 2}
MASKS = {"kind": "single-use", "per_icu_patient": 20, "per_ward_patient": 5, "production": 100}
MASKS |= {"shortage_cost": 1, "purchase_cost": 50}
FIRST, LAST, GAP = 83, 111, (90, 3)


def replayed(reports, **keys):
    study = study_of(reports, resources={"beds": BEDS, "masks": MASKS}, **keys)
    return jaxplan.replay(study, start=DATES[FIRST], end=DATES[LAST], every=14)


def grid(result, name, policy, column="allocated"):
    rows = result.table.query("resource == @name and policy == @policy")
    return rows[column].to_numpy().reshape(-1, len(NAMES))


@pytest.fixture(scope="module")
def reports():
    reports = {signal: np.array(grid, float) for signal, grid in reported(two_waves()).items()}
    reports["icu"][GAP] = np.nan
    return reports


@pytest.fixture(scope="module")
def result(reports):
    return replayed(reports)


def test_need_and_the_simple_policies_follow_from_the_reports(reports, result):
    icu, supply = reports["icu"], 3000 + 2 * np.arange(1, len(DATES) - FIRST)[:, None]
    assert_allclose(grid(result, "beds", "plan", "demand"), icu[FIRST + 1 :])
    assert_allclose(
        grid(result, "masks", "plan", "demand"), (15 * icu + 5 * reports["hospital"])[FIRST + 1 :]
    )
    last = np.repeat(icu[FIRST : LAST + 1 : 14], 14, axis=0)
    assert_allclose(
        grid(result, "beds", "pro-rata"), supply * last / last.sum(1, keepdims=True), atol=1e-6
    )
    unmet = np.nansum((icu[FIRST + 1 :] - supply / len(NAMES)).clip(0))
    row = result.summary.set_index(["resource", "policy"]).loc["beds", "population"]
    assert_allclose(row.unmet, unmet)
    assert row.region_days_unreported == 1


@pytest.mark.parametrize("name", ["beds", "masks"])
def test_all_policies_share_one_supply_and_none_beats_hindsight(result, name):
    unmet = result.summary.query("resource == @name").set_index("policy")["unmet"]
    supply, need = (
        grid(result, name, "plan").sum(1),
        np.nansum(grid(result, name, "plan", "demand"), 1),
    )
    for policy in unmet.index:
        assert_allclose(grid(result, name, policy).sum(1), supply, atol=1e-6)
    assert_allclose(unmet["hindsight"], (need - supply).clip(0).sum(), atol=1e-3)
    assert unmet.min() >= unmet["hindsight"] - 1e-6 and unmet["population"] > unmet["hindsight"]


def test_single_use_stock_is_bought_once_and_carried_over(reports, result):
    known = study_of(
        {s: grid[: FIRST + 1] for s, grid in reports.items()}, resources={"masks": MASKS}
    )
    first = jaxplan.plan(known.replace({"horizon.start": DATES[FIRST + 1].date()}))
    released = grid(result, "masks", "plan").sum(1)
    assert_allclose(released[:14], first.supply["supply"][:14], rtol=1e-4)
    received = first.outputs["masks.initial_stock"] + 100 * np.arange(1, len(released) + 1)
    assert np.all(released.cumsum() <= received * (1 + 1e-4))


def test_later_reports_change_no_decision(reports, result):
    cut = FIRST + 14
    changed = {
        s: np.vstack([grid[: cut + 1], 3 * grid[cut + 1 :] + 50]) for s, grid in reports.items()
    }
    tables = [each.table.query("policy != 'hindsight'") for each in (result, replayed(changed))]
    before, after = (table[table["date"] <= DATES[cut + 14]]["allocated"] for table in tables)
    pd.testing.assert_series_equal(before, after, rtol=1e-9)
    assert not np.allclose(*(table["allocated"] for table in tables))


def test_a_change_acts_only_in_plans_made_before_its_date(reports, result):
    change = {"date": DATES[FIRST + 1].date(), "transmission": 0.3, "regions": NAMES[0]}
    changed = replayed(reports, epidemic={"changes": [change]})
    with_it, without = (grid(each, "beds", "equal-fill") for each in (changed, result))
    assert not np.allclose(with_it[:14], without[:14], rtol=1e-3)
    assert_allclose(with_it[14:], without[14:], rtol=1e-9)
    assert any("left out at 2 of 3 origins" in notice for notice in changed.notices)
