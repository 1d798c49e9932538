"""Several tables in one file, one below the other."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from jaxplan.errors import InputError
from jaxplan.names import fold, quote
from jaxplan.tables.dates import is_date, is_serial
from jaxplan.tables.header import Expects, has_dates, likeness
from jaxplan.tables.margins import is_figure
from jaxplan.tables.origin import Origin

_TITLE_ROWS = 4

Cells = Callable[[int], Sequence[str]]


class Start(NamedTuple):
    """The rows of a table's header and of its title, counted from 0."""

    header: int
    top: int
    title: str


def choose_rows(
    origin: Origin, cells: Cells, likeliest: int, others: Iterable[int], expects: Expects
) -> tuple[int, int | None]:
    """The row of the chosen table's header, and the row before which the table ends.

    Args:
        cells: those of a row that are not blank. There are none beyond the end.
        likeliest: the row that looks most like a header.
        others: rows that repeat it, or that follow an empty row or a title.
    """
    like = cells(likeliest)
    headers = {likeliest, *(row for row in others if _heads(cells, row, like, expects))}
    starts = [_start(cells, header) for header in sorted(headers)]
    # Files that were joined, and printed pages, repeat their header and at most their title.
    continued = all(cells(s.header) == like and s.title in ("", starts[0].title) for s in starts)
    if origin.file.table is None and continued:
        return starts[0].header, None
    labels = [(s.title or ", ".join(cells(s.header)), s.header + 1) for s in starts]
    index = choose(origin, [title for title, _ in labels], [f" on row {n}" for _, n in labels])
    return starts[index].header, starts[index + 1].top if index + 1 < len(starts) else None


def choose(origin: Origin, titles: Sequence[str], places: Sequence[str]) -> int:
    """The position of the table that `table` names by its number, or by words of its title."""
    wanted = origin.file.table
    found = list(range(len(titles)))
    if wanted is not None and wanted.isdecimal():
        found = [index for index in found if str(index + 1) == fold(wanted)]
    elif wanted is not None:
        exact = [index for index in found if fold(wanted) == fold(titles[index])]
        found = exact or [index for index in found if fold(wanted) in fold(titles[index])]
    if len(found) == 1:
        return found[0]
    shown = [f"{n + 1} is {quote(titles[n])}{places[n]}" for n in range(min(len(titles), 12))]
    cause = f"there are {len(titles)} tables" if len(titles) > 1 else "there is one table"
    if wanted is not None:
        cause = f"table = {quote(wanted)} does not name one table, and {cause}"
    remedy = f"Choose one with {origin.setting('table = NUMBER')}."
    raise InputError(origin.name, f"{cause}: {'; '.join(shown)}", remedy)


def _heads(cells: Cells, row: int, like: Sequence[str], expects: Expects) -> bool:
    """Whether the row is a header of the same kind as `like`, with figures under it."""
    filled = cells(row)
    figures = list(filter(is_figure, filled))
    if has_dates(like):
        dates = {text for text in figures if not is_serial(text) or text in like}
        similar = len(dates) >= 2 and all(map(is_date, figures))
    elif len(filled) >= 2 and set(map(fold, figures)) <= set(map(fold, like)):  # Such as codes.
        enough = min(max(likeness(like, expects)[0], 1), 2)
        shaped = filled[0] == like[0] and len(filled) == len(like)
        shared = len({*filled} & {*like}) > max(len(like) / 2, 1)
        similar = shaped or shared or likeness(filled, expects)[0] >= enough
    else:
        similar = False
    below = (cell for index in (row + 1, row + 2) for cell in cells(index)[1:])
    return (similar or filled == like) and any(map(is_figure, below))


def _start(cells: Cells, header: int) -> Start:
    for row in range(header - 1, max(header - 1 - _TITLE_ROWS, -1), -1):
        if filled := cells(row):
            titled = len(filled) == 1 or (len(filled) == 2 and filled[0].endswith(":"))
            return Start(header, row, " ".join(filled)) if titled else Start(header, header, "")
    return Start(header, header, "")
