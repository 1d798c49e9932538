"""Checks of the keys that set the purchases, and notices about those that have no effect."""

from collections.abc import Iterator, Mapping

import numpy as np

from jaxplan.errors import InputError
from jaxplan.names import listing
from jaxplan.rules import Rule
from jaxplan.study.schema import Spec

Values = Mapping[str, np.ndarray]


def review_buying(spec: Spec, values: Values) -> Iterator[str]:
    if spec.budget is not None:
        _check_budget(spec, values)
    for name in spec.resources:
        yield from _about(spec, name, values)


def price_of(values: Values, name: str) -> float:
    """Of one unit."""
    return float(values[f"resources.{name}.purchase_cost"] / values[f"resources.{name}.cost_unit"])


def _check_budget(spec: Spec, values: Values) -> None:
    given = {name: float(values.get(f"resources.{name}.purchase", 0)) for name in spec.resources}
    for name, units in given.items():
        if (units or spec.rule(name).sizes) and not price_of(values, name):
            remedy = "Give it a price above 0, or set purchase = 0 to buy none."
            cause = "the budget covers this resource, which has no price"
            raise InputError(f"resources.{name}.purchase_cost", cause, remedy)
    committed = sum(units * price_of(values, name) for name, units in given.items())
    if committed > values["budget.total"] * (1 + 1e-12):
        names = listing(name for name, units in given.items() if units)
        cause = f"the given purchases of {names} already cost {committed:,.12g}"
        raise InputError("budget.total", cause, "Raise the budget, or lower a purchase.")


def _about(spec: Spec, name: str, values: Values) -> Iterator[str]:
    resource, rule, where = spec.resources[name], spec.rule(name), f"resources.{name}"
    costs = ["holding_cost", "purchase_cost"] + ["surplus_cost"] * (resource.kind == "durable")
    if rule is Rule.COSTS and (unset := [cost for cost in costs if cost not in resource.given]):
        yield f"{where} sets no {' or '.join(unset)}, so 0 is used."
    if (rule is Rule.TARGET or resource.purchase) and "purchase_cost" not in resource.given:
        yield f"{where} sets no purchase_cost, so its purchase is not priced."
    if rule is Rule.NOTHING:
        yield (
            f"{where} has no rule for a purchase, so nothing is bought. To see what would last the "
            "horizon, set service_level = 1."
        )
    on_hand = values.get(f"{where}.on_hand", np.zeros(()))
    if "lendable" in resource.given and not on_hand.ndim:
        yield f"{where}.lendable has no effect, because on_hand gives no region any stock."
    if "priority" in resource.given and not (spec.budget and rule.sizes):
        yield f"{where}.priority has no effect, because no budget can cut this purchase."
    if on_hand.sum() > values.get(f"{where}.max_initial_stock", np.inf):
        yield f"{where}.max_initial_stock counts the stock on hand, which is above it already."
