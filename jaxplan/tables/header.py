"""Finding the header under whatever stands above it."""

from collections.abc import Callable, Sequence

from jaxplan.tables.dates import is_date

SEARCHED_ROWS = 100

Expects = Callable[[str], bool]


def likeness(cells: Sequence[str], expects: Expects) -> tuple[int, int]:
    """How much a row looks like the header: first by the names that we expect, then by width."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    named = sum(map(expects, {*filled[:200]}))
    dated = sum(map(is_date, filled[-8:])) >= 2
    return named + dated, len(filled)
