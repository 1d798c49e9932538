"""Each resource's plan in one row: the outputs of `solve`, and how the order as placed fares."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxplan.analysis.plan.own_stock import days_of_supply, lots_expiring, unmet_of
from jaxplan.analysis.plan.risk import Lacking, at_stocks
from jaxplan.analysis.plan.sampling import Interval
from jaxplan.names import listing
from jaxplan.notices import Notice, caveat
from jaxplan.rehearsal.reorder import PLAIN
from jaxplan.rules import Rule
from jaxplan.scenario import Scenario
from jaxplan.solution import OUTPUTS, ResourceSolution
from jaxplan.study.buying import price_of
from jaxplan.study.study import Study

_FIELDS = (*OUTPUTS, "unit_worth", "gap")
_LATER = ("purchase", "spend", "unmet_share", "shortage_chance", "yearly_upkeep")
_LATEST = ("early_shortage_chance", "later_spend", "later_spend_high", "expired")


class Order(NamedTuple):
    """A purchase in whole packs, the plan for the purchase itself, and the plan for the order."""

    units: int
    solution: ResourceSolution
    placed: ResourceSolution


def summary_row(
    study: Study, scenario: Scenario, name: str, order: Order, moved: int, interval: Interval | None
) -> dict[str, Any]:
    """What does not apply to the resource is left out."""
    kind, (units, solution, _) = study.spec.resources[name].kind, order
    holding, unit = (study.values[f"resources.{name}.{k}"] for k in ("holding_cost", "cost_unit"))
    outputs, owned = solution.outputs, np.array([solution.on_hand])
    if (expiring := lots_expiring(study, scenario, name)) is not None:
        expiring = expiring.sum(axis=1, keepdims=True)
    whole = np.sum(solution.demand, 1, keepdims=True)
    (days,) = days_of_supply(whole, owned, kind == "durable", expiring)
    row = {
        "resource": name,
        "kind": kind,
        **{field: float(getattr(solution, field)) for field in _FIELDS},
        "units_to_buy": units,
        "purchase_spend": units * price_of(study.values, name),
        "holding_spend": float(np.sum(solution.stock * holding / unit)),
        "units_moved": moved,
        **{field: float(outputs[field]) for field in _LATER if field in outputs},
    }
    if owned.any() and np.isfinite(days):
        row["days_of_supply"] = float(days)
    if solution.futures is not None:
        row["futures"] = len(solution.futures.probability)
    if interval is not None:
        row |= {"purchase_low": interval.low, "purchase_high": interval.high}
    row |= {field: float(outputs[field]) for field in _LATEST if field in outputs}
    row |= _counted_on(study, name, solution, scenario.resources[name].deliveries)
    return row | _as_placed(study, name, order)


def _counted_on(
    study: Study, name: str, solution: ResourceSolution, deliveries: Any
) -> dict[str, float]:
    in_transit = study.roads[name].arrivals.sum() if name in study.roads else 0
    on_order = 0 if deliveries is None else np.sum(np.asarray(deliveries))
    units = solution.on_hand, in_transit + on_order, max(np.sum(solution.production) - on_order, 0)
    return dict(zip(("on_hand", "in_transit", "production"), map(float, units), strict=True))


def _as_placed(study: Study, name: str, order: Order) -> dict[str, Any]:
    placed, row = order.placed, dict[str, Any]()
    if (rehearsal := placed.rehearsal) is None:
        risks = 2 * list(at_stocks(placed.shortfalls, [float(placed.on_hand) + order.units])[:, 0])
        in_packs = study.spec.resources[name].pack > 1 and study.spec.rule(name) is not Rule.COSTS
        if in_packs and placed.unmet_share > risks[1] + 1e-9:  # Some place has no pack of its own.
            risks = 2 * [1 if placed.futures is None else risks[0], placed.unmet_share]
    else:
        risks = [rehearsal.shortage_chance, placed.unmet_share * rehearsal.unmet.any()]
        risks += [
            rehearsal.reached_chance,
            rehearsal.reached_share * (rehearsal.reached_chance > 0),
        ]
        if (first := min(int(rehearsal.first.max()), len(study.dates))) > 0:
            row["early_until"] = study.dates[first - 1]
            row["order_early_shortage_chance"] = float(rehearsal.early_chance)
    names = (f"{a}_{b}" for a in ("order", "reached") for b in ("shortage_chance", "unmet_share"))
    row |= dict(zip(names, map(float, risks), strict=True))
    for field in _LATEST[1:]:
        if (value := getattr(placed, field)) is not None:
            row[f"order_{field}"] = float(value)
    if placed.choice and placed.choice.orders and study.spec.rule(name).sizes:
        pack = study.spec.resources[name].pack
        packs = math.ceil(float(placed.choice.orders.one_order) * (1 - 2e-7) / pack)
        row["one_order_spend"] = packs * pack * price_of(study.values, name)
    return row


def lasting(
    study: Study, order: Order, lacking: Lacking, short_with: Callable[[float], bool]
) -> dict[str, Any]:
    """Where stock will not last on the central forecast: to what date, and what cut would mend it.

    Args:
        short_with: whether the order falls short of this share of the use.
    """
    short = (lacking.central > order.units * (1 + 1e-12)).to_numpy()
    if order.placed.rehearsal is not None:
        short = short_days(order.placed)
    if not short.any():
        return {}
    lasts_until = study.dates[short.argmax()] - pd.Timedelta(days=1)
    too_little, enough = 0, 100
    while enough - too_little > 1:
        cut = (too_little + enough) // 2
        too_little, enough = (cut, enough) if short_with(1 - cut / 100) else (too_little, cut)
    return {"lasts_until": lasts_until} | ({"cut_to_last": enough / 100} if enough < 100 else {})


def short_days(solution: ResourceSolution) -> np.ndarray:
    """The days of the central forecast that are short in some region which an order can reach."""
    short = unmet_of(solution) > 0
    if solution.rehearsal is not None:
        short &= np.arange(len(short))[:, None] >= solution.rehearsal.first
    return np.asarray(short.any(axis=1))


def _roughly_measured(study: Study, name: str, solution: ResourceSolution) -> Iterator[Notice]:
    """The 90% range of a chance that is a count of draws, where it is wider than two points."""
    chance = 1 - float(study.values.get(f"resources.{name}.service_level", 0))
    draws = np.count_nonzero(solution.shortfalls.probability)
    if (error := 1.645 * np.sqrt(chance * (1 - chance) / draws)) > 0.02:
        yield Notice(
            "too-few-draws",
            f"{name}: its chance of shortage is measured on {draws:,} draws, so it may truly be "
            f"{max(chance - error, 0):.0%} to {chance + error:.0%}. Use more draws.",
        )


def about_orders(study: Study, orders: dict[str, Order]) -> Iterator[Notice]:
    """What limits the meaning of later orders' figures."""
    few, plain = [], []
    for name, (_, solution, _) in orders.items():
        if solution.choice is None or solution.choice.orders is None or not solution.later_spend:
            continue
        label = study.spec.resources[name].label or name
        if solution.choice.orders.rule.by_past is not None:
            few.append(label)
        elif solution.choice.orders.kind == PLAIN:
            plain.append(label)
        if solution.choice.orders.rule.by_past is None:
            yield from _roughly_measured(study, name, solution)
    if few:
        yield caveat(
            "saving-is-a-bound",
            f"Later orders of {listing(few)} are planned on a few smooth courses of demand, which "
            "the first days tell apart. Real use is less plain, so the saving over one order is "
            "the most that can be hoped for.",
        )
    if plain:
        yield Notice(
            "plain-rule",
            f"Tuning found no better rule for later orders of {listing(plain)} than a plain margin "
            "over the expected need, so that rule is shown. It meets the same target.",
        )
