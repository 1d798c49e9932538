"""Notices about counts and keys that were read without fault, and yet look wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxplan.calibration.signals import CUMULATIVE, FLOWS
from jaxplan.names import listing, locate
from jaxplan.study.counts import Counts
from jaxplan.study.schema import Spec

Grid = Float[np.ndarray, "days regions"]


def doubts(counts: Counts, population: Float[np.ndarray, " regions"]) -> Iterator[str]:
    for regions, sentence in _tests(counts, population):
        if regions.any():
            yield sentence.format(listing(np.array(counts.regions)[regions]))
    reported = np.any([~np.isnan(grid).all(axis=1) for grid in counts.values.values()], axis=0)
    dates = counts.dates[reported]
    for index in np.flatnonzero(np.diff(np.flatnonzero(reported)) > 300)[:1]:
        first, last = dates[index], dates[index + 1]
        yield f"Nothing is reported between {first:%Y-%m-%d} and {last:%Y-%m-%d}. Check the dates."


def _tests(counts: Counts, population: np.ndarray) -> Iterator[tuple[Any, str]]:
    """Which regions fail each test, and a sentence with a place for their names."""
    values = counts.values
    for signal, grid in values.items():
        above = (grid > population[None]).any(axis=0)
        yield (
            above,
            f"{signal} is above the population in {{}}. Check the column and the population.",
        )
        if signal in CUMULATIVE:
            rises, falls = _moves(grid)
            advice = f"If it counts each day anew, map it to {signal.replace('cumulative', 'new')}."
            daily = (falls >= 3) & (3 * falls >= rises)
            yield daily, f"{signal} falls so often in {{}} that it looks daily. {advice}"
        elif signal in FLOWS:
            rises, falls = _moves(grid)
            advice = f"If it is a running total, map it to {signal.replace('new', 'cumulative')}."
            advice = advice if signal != "admissions" else "Give new admissions, not their total."
            cumulative = (rises >= 9) & (30 * falls <= rises)
            yield (
                cumulative,
                f"{signal} hardly ever falls in {{}}, so it looks cumulative. {advice}",
            )
    for part in ("icu", "ward", "ventilated"):
        if part in values and "hospital" in values:
            advice = "hospital includes ICU: a count without ICU is ward."
            above = (values[part] > values["hospital"]).any(axis=0)
            yield above, f"{part} is above hospital on some days in {{}}. {advice}"


def _moves(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """How often each series rises and falls from one report to the next."""
    last = np.full(grid.shape[1], np.nan)
    rises, falls = np.zeros((2, grid.shape[1]), dtype=int)
    for day in grid:
        rises += day > last
        falls += day < last
        np.copyto(last, day, where=~np.isnan(day))
    return rises, falls


def compounded_changes(spec: Spec, regions: tuple[str, ...]) -> Iterator[str]:
    """Changes that read as a return towards normal. They are none, since factors compound."""
    varied = spec.sweep.vary if spec.sweep else {}
    for key in ("transmission", "severity"):
        level = np.ones(len(regions))
        for index, change in sorted(enumerate(spec.epidemic.changes), key=lambda x: x[1].date):
            where, factor = f"epidemic.changes.{index}.{key}", getattr(change, key)
            # Beside another factor that does act, a 1 only says that this one stays as it is.
            filler = factor == 1 and {change.transmission, change.severity} - {1, None}
            if key not in change.model_fields_set or factor is None or filler or where in varied:
                continue
            acts_on = locate(where, change.regions or regions, regions)
            before = max(level[acts_on], key=lambda x: abs(x - 1))
            level[acts_on] *= factor
            if abs(before - 1) > 0.02 and (before < factor <= 1 or before > factor >= 1):
                yield f"{where} = {factor:g} {_undoes_nothing(key, before, factor)}"


def _undoes_nothing(key: str, before: float, factor: float) -> str:
    remedy = f"To bring it to {factor:g} of normal, write {factor / before:.4g}." if before else ""
    return (
        f"does not undo the earlier changes, because changes compound: {key} was {before:.3g} of "
        f"normal, and is then {before * factor:.3g}. {remedy or 'Make the earlier factor above 0.'}"
    )
