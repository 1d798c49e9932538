"""The sheets of an .xlsx workbook. openpyxl streams them, so a far-off cell costs no memory."""

import io
import re
import zipfile
from collections.abc import Iterable
from functools import partial
from typing import Any

import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from jaxplan.tables.sheet import Marks, Merged, Sheet

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb'<c r="([A-Z]+\d+)"([^>]*)>\s*<f\b(?:[^>]*/>|[^<]*</f>)\s*(?:<v ?/>|<v>([^<]*)</v>)?\s*</c>'
)


def open_xlsx(content: bytes) -> tuple[list[Sheet], bool]:
    """The sheets, and whether their dates count from 1904."""
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = [
        Sheet(s.title, partial(_rows, s), partial(_marks, content, s)) for s in book.worksheets
    ]
    return sheets, book.epoch.year == 1904


def _rows(sheet: Any) -> Iterable[Iterable[Any]]:
    sheet.reset_dimensions()  # Some writers declare a size that is too small.
    return sheet.iter_rows(values_only=True)


def _marks(content: bytes, sheet: Any) -> Marks:
    """From the XML itself, since openpyxl tells neither of these while it streams."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = _read(archive, sheet._worksheet_path)
        book = b"".join(_read(archive, n) for n in archive.namelist() if n.endswith("workbook.xml"))
    bounds: Any = (range_boundaries(text.decode()) for text in _MERGED.findall(xml))
    merged = [
        Merged(range(top - 1, end), range(left - 1, right)) for left, top, right, end in bounds
    ]
    formulas = _FORMULA.findall(xml) if b"<f" in xml else []
    # A program that cannot calculate writes no value, or else 0 and a request to calculate.
    asked = re.search(rb'fullCalcOnLoad="(1|true)"', book) is not None
    placeholders = asked and all(value in (b"", b"0") for *_, value in formulas)
    uncalculated = [
        coordinate_to_tuple(cell.decode())
        for cell, kind, value in formulas
        if placeholders or not (value or b't="str"' in kind)
    ]
    return Marks(merged, [(row - 1, column - 1) for row, column in uncalculated])


def _read(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)
