"""Lots that expire, against a linear programme over lots and days."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxplan.analysis.plan.stock_book import Load, StockBook
from tests.rehearsal.cases import inventory, least_purchase, planned, solution_of, study_of

DAYS, REGIONS = 12, 3


def case(seed, regions=REGIONS):
    random = np.random.default_rng(seed)
    lots = [
        (place, day if day < DAYS + 2 else np.inf, float(random.integers(5, 70)))
        for place in range(regions + 1)
        for day in random.choice(DAYS + 5, 3, replace=False)
    ]
    return random.uniform(0, 40, (DAYS, regions)), lots, random.choice([0, 0.4, 1])


def test_the_worked_answer():
    lots = [(0, 4, 150), (0, 19, 100), (0, np.inf, 20)]
    plan = planned(study_of(np.full((30, 1), 10), more=inventory(lots, 1), service_level=1))
    assert_allclose([plan.outputs["x.purchase"], plan.outputs["x.expired"]], [130, 100])
    assert_allclose(plan.expiry[["units", "expired"]], [[150, 100], [100, 0]])
    assert plan.regions["days_of_supply"].item() == pytest.approx(17)
    assert_allclose(plan.supply["unmet"], 0)


@pytest.mark.parametrize("waits", [{}, {"purchase_lead_days": 0}], ids=["closed", "rehearsed"])
def test_the_purchase_is_the_least_that_any_use_of_the_lots_allows(waits):
    wasted = 0
    for seed in range(25):
        demand, lots, lendable = case(seed)
        keys = {"lendable": lendable, "service_level": 1} | waits
        found = solution_of(demand, more=inventory(lots, REGIONS), **keys)
        assert_allclose(
            found.purchase, least_purchase(demand, lots, lendable), rtol=1e-7, atol=1e-7
        )
        left = found.stock[-1] - found.expiry[-1].sum()
        assert_allclose(found.initial_stock, found.allocated.sum() + found.expired + left)
        assert found.shortage < 1e-6
        wasted += found.expired > 1
    assert wasted > 10


def test_what_is_bought_or_produced_keeps_for_its_shelf_life():
    for seed in range(15):
        demand, lots, _ = case(seed, regions=1)
        demand[9:] /= 20  # So that production can serve the days that the purchase cannot.
        keys = {"shelf_life_days": 9, "production": 3, "service_level": 1}
        found = solution_of(3 * demand, more=inventory(lots, 1), **keys)
        expected = least_purchase(3 * demand, lots, 0, production=3, life=9)
        assert_allclose(found.purchase, expected, rtol=1e-7, atol=1e-7)
        left = found.stock[-1] - found.expiry[-1].sum()
        assert_allclose(
            found.initial_stock + 3 * DAYS, found.allocated.sum() + found.expired + left
        )


def test_a_purchase_is_not_made_for_days_that_it_cannot_last_to():
    found = solution_of(np.full((DAYS, 1), 100), shelf_life_days=5, service_level=1)
    assert_allclose([found.purchase, found.shortage, found.expired], [500, 700, 0], atol=1e-6)


def test_a_durable_that_expires_leaves_service():
    lots = [(0, 3, 8), (0, np.inf, 4), (1, np.inf, 30), (2, 7, 5)]
    keys = {"kind": "durable", "service_level": 1}
    found = solution_of(np.full((DAYS, 2), 10), more=inventory(lots, 2), **keys)
    assert_allclose([found.purchase, found.expired], [6, 13])
    assert_allclose(found.stock, np.repeat([53, 45, 40], 4))


def test_a_region_keeps_its_share_of_the_durables_that_it_still_owns():
    """Once half of A's 20 have expired it may lend five, so B's eight call for three more."""
    lots = [(0, 3, 10), (0, np.inf, 10)]
    keys = {"kind": "durable", "service_level": 1, "lendable": 0.5}
    found = solution_of(np.tile([5, 8], (DAYS, 1)), more=inventory(lots, 2), **keys)
    assert_allclose(found.purchase, 3)


def test_a_lot_that_would_spoil_is_sent_before_new_stock():
    """B needs 100 after the first load can come. A's lot serves it for five days of those ten."""
    keys = {"transport": {"lead_days": 2}, "service_level": 1, "lendable": 1}
    lots = [(0, 6, 500), (0, np.inf, 50), (1, np.inf, 20)]
    found = solution_of(np.full((DAYS, 2), 10), more=inventory(lots, 2), **keys)
    assert_allclose([found.purchase, found.expired, found.shortage], [50, 380, 0], atol=1e-6)


def test_a_purchase_that_spoils_is_used_before_stock_that_keeps():
    """It serves from the third day to the sixth, so the 60 on hand last until the tenth."""
    keys = {"transport": {"lead_days": 2}, "service_level": 1, "shelf_life_days": 6}
    found = solution_of(np.full((DAYS, 1), 10), on_hand={"A": 60}, **keys)
    assert_allclose([found.purchase, found.shortage, found.expired], [40, 20, 0], atol=1e-5)


def test_a_lot_keeps_its_date_on_the_road():
    """Were it new once sent, the centre's stock would serve to the end."""
    keys = {"transport": {"lead_days": 2}, "service_level": 1}
    lots = [(0, np.inf, 20), (1, np.inf, 120), (2, 6, 500)]
    found = solution_of(np.full((DAYS, 2), 10), more=inventory(lots, 2), lendable=0, **keys)
    assert_allclose([found.purchase, found.expired, found.shortage], [50, 450, 0], atol=1e-6)


def test_the_loads_of_an_instant_plan_bring_every_region_what_it_is_to_use():
    """The plan's own loads are lived through lot by lot. Each lot may lose a unit to rounding."""
    for seed in range(25):
        demand, lots, lendable = case(seed)
        keys = {"lendable": lendable, "service_level": 1}
        plan = planned(study_of(demand, more=inventory(lots, REGIONS), **keys))
        shelves = [{} for _ in range(REGIONS + 1)]
        for place, last, units in [*lots, (-1, np.inf, plan.summary["units_to_buy"].item())]:
            shelves[place][last] = shelves[place].get(last, 0) + units
        book, places = (
            StockBook(shelves, np.zeros(REGIONS), [], False),
            [*plan.study.regions, "centre"],
        )
        for day, date in enumerate(plan.study.dates):
            rows = plan.shipments[plan.shipments["date"] == date].itertuples()
            ends = ((places.index(r.source), places.index(r.destination), r.units) for r in rows)
            book.send(day, [Load(*each, day) for each in ends])
            book.use(demand[day], at_once=False)
            book.expire(day)
        assert book.totals["unmet"] <= len(lots), seed


@pytest.mark.slow
def test_loads_in_packs_pass_on_a_lot_that_would_expire_where_it_is():
    lots = [(0, 4, 1000), (0, np.inf, 500), (1, 16, 2000), (2, np.inf, 100), (3, 9, 600)]
    keys = {"lendable": 1, "service_level": 1, "pack": 50, "purchase_lead_days": 3}
    keys |= {"transport": {"lead_days": 2, "days": ["Mon", "Thu"]}}
    demand = np.tile([100, 50, 20], (42, 1))
    row = planned(study_of(demand, more=inventory(lots, REGIONS), **keys)).summary.loc["x"]
    assert row["order_unmet_share"] == 0
    assert row["units_to_buy"] <= least_purchase(demand, lots, 1) + 1000
