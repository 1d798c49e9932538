"""Finding the header under whatever stands above it."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from jaxplan.tables.dates import is_date, is_serial, readings

SEARCHED_ROWS = 100

Expects = Callable[[str], bool]


def likeness(cells: Sequence[str], expects: Expects) -> tuple[int, int]:
    """How much a row looks like the header: first by the names that we expect, then by width."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    named = sum(map(expects, {*filled[:200]}))
    return named + has_dates(filled), len(filled)


def has_dates(filled: Sequence[str]) -> bool:
    """A count such as 45000 is a spreadsheet's date too, so those have to step as dates do."""
    dates = list(filter(is_date, filled[-8:]))
    after = filled[-8:][filled[-8:].index(dates[0]) :] if dates else []
    if any(re.fullmatch(r"-?[\d.,]+(e0)?", text) for text in after if text not in dates):
        return False  # A row of data with two dates, such as those of a report and of its revision.
    if len(dates) < 2 or not all(map(is_serial, dates)):
        return len(dates) >= 2
    steps = np.abs(np.diff([readings(text).day_first for text in dates]))
    return bool(((steps >= 1) & (steps <= 31)).all())
