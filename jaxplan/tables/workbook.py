"""Excel workbooks."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa

from jaxplan import limits
from jaxplan.errors import InputError
from jaxplan.names import fold, listing, printable, quote, suggest
from jaxplan.tables.header import SEARCHED_ROWS, Expects, likeness
from jaxplan.tables.margins import trim
from jaxplan.tables.origin import Origin
from jaxplan.tables.table import Table, from_columns
from jaxplan.tables.typed import as_text

# openpyxl gives None for a formula that was never calculated, as it does for an empty cell.
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*</f>(<v ?/>|<v></v>)?</c>')


def read_workbook(origin: Origin, content: bytes, expects: Expects) -> Table:
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which we do not read.
            _inspect(origin, content)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            rows = list(_rows(origin, _choose(origin, book.worksheets, expects)))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        cause = f"the workbook is damaged ({printable(str(error))[:80]})"
        raise InputError(origin.name, cause, "Save it again as .xlsx, or as CSV.") from None
    if not any(rows):
        raise InputError(origin.name, "the sheet is empty", "Check the file and its sheet.")
    top = max(range(min(len(rows), SEARCHED_ROWS)), key=lambda i: likeness(rows[i], expects))
    columns = list(itertools.zip_longest(*rows[top:], fillvalue=""))
    cells = from_columns([pa.array(column[1:], pa.string()) for column in columns])
    lines = np.arange(top + 1, len(rows)) + 1
    return trim(Table(origin, [column[0].strip() for column in columns], cells, lines, "row"))


def _inspect(origin: Origin, content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
        limits.WORKBOOK_BYTES.check(origin.name, sum(part.file_size for part in parts))
        for part in parts:
            with archive.open(part) as member:
                if _UNCALCULATED.search(member.read(part.file_size)):
                    origin.notice(
                        "some formulas were never calculated, and are read as blank. "
                        "Open the workbook and save it."
                    )


def _rows(origin: Origin, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some writers declare a size that is too small.
    width = 1
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [as_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        limits.CELLS.check(origin.name, count * width)
        yield cells


def _choose(origin: Origin, sheets: list[Any], expects: Expects) -> Any:
    if (wanted := origin.file.sheet) is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(wanted):
                return sheet
        cause = f"{origin.name} has no sheet {quote(wanted)}"
        raise InputError(f"{origin.key}.sheet", cause, suggest(wanted, [s.title for s in sheets]))
    if len(sheets) == 1:
        return sheets[0]
    scores = [_score(origin, sheet, expects) for sheet in sheets]
    # A sheet with a column fewer may still be the one that was meant.
    likely = [s for s, score in zip(sheets, scores, strict=True) if score >= min(max(scores), 2)]
    if len(likely) > 1:
        cause = f"the table could be on any of the sheets {listing(s.title for s in likely)}"
        setting = origin.setting(f"sheet = {quote(likely[0].title)}")
        raise InputError(origin.name, cause, f"Choose one with {setting}.")
    origin.notice(f"of its {len(sheets)} sheets, {quote(likely[0].title)} was read.")
    return likely[0]


def _score(origin: Origin, sheet: Any, expects: Expects) -> int:
    head = itertools.islice(_rows(origin, sheet), SEARCHED_ROWS)
    return max((likeness(cells, expects)[0] for cells in head if cells), default=-1)
