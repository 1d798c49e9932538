"""JSON: a list of records, a record a line, or such a list somewhere inside an object."""

import collections
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from jaxplan import limits
from jaxplan.errors import InputError
from jaxplan.tables.decoding import decode
from jaxplan.tables.margins import trim
from jaxplan.tables.origin import Origin
from jaxplan.tables.stacked import choose
from jaxplan.tables.table import Table, from_columns
from jaxplan.tables.typed import as_text

Record = dict[str, Any]

_SPACE = re.compile(r"\s*")


def is_json(content: bytes) -> bool:
    head = content[:2000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return re.match(rb'(\[\s*)?\{\s*"|\[\s*\[\s*"|\[\s*\]\s*$', head) is not None


def read_records(origin: Origin, content: bytes) -> Table:
    limits.JSON_BYTES.check(origin.name, len(content))
    text = decode(origin.name, content, origin.file.encoding, origin.notices).decode()
    try:
        tables = dict(_tables(_parse(text), ""))
        if not tables:
            remedy = 'Give a list such as [{"date": "2020-03-31", "value": 7}], or a CSV file.'
            raise InputError(origin.name, "this JSON holds no list of records", remedy)
        records = list(tables.values())[choose(origin, list(tables), [""] * len(tables))]
        records = [dict(_flat(record, "")) for record in records]
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        cause = f"the JSON is damaged or cut off ({str(error)[:80]})"
        raise InputError(origin.name, cause, "Download or save it again.") from None
    paths = list(dict.fromkeys(path for record in records for path in record))
    limits.COLUMNS.check(origin.name, len(paths))
    limits.SHEET_CELLS.check(origin.name, len(paths) * len(records))
    columns = [pa.array([as_text(r.get(path)) for r in records], pa.string()) for path in paths]
    lines = np.arange(len(records)) + 1
    return trim(Table(origin, _headers(paths), from_columns(columns), lines, "record"))


def _parse(text: str) -> Any:
    decoder, values, position = json.JSONDecoder(), [], 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        value, position = decoder.raw_decode(text, position)
        values.append(value)
    return values[0] if len(values) == 1 else values


def _tables(node: Any, path: str) -> Iterator[tuple[str, list[Record]]]:
    if _all(node, dict) and any(node):
        yield path, node
    elif _all(node, list) and _all(node[0], str) and not path:
        yield path, [dict(zip(node[0], row, strict=True)) for row in node[1:]]
    elif not isinstance(node, dict):
        return
    elif _all(node.get("columns"), str) and _all(node.get("data"), list):
        yield path, [dict(zip(node["columns"], row, strict=True)) for row in node["data"]]
    elif _are_columns(list(node.values())):
        yield path, [dict(zip(node, row, strict=True)) for row in zip(*node.values(), strict=True)]
    else:
        # These describe the columns of the records beside them.
        described = ("fields", "schema") if node.keys() & {"data", "features", "records"} else ()
        for name in (name for name in node if name not in described):
            yield from _tables(node[name], f"{path}.{name}".removeprefix("."))


def _all(node: Any, kind: type) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, kind) for item in node)


def _are_columns(values: list[Any]) -> bool:
    lists = len(values) > 1 and _all(values, list) and len(set(map(len, values))) == 1
    return lists and all(values) and not any(isinstance(v[0], dict | list) for v in values)


def _flat(record: Record, path: str) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{path}{name}.")
        else:
            yield f"{path}{name}", value


def _headers(paths: list[str]) -> list[str]:
    """`attributes.date` is headed `date`, since every record of a map service is wrapped so."""
    short = [re.sub(r"^(attributes|properties|fields)\.", "", as_text(path)) for path in paths]
    times = collections.Counter(short)
    return [name if times[name] == 1 else as_text(p) for name, p in zip(short, paths, strict=True)]
