"""What surrounds the rows of a table: empty rows, units under the header and notes below."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxplan.errors import InputError
from jaxplan.names import fold, quote
from jaxplan.tables.dates import is_date
from jaxplan.tables.table import Table

TOTAL = re.compile(r"(grand |sub)?totale?s?|all|sum|overall|gesamt|all (ages|regions)")

_MOST_NOTES = 200
_NUMBER = re.compile(r"[-+<]?[\d.,]*\d[\d.,'\s]*(e[-+]?\d+)?", re.IGNORECASE)
_CREDIT = re.compile(
    r"\W*(©|(data )?(sources?|notes?|fonte|quelle|fuente) ?:|"
    r"(last )?(updated?|generated|exported|downloaded|retrieved)\b)",
    re.IGNORECASE,
)
_REMARK = re.compile(r"^[*#†‡(\[`]|\w:(\s|$)")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell.strip() for cell in self.cells if cell.strip()]


def is_figure(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.strip())) or is_date(text)


def misfit(table: Table, row: Row) -> InputError:
    cause = f"this row has {len(row.cells)} cells where the table has {len(table.headers)}"
    remedy = "Mend the row. A cell that holds the separator, such as 3,415, needs quotes."
    return InputError(f"{table.origin.name}, line {row.line}", cause, remedy)


def trim(table: Table, odd: Sequence[Row] = ()) -> Table:
    """The rows that hold data. `odd` has those that did not fit the header's width."""
    table = table.keep(~_rows_equal(table, [""] * len(table.headers)))
    if (again := _rows_equal(table, table.headers)).any():
        table = replace(table.keep(~again), seams=table.lines[again].tolist())
    odd = [row for row in odd if row.filled]
    notes = _notes(table, odd) + _units(table)
    notes += [row for row in odd if row.filled[0].startswith("#") and not is_figure(row.filled[-1])]
    skipped = {row.line for row in notes}
    for row in odd:
        if row.line not in skipped:
            raise misfit(table, row)
    if notes:
        first = min(notes)
        more = f" and {len(skipped) - 1} more were" if len(skipped) > 1 else " was"
        table.origin.notice(
            f"{table.unit} {first.line} ({quote(first.filled[0])}){more} skipped as a note."
        )
        table = table.keep(~np.isin(table.lines, list(skipped)))
    if not len(table):
        cause = f"there are no rows under the header ({quote(' '.join(table.headers))})"
        raise InputError(table.origin.name, cause, "Export the table again.")
    _refuse_overflow(table)
    return table


def _rows_equal(table: Table, texts: Sequence[str]) -> np.ndarray:
    equal = np.ones(len(table), dtype=bool)
    for column, text in enumerate(texts):
        cells = table.cells.column(column)
        if not pa.types.is_string(cells.type):
            equal &= cells.is_null().to_numpy() & (not text)
        elif column == 0:  # It nearly always has a role, so this work is needed anyway.
            index = pc.equal(table.distinct(0).texts, text).to_numpy(False)
            equal &= index[table.distinct(0).codes] if index.any() else False
        else:
            equal[equal] = pc.equal(pc.utf8_trim_whitespace(cells.filter(equal)), text).to_numpy()
        if not equal.any():
            break
    return equal


def _row(table: Table, index: int) -> Row:
    return Row(table.lines[index], [table.text(index, i) for i in range(len(table.headers))])


def _units(table: Table) -> list[Row]:
    """Without a date column, only plain signs tell a row of units from a damaged row."""
    if not len(table):
        return []
    row = _row(table, 0)
    if any(map(is_figure, row.cells)) or re.search(r"\d{4}", str(row.cells)):
        return []
    plain = (table.headers[0] and not row.cells[0]) or all(cell[0] in "-([#" for cell in row.filled)
    return [row] if plain or table.find("date") is not None else []


def _notes(table: Table, odd: Sequence[Row]) -> list[Row]:
    """The last rows, as far as they read as notes. An empty row above them lowers the bar."""
    date, waiting, index = table.find("date"), list(odd), len(table) - 1
    tail: list[Row] = []
    above = 0
    while (waiting or index >= 0) and len(tail) < _MOST_NOTES:
        if waiting and (index < 0 or waiting[-1].line > table.lines[index]):
            row = waiting.pop()
        else:
            row, index = _row(table, index), index - 1
        above = row.line
        if not _is_note(row, date, apart=True):
            break
        tail.insert(0, row)
    start = 0
    for position, row in enumerate(tail):
        if row.line > above + 1 + position:
            break
        start = start if _is_note(row, date, apart=False) else position + 1
    return tail[start:]


def _is_note(row: Row, date: int | None, apart: bool) -> bool:
    first = row.filled[0]
    if date is not None:
        dated = row.cells[date].strip() if date < len(row.cells) else ""
        if is_date(dated) and not _CREDIT.match(first):
            return False
        undated = not re.search(r"\d", dated)
        if _words(dated) >= 3 or (undated and TOTAL.fullmatch(fold(first))):
            return True
        if undated and dated == first and not any(map(is_figure, row.filled)):
            return True
    if _CREDIT.match(first):
        return True
    if any(map(is_figure, row.filled)):
        return first.endswith(":") or (apart and _words(first) >= 6)
    return bool(_REMARK.search(first)) or _words(first) >= (1 if apart else 4)


def _words(text: str) -> int:
    return len(re.findall(r"[^\W\d_]{2,}", text))


def _refuse_overflow(table: Table) -> None:
    """Figures beyond the last header mean that an unquoted separator has shifted the row."""
    if not table.separator:
        return
    for column in reversed(range(len(table.headers))):
        if table.headers[column]:
            break
        texts, codes = table.distinct(column)
        figures = np.array([is_figure(text) for text in texts.to_pylist()])[codes]
        if figures.any():
            where, cause = table.at(int(figures.argmax())), "this row runs past the last header"
            remedy = "Put quotes round a cell such as 3,415. If none was split, add a header."
            raise InputError(where, cause, remedy)
