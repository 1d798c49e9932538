"""A resource's plan in one row: its outputs, the order, and the money."""

from typing import Any

import numpy as np

from jaxplan.analysis.own_stock import days_of_supply
from jaxplan.analysis.sampling import Interval
from jaxplan.solution import OUTPUTS, ResourceSolution
from jaxplan.study.buying import price_of
from jaxplan.study.study import Study

_FIELDS = (*OUTPUTS, "unit_worth", "gap")
_LATER = ("purchase", "spend", "unmet_share", "shortage_chance", "yearly_upkeep")


def summary_row(
    study: Study,
    name: str,
    solution: ResourceSolution,
    ordered: int,
    moved: int,
    interval: Interval | None,
) -> dict[str, Any]:
    """What does not apply to the resource is left out."""
    kind, outputs = study.spec.resources[name].kind, solution.outputs
    holding, unit = (
        study.values[f"resources.{name}.{key}"] for key in ("holding_cost", "cost_unit")
    )
    owned = np.array([float(solution.initial_stock - solution.purchase)])
    (days,) = days_of_supply(np.sum(solution.demand, 1, keepdims=True), owned, kind == "durable")
    row = {
        "resource": name,
        "kind": kind,
        **{field: float(getattr(solution, field)) for field in _FIELDS},
        "units_to_buy": ordered,
        "purchase_spend": ordered * price_of(study.values, name),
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
    return row
