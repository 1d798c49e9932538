"""Why a derivative is zero, or has two sides, or is not to be taken at its word."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from jaxplan.analysis.held import HELD
from jaxplan.solution import Solution
from jaxplan.study.study import Study

KINK = "kink: the slopes below and above this value differ"
EDGE = "kink at the edge of the key's range: this is the slope on the side that exists"
UNRELATED = "no effect: this output does not depend on this key"
STEPS = "flat here because it moves in steps, from one future to the next: see a plan's risk.csv"
_FLAT = "flat here{}, but a larger change may matter"


def annotated(
    study: Study, outputs: dict[str, float], table: pd.DataFrame, held: Collection[str]
) -> pd.DataFrame:
    """With its notes, in the study's order. `held` are the keys that the fit does not follow."""
    sides = table[["below", "above"]].notna().sum(axis=1)
    pairs = table.groupby(["output", "key"], sort=False)
    zeros = np.array([_why_zero(study, outputs, *pair) for pair in pairs.size().index])
    notes = [KINK, EDGE, zeros[pairs.ngroup()]]
    table["note"] = np.select([sides == 2, sides == 1, table["derivative"] == 0], notes, "")
    table.loc[table["key"].isin(held), "note"] += f"; {HELD}"
    table["note"] = table["note"].str.removeprefix("; ")
    order = {name: index for index, name in enumerate([*outputs, *study.values])}
    table = table.sort_values(["output", "key"], key=lambda names: names.map(order), kind="stable")
    return table.drop(columns="key").reset_index(drop=True)


def _why_zero(study: Study, outputs: dict[str, float], output: str, key: str) -> str:
    name, _, field = output.rpartition(".")
    prefix, bought = f"resources.{name}.", field in ("initial_stock", "purchase")
    # Under a budget, what one resource spends is lost to the others.
    if key.startswith("resources.") and not key.startswith(prefix) and study.spec.budget is None:
        return UNRELATED
    if ".allocation." in key and not (key.startswith(prefix) and field == "allocation_cost"):
        return UNRELATED
    if bought and f"{prefix}initial_stock" in study.values:
        return UNRELATED
    if field == "purchase" and f"{prefix}purchase" in study.values:
        return UNRELATED
    if bought and (bound := _bound(study, name, outputs)):
        return _FLAT.format(f" because {bound}")
    if field == "shortage_chance" or key == f"{prefix}service_level":
        return STEPS
    short = "shortage" in field or field == "unmet_share"
    return _FLAT.format(" because nothing is short" if short and not outputs[output] else "")


def _bound(study: Study, name: str, outputs: dict[str, float]) -> str:
    """Where a purchase that was worked out has come to a limit."""
    if any(f"resources.{name}.{given}" in study.values for given in ("initial_stock", "purchase")):
        return ""
    stock = outputs[f"{name}.initial_stock"]
    if stock >= study.values.get(f"resources.{name}.max_initial_stock", np.inf):
        return "the stockpile is at its cap"
    if outputs[f"{name}.purchase"]:
        return ""
    return "the purchase is at zero" if stock else "the stockpile is at zero"


def corners(
    study: Study, solution: Solution, outputs: dict[str, float], table: pd.DataFrame
) -> Iterator[str]:
    for name, each in solution.resources.items():
        if bound := _bound(study, name, outputs):
            yield (
                f"{name}: {bound}. A small change leaves it there and a larger one may not, so a "
                "derivative of zero does not mean no effect. See the trade-off."
            )
        floor = study.values[f"resources.{name}.allocation.min_share"] * each.demand
        if days := ((each.allocated <= floor * (1 + 1e-12)) & (each.demand >= 1)).any(axis=1).sum():
            yield (
                f"{name}: on {days} days a region is at its floor. There a small change of its "
                "weight or costs gives it nothing more, and a larger one may."
            )
    if kinks := table["note"].str.startswith(KINK).sum():
        yield f"{kinks} derivatives are at a kink. The columns below and above give both sides."
