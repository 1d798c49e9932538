"""Later orders, against worked answers, a multistage programme and Zipkin's known optima."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxplan
from jaxplan.analysis.plan.orders import following
from jaxplan.rehearsal.reorder import descend
from jaxplan.rehearsal.simulator import Ordering, Stage, rehearse
from tests.rehearsal.cases import WAVE, least_spend, planned, solution_of, study_of, tree, waves

THREE = np.array([0.5, 1, 3])[:, None, None] * WAVE[:, None], [0.7, 0.25, 0.05]
NO_LIMIT = 1e9


def daily(cost, most=NO_LIMIT):
    return {"reorder": {"lead_days": 1, "every_days": 1, "cost": cost, "most": most}}


@pytest.mark.parametrize(
    ("kind", "terms", "expected"),
    [
        ("single-use", daily(2), [150, 86, 660]),
        ("single-use", daily(4), [220, 88, 660]),
        ("single-use", daily(2, 100), [400, 26, 660]),
        ("single-use", daily(1), [150, 43, 660]),  # Among equal plans, it buys later.
        ("single-use", daily(50), [660, 0, 660]),
        ("single-use", daily([1, 1, 9, 9, 9]), [150, 43, 660]),  # It orders before the price rises.
        pytest.param("durable", daily(2), [120, 15, 270], marks=pytest.mark.slow),
    ],
)
def test_the_worked_answers(kind, terms, expected):
    cost = np.broadcast_to(terms["reorder"]["cost"], 5).tolist()
    found = solution_of(
        *THREE, kind=kind, service_level=1, reorder=terms["reorder"] | {"cost": cost}
    )
    figures = [found.purchase, found.later_spend, found.choice.orders.one_order]
    assert_allclose(figures, expected, rtol=0.01, atol=1e-6)
    assert found.futures.shortage_chance == 0


def test_the_plan_lists_its_orders():
    plan = planned(study_of(*THREE, service_level=1, **daily([2.0] * 5)))
    orders, row = plan.orders, plan.summary.loc["x"]
    assert list(orders["date"].dt.day) == [4, 5, 6, 7] and list(orders["arrives"].dt.day) == [
        4,
        6,
        7,
        8,
    ]
    assert_allclose(orders["chance"], [1, 0.05, 0.3, 0.3])
    assert_allclose(
        [orders["units"][0], row.later_spend_high, row.one_order_spend], [150, 140, 660]
    )
    assert "saving-is-a-bound" in {getattr(notice, "code", "") for notice in plan.notices}


def test_the_orders_as_placed_are_whole_and_the_reserve_pays_for_them():
    row = planned(study_of(THREE[0] / 10.5, THREE[1], service_level=1, **daily([2.0] * 5))).summary
    # In whole units the futures need 11, 21 and 63.
    assert row.loc["x", ["units_to_buy", "one_order_spend"]].tolist() == [15, 63]
    assert_allclose(row["order_later_spend"], 2 * (0.25 * 6 + 0.05 * 48))


@pytest.mark.slow
def test_a_supplier_sends_only_the_whole_packs_of_its_most():
    row = planned(study_of(*THREE, service_level=1, pack=50, **daily(2, 140))).summary.loc["x"]
    assert row["purchase"] == pytest.approx(400, rel=0.01) and row["order_shortage_chance"] == 0


@pytest.mark.parametrize("keys", [{}, {"shortage_cost": 1}])
def test_later_orders_need_a_target(keys):
    with pytest.raises(jaxplan.InputError, match="no target"):
        study_of(*THREE, **daily(2), **keys)


@pytest.mark.slow
def test_with_a_given_purchase_and_a_slow_supplier_it_does_the_best_that_it_can():
    """The worst future lacks 660 − 200 − 3 × 100, and its third day 420 − 300."""
    found = solution_of(*THREE, service_level=1, purchase=200, **daily(2, 100))
    assert_allclose(found.futures.shortage, [0, 0, 200], atol=0.01)
    least = 200 + 2 * (0.25 * 20 + 0.05 * 260)
    assert found.purchase == 200 and least <= found.spend + found.later_spend < 1.05 * least


@pytest.mark.slow
def test_a_budget_limits_todays_orders_and_the_mean_of_the_later_ones():
    for total in (120, 200, 1000):
        found = solution_of(*THREE, more={"budget": {"total": total}}, **daily(2))
        assert_allclose(found.spend + found.later_spend, min(total, 236), rtol=1e-3)
        assert found.spend + found.later_spend <= total * (1 + 1e-9)
        terms = {"kind": "single-use", "lead": 1, "every": 1, "cost": 2}
        least = least_spend(
            THREE[0][..., 0], np.array(THREE[1]), fill_rate=1 - found.unmet_share, **terms
        )
        assert found.spend + found.later_spend < 1.05 * least


@pytest.mark.slow
def test_a_target_that_a_budget_cuts_from_later_orders_is_blamed_on_the_budget():
    plan = planned(study_of(*THREE, more={"budget": {"total": 200}}, service_level=1, **daily(2)))
    (notice,) = (each for each in plan.notices if each.code == "target-missed")
    assert "the budget does not allow" in notice


@pytest.mark.slow
def test_stock_that_does_not_keep_is_ordered_again():
    found = solution_of(
        np.full((60, 1), 100), shelf_life_days=10, service_level=1, reorder={"lead_days": 8}
    )
    assert_allclose(
        [found.spend + found.later_spend, found.expired], [5500, 0], rtol=1e-4, atol=0.1
    )
    assert found.shortage == pytest.approx(500, abs=0.1)  # From day 11 until day 16's delivery.


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["single-use", "durable"])
def test_the_spend_is_near_that_of_the_multistage_programme(kind):
    for seed in range(12):
        (demand, probability), rate, cost = tree(seed), [1, 0.95][seed % 2], [1.2, 2, 3][seed % 3]
        terms = {"lead_days": 1 + seed // 8, "every_days": 2, "cost": cost}
        found = solution_of(
            demand[..., None], probability, kind=kind, fill_rate=rate, reorder=terms
        )
        least = least_spend(
            demand,
            probability,
            kind=kind,
            lead=terms["lead_days"],
            every=2,
            cost=cost,
            fill_rate=rate,
        )
        spend = found.spend + found.later_spend
        assert least * (1 - 1e-6) <= spend <= min(1.05 * least, found.choice.orders.one_order)
        assert found.unmet_share <= 1 - rate + 1e-9


@pytest.mark.slow
def test_the_target_holds_on_draws_that_the_rule_has_not_seen():
    """Every third draw tunes the rule. Those stay, and all the others are drawn afresh."""
    demand, fresh = (waves(seed, 3000, 70, 1, noise=0.15) for seed in (0, 1))
    fresh[::3] = demand[::3]
    for level, rate in ((0, 0.98), (0.9, 0)):
        keys = {"service_level": level, "fill_rate": rate, "reorder": {"lead_days": 7, "cost": 1.3}}
        found = solution_of(demand, **keys)
        again = following(jaxplan.make_scenario(study_of(fresh, **keys)), "x", found)
        assert found.spend + found.later_spend < 0.85 * found.choice.orders.one_order
        assert not found.futures.probability[::3].any()
        if rate:
            assert again.unmet_share == pytest.approx(0.02, rel=0.25)
        else:
            assert again.futures.shortage_chance == pytest.approx(0.1, abs=0.02)
        assert solution_of(demand, **keys).purchase == found.purchase


# The least mean cost a period, for each cost of a lost sale and leads of 1 to 4. The cases are from
# Zipkin (2008), "Old and new methods for lost-sales inventory systems", Operations Research 56(5).
ZIPKIN = {
    4: (4.041, 4.395, 4.599, 4.729),
    9: (5.438, 6.094, 6.531, 6.836),
    19: (6.676, 7.664, 8.363, 8.887),
    39: (7.836, 9.106, 10.038, 10.794),
}


@pytest.mark.slow
def test_the_tuner_comes_within_two_percent_of_zipkins_optima():
    def mean_cost(parameters, demand, lost, lead):
        days, zero = len(demand), jnp.zeros_like(demand)
        stage = Stage(
            demand[:, None], jnp.zeros(1), jnp.full(1, jnp.inf), zero, jnp.inf, 0, None, False
        )
        arrives = jnp.arange(days) + lead
        ordering = Ordering(zero + parameters[0], arrives < days, arrives, parameters[1])
        costs = rehearse(stage, 0.0, lambda day: day.stock + lost * day.unmet[0], ordering)
        return costs[30:-5].mean()

    random = np.random.default_rng(0)
    practice, test = (
        random.poisson(5.0, size).astype(float) for size in ((20, 100, 64), (1000, 2000))
    )

    @jax.jit
    def tuned(practice, test, lost, lead):
        def loss(parameters, _, step):
            return mean_cost(parameters, practice[step % len(practice)], lost, lead), 0.0

        return mean_cost(descend(loss, jnp.array([5.0 * lead + 7, 7]), 600), test, lost, lead)

    ratios = [
        tuned(practice, test, lost, lead) / best
        for lost, optima in ZIPKIN.items()
        for lead, best in enumerate(optima, 1)
    ]
    assert min(ratios) > 0.995 and max(ratios) < 1.02, np.round(ratios, 4)
