"""A table as CSV, in which text stays text."""

import csv
import io
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

# A spreadsheet would run a cell that starts so. An apostrophe in front keeps it text.
_FORMULA = r"^([=+\-@\t\r])"


def write_csv(frame: pd.DataFrame, file: BinaryIO) -> None:
    """UTF-8, ISO dates, and numbers that read back exactly. Arrow is far faster than pandas."""
    table = pa.Table.from_pandas(frame, preserve_index=False)
    columns = [_cells(column) for column in table.columns]
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(
        _cells(pa.array(table.column_names)).to_pylist()
    )
    file.write(header.getvalue().encode())
    quoted = any(
        pc.any(pc.match_substring_regex(column.unique(), '[",\r\n]')).as_py()
        for column in columns
        if _is_text(column)
    )
    options = pyarrow.csv.WriteOptions(
        include_header=False, quoting_style="needed" if quoted else "none"
    )
    pyarrow.csv.write_csv(pa.table(columns, names=table.column_names), file, options)


def _cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.date32())
    if _is_text(column) and pc.any(pc.match_substring_regex(column.unique(), _FORMULA)).as_py():
        return pc.replace_substring_regex(column, _FORMULA, r"'\1")
    return column


def _is_text(column: pa.ChunkedArray) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
