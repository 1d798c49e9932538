"""What the forecast assumes about the spread of the epidemic."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxplan.report.words import day_in, joined, stated

if TYPE_CHECKING:
    from jaxplan.analysis.plan import Plan

_SAME = 0.03  # A change in R that is not worth telling.
_MOST_CHANGES = 2


def reproduction(forecast: pd.DataFrame) -> pd.Series:
    """R by date over all regions, each counted by its infected."""
    weights = (forecast["exposed"] + forecast["mild"]).clip(lower=1e-30)
    dates = forecast["date"]
    return (forecast["rt"] * weights).groupby(dates).sum() / weights.groupby(dates).sum()


def assumed(plan: "Plan") -> Iterator[str]:
    study, fit = plan.study, plan.study.fit
    if plan.forecast is None or (study.variants is not None and fit is None):
        return
    r = reproduction(plan.forecast)
    if fit is not None and len(r := r[r.index > fit.last_date]) < 2:
        return
    first, low, last = r.iloc[0], r.min(), r.iloc[-1]
    subject = "R, the number that each case infects,"
    if np.ptp(r) < _SAME:
        yield f"{subject} stays near {r.mean():.2f}."
    else:
        turn = r.idxmin() if min(first, last) - low >= _SAME else r.idxmax()
        turns = abs(r[turn] - first) >= _SAME and abs(r[turn] - last) >= _SAME
        via = f"{r[turn]:.2f} on {day_in(study, turn)} and " * bool(turns)
        end = f"{via}{last:.2f} at the end"
        yield f"{subject} goes from {first:.2f} on {day_in(study, r.index[0])} to {end}."
    if fit is None:
        yield "Nobody changes their behaviour, so only immunity slows the spread" + (
            ", beside the study's own changes." if study.spec.epidemic.changes else "."
        )
    elif first > 1 and low < first - _SAME:
        yield "That counts on people and governments responding, as in past waves."
    yield from _changes(plan)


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
