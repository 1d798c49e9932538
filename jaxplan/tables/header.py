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
    return 0 if _is_data(filled[-8:]) else named + has_dates(filled), len(filled)


def _is_data(cells: Sequence[str]) -> bool:
    """A number follows a date. Such a row may hold a second date, or a word such as `icu`."""
    dated = list(map(is_date, cells))
    after = (c for n, c in enumerate(cells) if not dated[n] and any(dated[:n]))
    return any(re.fullmatch(r"-?\d[\d.,]*(e0)?", cell) for cell in after)


def has_dates(filled: Sequence[str]) -> bool:
    """A count such as 45000 is a spreadsheet's date too, so those have to step as dates do."""
    dates = list(filter(is_date, filled[-8:]))
    if len(dates) < 2 or not all(map(is_serial, dates)):
        return len(dates) >= 2
    steps = np.abs(np.diff([readings(text).day_first for text in dates]))
    return bool(((steps >= 1) & (steps <= 31)).all())
