"""CSV and its relatives."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from jaxplan.errors import InputError
from jaxplan.study import limits
from jaxplan.study.names import printable
from jaxplan.study.tables.decoding import decode
from jaxplan.study.tables.header import SEARCHED_ROWS, Expects, likeness
from jaxplan.study.tables.margins import Row, is_figure, misfit, trim
from jaxplan.study.tables.origin import Origin
from jaxplan.study.tables.table import Table

# The tab comes first, so that a file of one column is not split at its decimal commas.
_SEPARATORS = "\t,;|"
_HEAD_BYTES = 1 << 20
_MOST_MISFITS = 1_000


class _Header(NamedTuple):
    likeness: tuple[int, int]
    separator: str
    cells: list[str]
    end: int


def read_delimited(origin: Origin, content: bytes, expects: Expects) -> Table:
    content = decode(origin.name, content, origin.file.encoding, origin.notices)
    head = content[:_HEAD_BYTES].split(b"\n")[: 2 * SEARCHED_ROWS]
    lines = [line.decode(errors="replace") for line in head]
    header = max(_candidates(lines, expects), key=lambda row: row.likeness)
    if not header.likeness[1]:
        raise InputError(origin.name, "the file is empty", "Export the table again.")
    separator, width = header.separator, _width(header, lines[header.end :])
    limits.COLUMNS.check(origin.name, width)
    limits.CELLS.check(origin.name, content.count(b"\n") * width)
    start = sum(len(line) + 1 for line in head[: header.end])
    headers = [cell.strip() for cell in header.cells + [""] * width][:width]
    blank = Table(origin, headers, pa.table({}), np.arange(0), separator=separator)
    return trim(*_parse(blank, content, start, header.end))


def _split(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The cells of the first record, and the number of lines that it takes."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        return next(reader, []), reader.line_num
    except csv.Error:
        return lines[:1], 1


def _candidates(lines: list[str], expects: Expects) -> Iterator[_Header]:
    declared = re.match(r'"?sep=([\t -~])', lines[0], re.IGNORECASE)
    if declared and declared[1] in '" ':
        declared = None
    yield _Header((0, 0), ",", [], 0)
    for index in range(bool(declared), min(len(lines), SEARCHED_ROWS)):
        for separator in declared[1] if declared else _SEPARATORS:
            cells, taken = _split(lines[index : index + 5], separator)
            yield _Header(likeness(cells, expects), separator, cells, index + taken)


def _width(header: _Header, lines: list[str]) -> int:
    """The cells in a row. The rows may end in separators that the header lacks, or the reverse."""
    named = max(index for index, cell in enumerate(header.cells) if cell.strip()) + 1
    rows = [_split([line], header.separator)[0] for line in lines]
    widths = {len(cells) for cells in rows if len(cells) >= named and any(map(is_figure, cells))}
    return min(widths) if widths and len(header.cells) not in widths else len(header.cells)


def _parse(table: Table, content: bytes, start: int, above: int) -> tuple[Table, list[Row]]:
    """The rows from byte `start` on. Those of another width come apart, for `trim` to judge."""
    separator = table.separator.encode()
    if b' "' in content:
        # Arrow sees a quote only at the very start of a cell.
        spaced = rb"(?<=[\n" + re.escape(separator) + rb']) +"'
        content, start = re.sub(spaced, b'"', content[start - 1 :]), 1
    if content.endswith(b"\n") and start < len(content):
        body = pa.py_buffer(content)[start:]
    else:
        content, start = content[start:] + b"\n", 0
        body = pa.py_buffer(content)
    cells, skipped = _read(table, body, above)
    records = np.array([record for record, _ in skipped], dtype=int)
    heights = np.ones(len(cells) + len(skipped), dtype=np.int32)
    regular = np.ones(len(heights), dtype=bool)
    regular[records] = False
    tall = content.count(b"\n", start) != len(heights) or _ends_open(cells)
    if tall:
        heights[regular] += sum(pc.count_substring(c, "\n").to_numpy() for c in cells.columns)
        heights[records] += np.array([text.count("\n") for _, text in skipped], dtype=np.int32)
    lines = np.cumsum(heights, dtype=np.int32) - heights + above + 1
    table = replace(table, cells=cells, lines=lines[regular])
    if tall:
        _refuse_open_quotes(table, np.flatnonzero(heights[regular] > 1))
    odd = [Row(lines[n], _split(text.split("\n"), table.separator)[0]) for n, text in skipped]
    return table, odd


def _ends_open(cells: pa.Table) -> bool:
    return len(cells) > 0 and cells.columns[-1][-1].as_py().endswith("\n")


def _read(table: Table, body: pa.Buffer, above: int) -> tuple[pa.Table, list[tuple[int, str]]]:
    names = [str(index) for index in range(len(table.headers))]
    skipped: list[tuple[int, str]] = []
    misfits: list[Row] = []

    def set_aside(row: Any) -> str:
        skipped.append((row.number - 1, row.text))
        if row.text.strip(f" \t{table.separator}"):
            misfits.append(Row(above + row.number, _split([row.text], table.separator)[0]))
        return "skip" if len(misfits) < _MOST_MISFITS else "error"

    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            # With threads, Arrow cannot number the rows that it sets aside.
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            pyarrow.csv.ParseOptions(
                delimiter=table.separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        if misfits:
            raise misfit(table, misfits[0]) from None
        cause = f"the rows cannot be told apart ({printable(str(error))[:80]})"
        raise InputError(table.origin.name, cause, "Look for a quote that is not closed.") from None
    return cells, skipped


def _refuse_open_quotes(table: Table, rows: np.ndarray) -> None:
    """A stray quote swallows the rows below it, and in an unused column nothing else would tell."""
    width = len(table.headers)
    for column, cells in enumerate(table.cells.take(rows).columns):
        for row, text in zip(rows, cells.to_pylist(), strict=True):
            pieces = re.split(f"[\n{re.escape(table.separator)}]", text)
            if "\n" in text and len(pieces) > width and any(map(is_figure, pieces[1:])):
                cause = "a quote opens here and swallows the lines below"
                raise InputError(table.at(row, column), cause, "Close the quote, or remove it.")
