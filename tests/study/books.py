"""Workbooks of each format from rows of cells. `merged` has (top, left, bottom, right) from 0."""

import datetime
import io
import struct
import zipfile
from xml.sax.saxutils import escape

import openpyxl
from openpyxl.utils.datetime import CALENDAR_MAC_1904


def xlsx(rows, merged=(), from_1904=False):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904 if from_1904 else book.epoch
    for row in rows:
        book.active.append(row)
    for top, left, bottom, right in merged:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def ods(rows, merged=(), from_1904=False, more=""):
    spans = {
        (a, b): f' table:number-rows-spanned="{c - a + 1}"'
        f' table:number-columns-spanned="{d - b + 1}"'
        for a, b, c, d in merged
    }

    def cell(value, span):
        if value in (None, ""):
            return "<table:table-cell/>"
        if isinstance(value, str):
            body = f'"string"><text:p>{escape(value)}</text:p></table:table-cell>'
        elif isinstance(value, datetime.date):
            body = f'"date" office:date-value="{value:%Y-%m-%d}"/>'
        else:
            body = f'"float" office:value="{value}"/>'
        return f"<table:table-cell{span} office:value-type={body}"

    lines = (
        "".join(cell(value, spans.get((r, c), "")) for c, value in enumerate(row or [""]))
        for r, row in enumerate(rows)
    )
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    epoch = '<table:null-date table:date-value="1904-01-01"/>' * from_1904
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content><office:body><office:spreadsheet>{epoch}"
            f'<table:table table:name="Sheet">{body}{more}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return saved.getvalue()


def xls(rows, merged=(), from_1904=False):
    """BIFF8 records, in a compound file of one stream. A date is written as its serial number."""

    def record(kind, form="", *values, tail=b""):
        body = struct.pack(f"<{form}", *values) + tail
        return struct.pack("<HH", kind, len(body)) + body

    def cell(r, c, value):
        if isinstance(value, str):
            return record(0x204, "4HB", r, c, 0, len(value), 1, tail=value.encode("utf-16-le"))
        if isinstance(value, datetime.date):
            value = value.toordinal() - datetime.date(1899, 12, 30).toordinal()
        return record(0x203, "3Hd", r, c, 0, value)

    head = record(0x809, "2H12x", 0x600, 5) + record(0x22, "H", from_1904)
    head += record(0x85, "I4B", len(head) + 21, 0, 0, 5, 0, tail=b"Sheet") + record(0xA)
    cells = [(r, c, v) for r, row in enumerate(rows) for c, v in enumerate(row)]
    body = [cell(*each) for each in cells if each[-1] not in (None, "")]
    body += [record(0xE5, "5H", 1, a, c, b, d) for a, b, c, d in merged]
    return _compound(head + record(0x809, "2H12x", 0x600, 16) + b"".join(body) + record(0xA))


def _compound(stream):
    stream = stream.ljust(max(4096, -(-len(stream) // 512) * 512), b"\0")
    sectors, end = len(stream) // 512, -2
    tables = sectors // 126 + 1
    chain = [*range(1, sectors), end, end, *[-3] * tables]

    def entry(name, kind, child, start, size):
        text = name.encode("utf-16-le")
        return struct.pack(
            "<64sHBB3i36xiQ", text, len(text) + 2, kind, 1, -1, -1, child, start, size
        )

    directory = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, -1, 0, len(stream))
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x9i", 62, 3, 0xFFFE, 9, 6, 0, tables, sectors, 0, 4096, end, 0, end, 0
    )
    header += struct.pack(f"<{tables}i", *range(sectors + 1, sectors + 1 + tables))
    fat = struct.pack(f"<{len(chain)}i", *chain).ljust(512 * tables, b"\xff")
    return header.ljust(512, b"\xff") + stream + directory.ljust(512, b"\0") + fat
