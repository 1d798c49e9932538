"""What the forecast assumes about the spread of the epidemic."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxplan.analysis.spread import reproduction
from jaxplan.report.words import about, day_in, joined, stated
from jaxplan.study.study import Study

if TYPE_CHECKING:
    from jaxplan.analysis.plan import Plan

_SAME = 0.03  # A change in R that is not worth telling.
_MOST_CHANGES = 2
RESPONSE = "That counts on people and governments responding, as in past waves."


def assumed(plan: "Plan") -> Iterator[str]:
    study, fit = plan.study, plan.study.fit
    if study.patients is not None:
        yield from _given(plan)
        return
    if plan.forecast is None or (study.variants is not None and fit is None):
        return
    if len(r := ahead(study, reproduction(plan.forecast))) < 2:
        return
    yield f"R, the number that each case infects, {course_of(study, r)}."
    if fit is None:
        yield "Nobody changes their behaviour" + (
            ", beside the study's own changes." if study.spec.epidemic.changes else "."
        )
    elif falls(r):
        yield RESPONSE
    yield from _changes(plan)


def ahead(study: Study, r: pd.Series) -> pd.Series:
    """The part of R's course that is forecast, and not fitted."""
    return r if study.fit is None else r[r.index > study.fit.last_date]


def falls(r: pd.Series) -> bool:
    return bool(r.iloc[0] > 1 and r.min() < r.iloc[0] - _SAME)


def course_of(study: Study, r: pd.Series) -> str:
    """What R does, as a predicate."""
    first, low, last = r.iloc[0], r.min(), r.iloc[-1]
    if np.ptp(r) < _SAME:
        return f"stays near {r.mean():.2f}"
    turn = r.idxmin() if min(first, last) - low >= _SAME else r.idxmax()
    turns = abs(r[turn] - first) >= _SAME and abs(r[turn] - last) >= _SAME
    via = f"{r[turn]:.2f} on {day_in(study, turn)} and " * bool(turns)
    return f"goes from {first:.2f} on {day_in(study, r.index[0])} to {via}{last:.2f} at the end"


def _given(plan: "Plan") -> Iterator[str]:
    """Another's forecast says nothing of R, so tell the course of its patients."""
    assert plan.forecast is not None and plan.study.patients is not None
    study, table = plan.study, plan.forecast
    patients = (table["ward"] + table["icu"]).groupby(table["date"]).sum()
    days = dict.fromkeys([patients.index[0], patients.idxmax(), patients.index[-1]])
    course = [f"{about(patients[date])} on {day_in(study, date)}" for date in days]
    yield f"Patients in hospital number {joined(course)}."
    if plan.study.patients.levels is not None and study.spec.uncertainty is not None:
        yield "In a bad future, all regions and days are taken to be bad together."


def _changes(plan: "Plan") -> Iterator[str]:
    study, parts = plan.study, []
    scale = study.values["epidemic.transmission_scale"]
    if study.fit is not None and (scale != 1).any():
        size = "scaled by region" if np.ptp(scale) else _moved(float(scale.flat[0]))
        parts.append(f"transmission {size} after the data")
    for index, change in enumerate(study.spec.epidemic.changes):
        where = " in some regions" * bool(change.regions)
        for key in ("transmission", "severity"):
            if (factor := float(study.values.get(f"epidemic.changes.{index}.{key}", 1))) != 1:
                parts.append(f"{key} {_moved(factor)}{where} from {day_in(study, change.date)}")
    if parts:
        many = f"{len(parts)} changes of transmission or severity"
        yield f"It includes {joined(parts) if len(parts) <= _MOST_CHANGES else many}."


def _moved(factor: float) -> str:
    return f"{stated(round(abs(factor - 1), 3))} {'lower' if factor < 1 else 'higher'}"
