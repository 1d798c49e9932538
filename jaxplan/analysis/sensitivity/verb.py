"""Which assumption drives the plan."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxplan.analysis.display import Displayed
from jaxplan.analysis.frames import by_resource, daily_frame
from jaxplan.analysis.prepare import Prepared, held_fixed, integrated, prepare, solved
from jaxplan.analysis.sensitivity.local import (
    Inputs,
    derivative_rows,
    gradients,
    inputs_of,
    outputs_at,
)
from jaxplan.analysis.sensitivity.tradeoff import tradeoff_table
from jaxplan.analysis.sensitivity.variance import samples_for, study_indices
from jaxplan.analysis.sobol_ranking import too_few_samples
from jaxplan.solution import Solution
from jaxplan.study.lookup import describe
from jaxplan.study.study import Study

if TYPE_CHECKING:
    from jaxplan.fits.fit import Fit

_MOST_REGIONS_PROBED = 60
KINK = "kink: the slopes below and above this value differ"
EDGE = "kink at the edge of the key's range: this is the slope on the side that exists"
UNRELATED = "no effect: this output does not depend on this key"
_FLAT = "flat here{}, but a larger change may matter"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """How the outputs respond to the study's keys.

    Attributes:
        outputs: the plan's own.
        table: output, parameter, value, derivative and elasticity; at a kink, the slopes `below`
            and `above`; and a `note` on every kink and every zero.
        deliveries: date, resource, `worth` and `shortage_avoided`: the fall in cost and in shortage
            from one more unit that arrives on that day.
        transmission: week, region, and each output's change from a 1% cut in transmission there.
        tradeoff: each resource's stock and shortage as its shortage cost is scaled by `factor`.
        indices: Sobol indices over `[sweep.vary]`, with 95% intervals, if they were asked for.
    """

    study: Study
    outputs: dict[str, float]
    table: pd.DataFrame
    deliveries: pd.DataFrame
    transmission: pd.DataFrame | None
    tradeoff: pd.DataFrame
    indices: pd.DataFrame | None
    notices: tuple[str, ...]

    _shown = ("outputs", "table")


def sensitivity(
    study: Study,
    fit: "Fit | None" = None,
    *,
    over_ranges: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sensitivity:
    """Differentiate every output with respect to every numeric key, with any fit held fixed.

    Args:
        over_ranges: give Sobol indices too. The other arguments are then those of `sweep`.
    """
    prepared = prepare(study, fit)
    study, scenario = prepared.study, prepared.scenario
    solution, indices = solved(integrated(scenario)[0]), None
    if over_ranges:
        indices = study_indices(
            prepared, workers, scheduler, progress or (lambda done, total: None)
        )
    inputs = inputs_of(prepared)
    levels = outputs_at(inputs, scenario)
    outputs = {
        f"{name}.{field}": float(levels[f"{name}.{field}"])
        for name in study.spec.resources
        for field in solution.resources[name].outputs
    }
    found = gradients(inputs, scenario)
    probe = len(study.regions) <= _MOST_REGIONS_PROBED and scenario.draws is None
    table = pd.concat(derivative_rows(prepared, inputs, outputs, found, probe), ignore_index=True)
    table = _annotated(study, outputs, table)
    notices = [
        *prepared.notices,
        *held_fixed(study, [describe(study, key) for key in inputs.values]),
    ]
    notices += _corners(study, solution, table, probe)
    notices += [] if indices is None else too_few_samples(indices, samples_for(study))
    return Sensitivity(
        study=study,
        outputs=outputs,
        table=table,
        deliveries=by_resource(
            {name: _deliveries(study, name, found) for name in study.spec.resources}
        ),
        transmission=_transmission(prepared, {output: found[output] for output in outputs}),
        tradeoff=tradeoff_table(study, scenario),
        indices=indices,
        notices=tuple(notices),
    )


def _annotated(study: Study, outputs: dict[str, float], table: pd.DataFrame) -> pd.DataFrame:
    sides = table[["below", "above"]].notna().sum(axis=1)
    pairs = table.groupby(["output", "key"], sort=False)
    zeros = np.array([_why_zero(study, outputs, *pair) for pair in pairs.size().index])[
        pairs.ngroup()
    ]
    table["note"] = np.select(
        [sides == 2, sides == 1, table["derivative"] == 0], [KINK, EDGE, zeros], ""
    )
    order = {name: index for index, name in enumerate([*outputs, *study.values])}
    table = table.sort_values(["output", "key"], key=lambda names: names.map(order), kind="stable")
    return table.drop(columns="key").reset_index(drop=True)


def _why_zero(study: Study, outputs: dict[str, float], output: str, key: str) -> str:
    name, _, field = output.rpartition(".")
    prefix = f"resources.{name}."
    if key.startswith("resources.") and not key.startswith(prefix):
        return UNRELATED
    if key.startswith(f"{prefix}allocation.") and field != "allocation_cost":
        return UNRELATED
    if field == "initial_stock" and f"{prefix}initial_stock" in study.values:
        return UNRELATED
    if field == "initial_stock" and (bound := _bound(study, name, outputs[output])):
        return _FLAT.format(f" because the stockpile is at {bound}")
    return _FLAT.format(
        " because nothing is short" if "shortage" in field and not outputs[output] else ""
    )


def _bound(study: Study, name: str, stock: float) -> str:
    if f"resources.{name}.initial_stock" in study.values:
        return ""
    cap = study.values.get(f"resources.{name}.max_initial_stock", np.inf)
    return "its cap" if stock >= cap else "" if stock else "zero"


def _corners(study: Study, solution: Solution, table: pd.DataFrame, probed: bool) -> Iterator[str]:
    for name, each in solution.resources.items():
        if bound := _bound(study, name, float(each.initial_stock)):
            yield (
                f"{name}: the stockpile is at {bound}. A small change leaves it there and a larger "
                "one may not, so a derivative of zero does not mean no effect. See the trade-off."
            )
        floor = study.values[f"resources.{name}.allocation.min_share"] * each.demand
        if days := ((each.allocated <= floor * (1 + 1e-12)) & (each.demand >= 1)).any(axis=1).sum():
            yield (
                f"{name}: on {days} days a region is at its floor. There a small change of its "
                "weight or costs gives it nothing more, and a larger one may."
            )
    if kinks := (table["note"] == KINK).sum():
        yield f"{kinks} derivatives are at a kink. The columns below and above give both sides."
    if not probed:
        yield "To save time, kinks were looked for in whole keys, and not region by region."


def _deliveries(study: Study, name: str, found: dict[str, Inputs]) -> pd.DataFrame:
    hedged = f"{name}.risk_cost" in found
    cost, shortage = ("risk_cost", "mean_shortage") if hedged else ("cost", "shortage")
    worth, avoided = (
        0 - found[f"{name}.{f}"].values[f"resources.{name}.production"] for f in (cost, shortage)
    )
    return pd.DataFrame({"date": study.dates, "worth": worth, "shortage_avoided": avoided})


def _transmission(prepared: Prepared, found: dict[str, Inputs]) -> pd.DataFrame | None:
    if prepared.scenario.epidemic is None:
        return None
    dates, first = prepared.study.dates, prepared.scenario.first_day

    def weekly(gradient: np.ndarray) -> np.ndarray:
        daily = np.pad(gradient[max(first, 0) :], ((max(-first, 0), 0), (0, 0)))[: len(dates)]
        return 0 - 0.01 * np.add.reduceat(daily, np.arange(0, len(dates), 7))

    columns = {output: weekly(np.asarray(each.transmission)) for output, each in found.items()}
    return daily_frame(dates[::7], prepared.study.regions, columns).rename(columns={"date": "week"})
