"""Notices about counts that were read without fault, and yet look wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxplan.calibration.signals import CUMULATIVE, FLOWS
from jaxplan.names import listing
from jaxplan.study.counts import Counts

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
