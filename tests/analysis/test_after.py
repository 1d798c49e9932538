"""`plan --after` on made-up steady use, where each week's stock can be worked out by hand."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxplan
from jaxplan.analysis.plan.stock_book import Delivery, Load, Source, StockBook
from jaxplan.analysis.plan.verb import plan_study

DAYS = pd.date_range("2031-01-06", periods=60)
MASKS = {"kind": "single-use", "service_level": 1, "purchase_cost": 2}
MASKS |= {"baseline": {"Hill": 10, "Vale": 20}, "on_hand": {"Hill": 100, "Vale": 200, "centre": 50}}


def study(week, resource=MASKS, **keys):
    horizon = {"start": DAYS[7 * week].date(), "days": 21}
    return jaxplan.load_study({"horizon": horizon, "resources": {"masks": resource}} | keys)


def weekly(folder, *studies):
    """The plans, each after the one before, and saved under its number."""
    plans = []
    for week, each in enumerate(studies):
        last = folder / str(week - 1) if week else None
        plans.append(plan_study(each, None, None, last, explain=False))
        jaxplan.save(plans[-1], folder / str(week), page=False)
    return plans


def bought(plans):
    return [plan.summary.loc["masks", "units_to_buy"] for plan in plans]


def held(plan):
    return plan.study.values["resources.masks.on_hand"].tolist()


def codes(plan):
    return {notice.code for notice in plan.after.assumed}


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weeks")
    return folder, weekly(folder, *map(study, range(3)))


def test_each_week_buys_one_more_week_and_the_books_balance(steady):
    _, plans = steady
    assert bought(plans) == [630 - 350, 210, 210] and plans[0].after is None
    row = plans[2].after.table.loc["masks"]
    expected = {"stock_then": 420, "arrived": 210, "used": 210, "expected_use": 210}
    assert row[[*expected, "stock_now"]].tolist() == [*expected.values(), 420]
    assert set(plans[2].after.assumed) <= set(plans[2].notices)


def test_ordinary_use_is_no_changed_key(steady):
    folder, _ = steady
    for old, new in ("01", "12"):
        changes = jaxplan.compare_plans(folder / old, folder / new)
        assert set(changes.keys["cause"]) == {"moved_horizon"} and not changes.notices
        assert_allclose(changes.table[["changed_keys", "other"]], 0, atol=1e-9)


def test_a_folder_is_enough_even_if_its_tables_were_saved_again(steady, tmp_path):
    folder = shutil.copytree(steady[0] / "1", tmp_path / "moved")
    for name in ("shipments.csv", "supply.csv"):
        (folder / name).write_text("edited")
    assert held(jaxplan.plan(study(2), after=folder)) == held(steady[1][2])


@pytest.mark.parametrize(
    ("week", "keys", "words"),
    [
        (3, {}, "ends on 2031-01-26, before this one starts"),
        (0, {}, "this one no later"),
        (1, {"title": "Another"}, "another study: it has no title"),
        (1, {"resource": MASKS | {"kind": "durable"}}, "another study: its resource masks is"),
        (1, {"resource": MASKS | {"baseline": {"Hill": 1, "Vale": 1, "Cove": 1}}}, "has Cove"),
    ],
)
def test_what_no_plan_can_start_from_is_refused(steady, week, keys, words):
    with pytest.raises(jaxplan.InputError, match=words):
        jaxplan.plan(study(week, **keys), after=steady[0] / "0")


def test_a_list_by_day_is_not_started_again(tmp_path):
    resource = MASKS | {"production": [500] + [0] * 20}
    with pytest.raises(jaxplan.InputError, match="would start again"):
        weekly(tmp_path, study(0, resource), study(1, resource))


def test_a_figure_that_was_typed_anew_is_todays_count(steady):
    resource = MASKS | {"on_hand": MASKS["on_hand"] | {"Hill": 5}}
    plan = jaxplan.plan(study(1, resource), after=steady[0] / "0")
    assert held(plan) == [5, *held(steady[1][1])[1:]] and held(steady[1][1])[0] == 30
    assert bought([plan]) == [210 + 25]


@pytest.mark.slow
def test_a_budget_a_given_purchase_and_a_lead_of_production_wear_down(tmp_path):
    plans = weekly(tmp_path, *(study(week, budget={"total": 1100}) for week in range(3)))
    assert bought(plans) == [280, 210, 550 - 490]
    resource = {key: value for key, value in MASKS.items() if key != "service_level"}
    resource |= {"purchase": 400, "production": 3, "production_lead_days": 10}
    plans = weekly(tmp_path, *(study(week, resource) for week in range(3)))
    assert bought(plans) == [400, 0, 0] and "after-purchase" in codes(plans[1])
    assert sum(held(plans[2])) == 350 + 400 + 4 * 3 - 14 * 30


def counted(week, rows, columns=("item", "place", "quantity", "expires")):
    resource = {key: value for key, value in MASKS.items() if key != "on_hand"}
    return study(week, resource, inventory=[{"file": pd.DataFrame(rows, columns=columns)}])


@pytest.mark.slow
def test_lots_keep_their_expiry_and_a_file_that_is_unchanged_is_no_new_count(tmp_path):
    rows = [("masks", "Hill", 100, DAYS[3]), ("masks", "Hill", 500, DAYS[50])]
    rows += [("masks", "Vale", 700, DAYS[55])]
    recount = [*rows[:2], ("masks", "Vale", 333, DAYS[55])]
    plans = weekly(tmp_path, counted(0, rows), counted(1, rows), counted(2, recount))
    assert plans[1].after.table.loc["masks", ["used", "expired"]].tolist() == [210, 60]
    assert np.transpose(plans[1].study.lots["masks"]).tolist() == [[0, 43, 470], [1, 48, 560]]
    assert held(plans[2]) == [400, 333, 0]
    changes = jaxplan.compare_plans(tmp_path / "1", tmp_path / "2")
    assert set(changes.keys["cause"]) == {"moved_horizon"}
    assert_allclose(changes.table[["changed_keys", "other"]], 0, atol=1e-9)


@pytest.mark.slow
def test_a_lot_keeps_its_date_while_it_is_on_the_road(tmp_path):
    """The centre's lot reaches Vale on day 9, where it can serve until day 14 and no longer."""
    masks = {"kind": "single-use", "baseline": {"Hill": 0, "Vale": 20}, "purchase": 0}
    masks |= {"transport": {"lead_days": 9}}
    lots = lots_of(("masks", "centre", 400, DAYS[14]), ("masks", "Vale", 180, pd.NaT))
    first = plan_study(study(0, masks, inventory=lots), None, None, None, explain=False)
    sent = pd.DataFrame(first.shipments[:1]).assign(units=400)
    jaxplan.save(dataclasses.replace(first, shipments=sent), tmp_path / "0", page=False)
    second = jaxplan.plan(study(1, masks, inventory=lots), after=tmp_path / "0")
    assert sent["date"].tolist() == [DAYS[0]] and second.study.roads["masks"].arrivals.sum() == 400
    # The 40 that keep serve days 7 and 8, and the lot days 9 to 14.
    assert_allclose(second.summary.loc["masks", ["expired", "shortage"]].tolist(), [280, 13 * 20])
    (lot,) = second.expiry.itertuples()
    assert (lot.place, lot.expires, lot.units, lot.expired) == ("Vale", DAYS[14], 400, 280)
    jaxplan.save(second, tmp_path / "1", page=False)
    changes = jaxplan.compare_plans(tmp_path / "0", tmp_path / "1")
    assert_allclose(changes.table[["changed_keys", "other"]], 0, atol=1e-9)


def lots_of(*rows):
    return [{"file": pd.DataFrame(rows, columns=["item", "place", "quantity", "expires"])}]


def to_one_end(weeks, resource, lots):
    """With nothing new to learn, no later plan should buy."""
    days = [{"start": DAYS[7 * week].date(), "end": DAYS[20].date()} for week in range(weeks)]
    return [study(0, resource, inventory=lots, horizon=each) for each in days]


@pytest.mark.slow
def test_a_lot_that_the_order_counts_on_is_passed_on_before_it_expires(tmp_path):
    """Hill's lot can serve all 30 a day through day 9, so Vale's own stock waits until then."""
    masks = {key: value for key, value in MASKS.items() if key != "on_hand"} | {"lendable": 1}
    lots = lots_of(("masks", "Hill", 400, DAYS[9]), ("masks", "Vale", 200, pd.NaT))
    plans = weekly(tmp_path, *to_one_end(2, masks, lots))
    assert bought(plans) == [630 - 300 - 200, 0]
    assert [plan.summary.loc["masks", "order_expired"] for plan in plans] == [100, 100]
    loads = plans[0].shipments
    assert loads.loc[loads["source"] == "Hill", "units"].sum() == 200


@pytest.mark.slow
def test_a_durable_that_expires_on_loan_is_lost_to_its_owner(tmp_path):
    """From day 10 Hill owns 10 and keeps 5, so of the 13 in use three must be bought."""
    beds = {"kind": "durable", "baseline": {"Hill": 5, "Vale": 8}, "lendable": 0.5}
    lots = lots_of(("masks", "Hill", 20, DAYS[9]), ("masks", "Hill", 10, pd.NaT))
    plans = weekly(tmp_path, *to_one_end(2, beds | {"service_level": 1}, lots))
    assert bought(plans) == [3, 0] and held(plans[1])[1] > 0
    assert plans[1].study.owned_lots["masks"].values.tolist() == [["Hill", DAYS[9], 20]]


def test_a_dated_count_stands_from_the_end_of_its_day(tmp_path):
    first = [("masks", place, 700, DAYS[0] - pd.Timedelta(days=1)) for place in ("Hill", "Vale")]
    later, columns = (
        [*first, ("masks", "Vale", 700, DAYS[4])],
        ("item", "place", "quantity", "date"),
    )
    plans = weekly(tmp_path, *(counted(w, later if w else first, columns) for w in range(3)))
    assert [held(plan)[:2] for plan in plans[1:]] == [[630, 700 - 2 * 20], [560, 700 - 9 * 20]]


@pytest.mark.slow
def test_a_loan_is_not_made_twice(tmp_path):
    beds = {"kind": "durable", "baseline": {"Hill": 10, "Vale": 90}, "lendable": 0.3, "purchase": 0}
    beds |= {"on_hand": {"Hill": 100, "Vale": 0}, "transport": {"lead_days": 9}}
    plans = weekly(tmp_path, *(study(week, beds) for week in range(3)))
    assert [plan.shipments["units"].sum() for plan in plans] == [30, 0, 0]
    assert [held(plan) for plan in plans[1:]] == [[70, 0, 0], [70, 30, 0]]
    assert plans[1].study.roads["masks"].arrivals[2, 1] == 30
    assert plans[2].after.table.loc["masks", "on_loan"] == 30
    log = pd.DataFrame({"arrives": [DAYS[10]], "destination": "Vale", "units": 34})
    logged = beds | {"transport": {"lead_days": 9, "in_transit": log}}
    plan = jaxplan.plan(study(1, logged), after=tmp_path / "0")
    assert plan.study.roads["masks"].arrivals.sum() == 34 and "after-listed" in codes(plan)


@pytest.mark.slow
def test_a_plan_can_start_from_one_of_the_last_release(tmp_path):
    stored = Path(__file__).parents[1] / "released/release_2"
    with pytest.raises(jaxplan.InputError, match="does not hold hub"):
        jaxplan.plan(study(0), after=stored / "roads/plan")
    keys = {"horizon.start": DAYS[7].date(), "horizon.days": 21}
    later = jaxplan.load_study(stored / "steady/study.toml", keys)
    row = jaxplan.plan(later, after=stored / "steady/plan").after.table.loc["masks"]
    assert row[["stock_then", "arrived", "used", "stock_now"]].tolist() == [350, 280, 210, 420]


@pytest.mark.slow
def test_four_weeks_of_published_counts_lend_and_order_nothing_twice(real_data, tmp_path):
    """Only the reports grow. Orders take ten days, so each is still on its way a week later."""
    keys = {"horizon": {"days": 91}, "uncertainty.draws": 300}
    keys |= {f"resources.{name}.purchase_lead_days": 10 for name in ("ventilators", "n95")}
    file, sundays = (
        real_data / "studies/six-states.toml",
        pd.date_range("2020-11-01", periods=4, freq="7D"),
    )
    studies = [jaxplan.load_study(file, keys | {"data.0.until": day.date()}) for day in sundays]
    plans, values = weekly(tmp_path, *studies), studies[0].values
    ordered = pd.DataFrame([plan.summary["units_to_buy"] for plan in plans], range(4))
    assert sum(plan.summary["purchase_spend"].sum() for plan in plans) <= values["budget.total"]

    counts = pd.read_csv(real_data / "data/covidtracking/all-states-history.csv")
    counts = counts[counts["state"].isin(studies[0].regions)].set_index("date").sort_index()
    use = 8 * counts["hospitalizedCurrently"] + 8 * counts["inIcuCurrently"]
    for week, plan in list(enumerate(plans))[1:]:
        stock = plan.summary["on_hand"] + plan.summary["in_transit"]
        came = {
            n: values[f"resources.{n}.on_hand"].sum() + ordered[n][:week].sum() for n in ordered
        }
        assert stock["ventilators"] == pytest.approx(came["ventilators"])
        days = use["2020-11-02" : f"{sundays[week]:%Y-%m-%d}"]
        need = days.sum() + 7 * week * values["resources.n95.baseline"].sum()
        unmet = sum(each.after.table.loc["n95", "unmet"] for each in plans[1 : week + 1])
        assert came["n95"] - stock["n95"] + unmet == pytest.approx(need, rel=0.01)

    sent = pd.concat(p.shipments[p.shipments["date"] <= p.study.dates[6]] for p in plans)
    sent = sent[sent["resource"] == "ventilators"]
    for region, owned in zip(
        studies[0].regions, values["resources.ventilators.on_hand"], strict=False
    ):
        lent = sent["units"] * ((sent["source"] == region) * 1 - (sent["destination"] == region))
        assert lent.groupby(sent["date"]).sum().cumsum().le(0.2 * owned).all()


UNITS = st.integers(0, 50)
PLACE = st.integers(0, 2)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 6), PLACE, UNITS, st.integers(0, 9)), max_size=6),
    st.lists(st.tuples(st.integers(0, 4), PLACE, PLACE, UNITS, st.integers(0, 3)), max_size=8),
    st.tuples(UNITS, UNITS),
    st.booleans(),
)
def test_what_came_is_used_expired_held_or_on_the_road(deliveries, loads, demand, at_once):
    coming = [Delivery(*each, Source.ORDER) for each in deliveries]
    book = StockBook([{}, {}, {}], np.zeros(2), coming, durable=False)
    for day in range(5):
        book.receive(day)
        book.send(
            day, [Load(a, b, n, d + lead) for d, a, b, n, lead in loads if d == day and a != b]
        )
        book.use(np.array(demand), at_once=at_once)
        book.expire(day)
        assert all(last > day and n >= 0 for shelf in book.shelves for last, n in shelf.items())
    gone = book.totals["used"] + book.totals["expired"]
    came = sum(units for day, _, units, _ in deliveries if day < 5)
    assert gone + book.held.sum() + book.awaited(Source.LOAD) == came
    assert book.totals["used"] + book.totals["unmet"] == 5 * sum(demand)


@pytest.mark.parametrize(
    ("centre", "sent"),
    [({2: 50, 4: 20, 9: 30, np.inf: 99}, {9: 30, np.inf: 30}), ({2: 50, 4: 20}, {4: 20})],
)
def test_a_load_takes_lots_that_outlast_its_days_and_failing_those_any_that_arrive(centre, sent):
    book = StockBook([{}, centre], np.zeros(1), [], durable=False)
    book.send(0, [Load(source=1, destination=0, units=60, arrives=3, serves=6)])
    book.receive(3)
    assert book.shelves[0] == sent
