"""A study as a run used it, in a form that can be planned again once its own files have changed.

The keys go into a JSON document, with every override applied. A key that was read from a table has
its numbers there. What is too large for that goes into an archive of arrays, with the fit.
"""

import io
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxplan.keys import Key
from jaxplan.study.lookup import entries
from jaxplan.study.study import Study

ARCHIVE = "plan-inputs.npz"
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


def archive(study: Study) -> bytes:
    """The fit, the counts, own forecasts and the keys that vary by both day and region."""
    arrays: dict[str, Any] = {"region names": np.array(study.regions)}
    arrays |= {f"key {name}": value for name, value in study.values.items() if value.ndim > 1}
    for name, own in study.demand.items():
        arrays[f"demand {name}"] = own.central if own.regional is None else own.regional
        arrays[f"probability {name}"] = own.probability
    if study.fit is not None:
        arrays["fit json"] = np.frombuffer(study.fit.to_json().encode(), np.uint8)
    if (counts := study.counts) is not None:
        arrays["reported dates"] = counts.dates.to_numpy()
        for part in ("values", "period", "trusted"):
            arrays |= {f"{part} {signal}": each for signal, each in getattr(counts, part).items()}
    if study.scenarios is not None and getattr(study.spec.uncertainty, "over", "") == "sweep":
        arrays |= {f"sweep {key}": each.to_numpy(float) for key, each in study.scenarios.items()}
    np.savez(file := io.BytesIO(), **{k: each for k, each in arrays.items() if each is not None})
    return file.getvalue()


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
