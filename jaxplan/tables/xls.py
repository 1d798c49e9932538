"""The sheets of an old .xls workbook. xlrd loads one at a time, and pads no rows."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import xlrd

from jaxplan import limits
from jaxplan.tables.sheet import Marks, Merged, Sheet


def open_xls(name: str, content: bytes) -> tuple[list[Sheet], bool]:
    """The sheets, and whether their dates count from 1904."""
    limits.WORKBOOK_BYTES.check(name, len(content))
    options = {"on_demand": True, "ragged_rows": True, "formatting_info": True}
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options)
    sheets = [
        Sheet(title, partial(_rows, name, book, index), partial(_marks, book, index))
        for index, title in enumerate(book.sheet_names())
    ]
    return sheets, book.datemode == 1


def _rows(name: str, book: Any, index: int) -> Iterator[list[Any]]:
    for other in range(book.nsheets):
        if other != index:
            book.unload_sheet(other)
    sheet = book.sheet_by_index(index)
    limits.SHEET_CELLS.check(name, sheet.nrows * sheet.ncols)
    for row in range(sheet.nrows):
        cells = zip(sheet.row_types(row), sheet.row_values(row), strict=True)
        yield [_value(kind, value, book.datemode) for kind, value in cells]


def _value(kind: int, value: Any, datemode: int) -> Any:
    if kind == xlrd.XL_CELL_DATE and 1 <= value < 1e6:
        return xlrd.xldate_as_datetime(value, datemode)
    if kind == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[value]
    return bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value


def _marks(book: Any, index: int) -> Marks:
    ranges = book.sheet_by_index(index).merged_cells
    return Marks([Merged(range(top, end), range(left, right)) for top, end, left, right in ranges])
