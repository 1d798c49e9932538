"""Writing files so that they appear whole or not at all, and so that text stays text."""

import csv
import io
import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from jaxplan.errors import InputError

FORMAT = 1
Content: TypeAlias = pd.DataFrame | Mapping[str, Any] | str | bytes

# A spreadsheet would run a cell that starts so. An apostrophe in front keeps it text.
_FORMULA = r"^([=+\-@\t\r])"


def require_writable(folder: str | os.PathLike[str]) -> None:
    """Fail before the work is done, and without making the folder."""
    try:
        path = Path(folder).absolute()
        nearest = next(parent for parent in (path, *path.parents) if parent.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise unwritable(folder, error) from None


def write_files(
    folder: str | os.PathLike[str], files: Mapping[str, Content], outdated: Iterable[str] = ()
) -> list[Path]:
    """Write all the files aside, and only then move them into place. Tables become CSV."""
    folder = Path(folder)
    for name in files:
        if (folder / name).is_dir():
            raise InputError(str(folder / name), "this is a folder", "Move it, or write elsewhere.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as aside:
            for name, content in files.items():
                with Path(aside, name).open("wb") as file:
                    _write(content, file)
            for name in files:
                Path(aside, name).replace(folder / name)
        for name in outdated:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None
    return [folder / name for name in files]


def unwritable(folder: str | os.PathLike[str], error: OSError) -> InputError:
    cause = f"cannot write here ({error.strerror or error})"
    return InputError(os.fspath(folder), cause, "Choose another folder with --out.")


def _write(content: Content, file: BinaryIO) -> None:
    if isinstance(content, pd.DataFrame):
        write_csv(content, file)
    elif isinstance(content, Mapping):
        file.write(
            json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False).encode() + b"\n"
        )
    else:
        file.write(content.encode() if isinstance(content, str) else content)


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
