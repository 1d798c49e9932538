"""A study as a run used it, kept so that it can be planned again once its files have changed.

The keys go into a JSON document, with every override applied. A key that was read from a table has
its numbers there. What is too large for that goes into an archive of arrays, with the fit. The
study is restored from those two alone: no file is opened and no address is fetched.
"""

import copy
import dataclasses
import io
import json
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxplan.fields import Section
from jaxplan.keys import CENTRE, Key
from jaxplan.study.counts import Counts
from jaxplan.study.document import validate
from jaxplan.study.load import load_study
from jaxplan.study.lookup import entries
from jaxplan.study.overrides import Draft
from jaxplan.study.patients import GivenPatients
from jaxplan.study.readers.futures import Demand, Forecast
from jaxplan.study.stock import as_inventory
from jaxplan.study.study import LOT_BOOKS, Study
from jaxplan.tables.file import AlreadyRead, File
from jaxplan.transport.network import Routes

Arrays = dict[str, np.ndarray]
ARCHIVE = "plan-inputs.npz"
_PARTS = ("central", "regional", "probability", "levels")
_ADDRESS = re.compile(r'(?<=")https://(?:[^/"\\]*@)?([^?#"\\]*)(?:[^"\\]|\\.)*', re.IGNORECASE)


def resolved(study: Study) -> dict[str, Any]:
    """The keys that the study sets, and by dotted name the numbers that it leaves unset."""
    keys = study.spec.model_dump(exclude_unset=True, exclude_none=True, warnings=False)
    start, end = study.dates[[0, -1]].strftime("%Y-%m-%d")
    keys = json.loads(as_text(keys | {"horizon": {"start": start, "end": end}}))
    defaults = {}
    for key, _ in entries(study.spec):
        value, written = study.values.get(key.name), field_at(keys, key.name)
        if value is None or value.ndim > 1:
            continue
        if written is None and (not value.ndim or _is_the_fits(study, key)):
            defaults[key.name] = _as_written(study, key, value)
        else:
            put(keys, key.name, _as_written(study, key, value))
    return {"study": keys, "defaults": defaults}


def as_text(value: Any) -> str:
    """A key's value as JSON. Results are passed on, so an address loses its password and query."""
    return _ADDRESS.sub(r"https://\1", json.dumps(value, default=_plain, ensure_ascii=False))


def _is_the_fits(study: Study, key: Key) -> bool:
    field = key.name.removeprefix("epidemic.")
    if study.fit is None or field not in study.fit.disease:
        return False
    return np.array_equal(study.values[key.name], study.fit.disease[field])


def _as_written(study: Study, key: Key, value: np.ndarray) -> Any:
    if value.ndim and "regions" in key.axes:
        return dict(zip((*study.regions, "centre"), value.tolist(), strict=False))
    return value.tolist()


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return "DataFrame"
    return value.tolist() if hasattr(value, "tolist") else str(value)


def archive(study: Study, extra: Arrays | None = None) -> bytes:
    """The fit, and what was read from every table that the study names."""
    arrays: dict[str, Any] = {"region names": np.array(study.regions)} | (extra or {})
    arrays |= {f"key {name}": value for name, value in study.values.items() if value.ndim > 1}
    arrays |= _forecast_arrays("", study.patients, study.demand)
    if study.fit is not None:
        arrays["fit json"] = np.frombuffer(study.fit.to_json().encode(), np.uint8)
    if (counts := study.counts) is not None:
        arrays["reported dates"] = counts.dates.to_numpy()
        for part in ("values", "period", "trusted"):
            arrays |= {f"{part} {signal}": each for signal, each in getattr(counts, part).items()}
    for name, roads in study.roads.items():
        arrays[f"arrivals {name}"] = roads.arrivals if roads.arrivals.any() else np.zeros((0, 0))
        if isinstance(roads.routes, Routes):
            arrays[f"routes {name}"] = np.array(roads.routes, float)
    if study.lots:
        lots = as_inventory(study)
        arrays |= {f"lots {c}": lots[c].to_numpy(str) for c in ("item", "place")}
        arrays |= {f"lots {c}": lots[c].to_numpy() for c in ("quantity", "expires")}
    for name, due in study.on_order.items():
        arrays[f"on order {name}"] = due.reindex(study.dates, fill_value=0).to_numpy(float)
    for book in LOT_BOOKS:
        for name, rows in getattr(study, book).items():
            text = {"place": rows["place"].to_numpy(str).dtype}
            arrays[f"{book} {name}"] = rows.to_records(index=False, column_dtypes=text)
    over, variants = getattr(study.spec.uncertainty, "over", ""), study.variants
    if study.scenarios is not None and over == "sweep":
        arrays |= {f"sweep {key}": each.to_numpy(float) for key, each in study.scenarios.items()}
    if variants is not None and over == "scenarios":
        arrays |= {f"scenarios {key}": each for key, each in variants.values.items()}
        for index in range(len(variants)):
            patients = variants.patients[index] if variants.patients else None
            demand = {name: each[index] for name, each in variants.demand.items()}
            arrays |= _forecast_arrays(f"scenario {index} ", patients, demand)
    np.savez(file := io.BytesIO(), **{k: each for k, each in arrays.items() if each is not None})
    return file.getvalue()


def _forecast_arrays(
    prefix: str, patients: GivenPatients | None, demand: Mapping[str, Demand]
) -> dict[str, Any]:
    kinds = {"forecast": {} if patients is None else by_signal(patients), "own": demand}
    return {
        f"{prefix}{kind} {part} {name}": getattr(each, part)
        for kind, named in kinds.items()
        for name, each in named.items()
        for part in _PARTS
    }


def by_signal(patients: GivenPatients) -> dict[str, Demand]:
    regional, odds = patients.regional or {}, (patients.probability, patients.levels)
    return {s: Demand(each, regional.get(s), *odds) for s, each in patients.central.items()}


def as_forecast(name: str, own: Demand, end: pd.Timestamp, regions: Sequence[str]) -> Forecast:
    """As its reader would give it, from its arrays for the days up to `end`."""
    dates = pd.date_range(end=end, periods=len(own.central), unit="us")
    parts = {part: getattr(own, part) for part in _PARTS}
    return Forecast(name, "value", False, dates, tuple(regions), **parts, made=None, ahead=dates)


def _path(document: Mapping[str, Any], name: str) -> list[str]:
    """A resource's name may hold dots."""
    for resource in sorted(document.get("resources", ()), key=len, reverse=True):
        if name.startswith(prefix := f"resources.{resource}."):
            return ["resources", resource, *name.removeprefix(prefix).split(".")]
    return name.split(".")


def field_at(document: Mapping[str, Any], name: str) -> Any:
    node: Any = document
    for part in _path(document, name):
        node = node[int(part)] if isinstance(node, list) else (node or {}).get(part)
    return node


def put(document: dict[str, Any], name: str, value: Any) -> None:
    node: Any = document
    *sections, last = _path(document, name)
    for part in sections:
        node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
    node[last] = value


def restored_keys(keys: Mapping[str, Any], arrays: Arrays) -> dict[str, Any]:
    """The study's document, with its tables from the archive in place of its files.

    The fit stands in place of the data. Keys that no output depends on are left out.
    """
    document, regions = copy.deepcopy(dict(keys)), arrays["region names"].tolist()
    dates = pd.date_range(document["horizon"]["start"], document["horizon"]["end"], unit="us")
    over = document.get("uncertainty", {}).get("over")
    for section in {"data", "fit", "sweep", "scenarios"} - {over if over != "fit" else None}:
        document.pop(section, None)
    document.pop("catalogue", None)  # Its rows are among the resources.
    document["inventory"] = (
        [{"file": pd.DataFrame(lots)}] if (lots := part_of(arrays, "lots")) else []
    )
    for name, values in part_of(arrays, "key").items():
        put(document, name, long_table("value", values, dates, regions))
    for name, forecast in _forecasts(_of_format_1(arrays) | arrays, dates, regions):
        put(document, name, forecast)
    for name, resource in document["resources"].items():
        resource.pop("items", None)
        if f"arrivals {name}" not in arrays:  # Format 1 sized every purchase without its roads.
            resource.pop("transport", None)
        elif "transport" in resource:
            resource["transport"] |= _road_tables(name, arrays, dates, regions)
    if rows := part_of(arrays, "sweep"):
        document["sweep"]["table"] = pd.DataFrame(rows)
    for index, scenario in enumerate(document.get("scenarios", {}).values()):
        scenario["set"] = _settings(scenario.get("set", {}), document, index, arrays)
    return document


def restore(document: Mapping[str, Any], arrays: Arrays) -> Study:
    """The study that `restored_keys` gave.

    Raises:
        ValueError: if it would have to read a file, as with a `[forecast]` of format 1.
    """
    draft = Draft(document)
    settings = [scenario["set"] for scenario in document.get("scenarios", {}).values()]
    for each in [dict[str, Any](), *settings]:
        spec = validate(draft.updated(each.items()).document)
        if names := [*_files_named(spec), *filter(None, [spec.fit])]:
            raise ValueError(f"the folder does not hold {names[0]}")
    if "fit json" in arrays:
        with tempfile.TemporaryDirectory() as folder:
            (fit := Path(folder, "fit.json")).write_bytes(arrays["fit json"].tobytes())
            study = load_study({**document, "fit": fit})
    else:
        study = load_study(document)
    due = {name: pd.Series(v, study.dates) for name, v in part_of(arrays, "on order").items()}
    books: dict[str, Any] = {
        book: {name: pd.DataFrame(rows) for name, rows in part_of(arrays, book).items()}
        for book in LOT_BOOKS
    }
    return dataclasses.replace(study, on_order=due, **books)


def _files_named(value: Any) -> Iterator[str]:
    if isinstance(value, File):
        yield from [value.file] if isinstance(value.file, str) else []
    elif isinstance(value, Section | dict | tuple):
        for each in value if isinstance(value, tuple) else dict(value).values():
            yield from _files_named(each)


def _of_format_1(arrays: Arrays) -> Arrays:
    """It kept a demand file's draws or else its one forecast, and no central one beside draws."""
    found = {}
    for name, values in part_of(arrays, "demand").items():
        found[f"own central {name}"] = values
        if values.ndim == 3:
            odds = arrays.get(f"probability {name}")
            found[f"own central {name}"] = np.average(values, axis=0, weights=odds)
            found[f"own regional {name}"] = values
            found |= {} if odds is None else {f"own probability {name}": odds}
    return found


def _forecasts(
    arrays: Arrays, dates: pd.DatetimeIndex, regions: Sequence[str]
) -> Iterator[tuple[str, dict]]:
    """`[forecast]` and each resource's `demand`, by key."""

    def stored(kind: str) -> Iterator[tuple[str, Forecast]]:
        for name in part_of(arrays, f"{kind} central"):
            parts: Any = (arrays.get(f"{kind} {part} {name}") for part in _PARTS)
            yield name, as_forecast(name, Demand(*parts), dates[-1], regions)

    if signals := dict(stored("forecast")):
        yield "forecast", {"file": AlreadyRead(signals)}
    for name, forecast in stored("own"):
        yield f"resources.{name}.demand", {"file": AlreadyRead(forecast)}


def _road_tables(
    name: str, arrays: Arrays, dates: pd.DatetimeIndex, regions: Sequence[str]
) -> dict[str, pd.DataFrame | None]:
    places, routes = np.array([*regions, CENTRE]), None
    if (found := arrays.get(f"routes {name}")) is not None:
        ends = dict(zip(("source", "destination"), places[found[:2].astype(int)], strict=True))
        routes = pd.DataFrame(ends | {"lead_days": found[2], "cost": found[3]})
    day, place = np.nonzero(arrivals := arrays[f"arrivals {name}"])
    coming = {"arrives": dates[day], "destination": places[place], "units": arrivals[day, place]}
    return {"routes": routes, "in_transit": pd.DataFrame(coming) if len(day) else None}


def _settings(
    written: Mapping[str, Any], document: Mapping[str, Any], index: int, arrays: Arrays
) -> dict[str, Any]:
    """What one of the scenarios that are a study's futures sets, with its tables as read."""
    regions = arrays["region names"].tolist()
    dates = pd.date_range(document["horizon"]["start"], document["horizon"]["end"], unit="us")
    tables: dict[str, Any] = dict(_forecasts(part_of(arrays, f"scenario {index}"), dates, regions))
    for name, values in part_of(arrays, "scenarios").items():
        if any(_is_within(key, name) and _is_a_table(value) for key, value in written.items()):
            own = values[index]
            tables[name] = own if own.ndim < 2 else long_table("value", own, dates, regions)
            if own.shape == (len(regions),) and not name.endswith(".production"):
                tables[name] = dict(zip(regions, own, strict=True))
    others = {k: v for k, v in written.items() if not any(_is_within(k, name) for name in tables)}
    return others | tables


def _is_within(key: str, name: str) -> bool:
    return f"{key}.".startswith(f"{name}.")


def _is_a_table(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, Mapping) and "file" in value)


def stored_counts(arrays: Arrays) -> Counts | None:
    if "reported dates" not in arrays:
        return None
    return Counts(
        pd.DatetimeIndex(arrays["reported dates"]),
        tuple(arrays["region names"].tolist()),
        part_of(arrays, "values"),
        part_of(arrays, "period"),
        trusted=part_of(arrays, "trusted"),
    )


def part_of(arrays: Arrays, part: str) -> Arrays:
    prefix = f"{part} "
    return {name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)}


def long_table(
    column: str, values: np.ndarray, dates: pd.DatetimeIndex, regions: Sequence[str]
) -> pd.DataFrame:
    """From an array by day and region."""
    index = pd.MultiIndex.from_product([dates, regions], names=["date", "region"])
    return pd.DataFrame({column: values.ravel()}, index).reset_index()
