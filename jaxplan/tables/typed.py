"""Tables whose cells have types already: DataFrames and Parquet."""

import datetime
import io
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxplan import limits
from jaxplan.errors import InputError
from jaxplan.names import printable
from jaxplan.tables.margins import trim
from jaxplan.tables.origin import Origin
from jaxplan.tables.table import Table, from_columns


def as_text(cell: Any) -> str:
    """A typed cell as text that can be read in one way only."""
    if isinstance(cell, str):
        return cell.encode(errors="replace").decode()
    if cell is None or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
        return ""
    if isinstance(cell, datetime.date):
        return f"{cell.year:04}-{cell.month:02}-{cell.day:02}"
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if not pd.api.types.is_number(cell) or isinstance(cell, bool | np.bool_):
        return str(cell)
    # The exponent keeps 1.234 from being taken for a thousand and more.
    text = str(cell).removesuffix(".0")
    return f"{text}e0" if "." in text and "e" not in text.lower() else text


def read_frame(origin: Origin, frame: pd.DataFrame) -> Table:
    limits.COLUMNS.check(origin.name, frame.shape[1])
    limits.CELLS.check(origin.name, frame.size)
    columns = [(as_text(header).strip(), cells) for header, cells in frame.items()]
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level)
        name = name or ("date" if isinstance(labels, pd.DatetimeIndex) else None)
        if name is not None and name not in frame.columns:
            columns.insert(0, (str(name), labels.to_series()))
    if not columns:
        raise InputError(origin.name, "the table has no columns", "Pass a table that has some.")
    cells = from_columns([_cells(series) for _, series in columns])
    return trim(
        Table(origin, [header for header, _ in columns], cells, np.arange(len(frame)), "row")
    )


def _cells(series: pd.Series) -> pa.Array:
    if series.dtype.kind in "iuf":
        kind = pa.float64() if series.dtype.kind == "f" else None
        return pa.array(series, from_pandas=True).cast(kind or pa.int64(), safe=False)
    try:
        codes, uniques = pd.factorize(series, use_na_sentinel=False)
    except TypeError:  # Cells that are lists cannot be hashed.
        codes, uniques = np.arange(len(series)), series
    texts = [as_text(cell) for cell in uniques]
    limits.UNPACKED_BYTES.check(str(series.name), np.array(list(map(len, texts)))[codes].sum())
    return pa.array(texts, pa.string()).take(codes)


def read_parquet(origin: Origin, content: bytes) -> Table:
    import pyarrow.parquet

    try:
        about = pyarrow.parquet.read_metadata(io.BytesIO(content))
        groups = [about.row_group(index) for index in range(about.num_row_groups)]
        limits.CELLS.check(origin.name, about.num_rows * about.num_columns)
        limits.UNPACKED_BYTES.check(origin.name, sum(group.total_byte_size for group in groups))
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content), read_dictionary=about.schema.names)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        cause = f"the Parquet file is damaged or cut off ({printable(str(error))[:80]})"
        raise InputError(origin.name, cause, "Write it again.") from None
    return read_frame(origin, frame)
