"""From a run's record and its archive back to a study that gives the same outputs."""

import copy
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxplan.runtime.snapshot import put
from jaxplan.study.counts import Counts
from jaxplan.study.load import load_study
from jaxplan.study.study import Study

Arrays = dict[str, np.ndarray]


def restore(keys: Mapping[str, Any], arrays: Arrays) -> Study:
    """The fit stands in place of the data. Keys that no output depends on are left out."""
    document, regions = copy.deepcopy(dict(keys)), arrays["region names"].tolist()
    dates = pd.date_range(document["horizon"]["start"], document["horizon"]["end"])
    over = document.get("uncertainty", {}).get("over")
    for section in {"data", "fit", "sweep", "scenarios"} - {over if over != "fit" else None}:
        document.pop(section, None)
    for name, scenario in document.get("scenarios", {}).items():
        if any(_is_a_file(*setting) for setting in scenario.get("set", {}).items()):
            raise ValueError(f"scenarios.{name} reads a file, which the folder does not hold")
    for resource in document["resources"].values():
        resource.pop("transport", None)
    for name, values in part_of(arrays, "key").items():
        put(document, name, long_table("value", values, dates, regions))
    for name, values in part_of(arrays, "demand").items():
        odds = arrays.get(f"probability {name}")
        document["resources"][name]["demand"] = long_table("demand", values, dates, regions, odds)
    if rows := part_of(arrays, "sweep"):
        document["sweep"]["table"] = pd.DataFrame(rows)
    if "fit json" not in arrays:
        return load_study(document)
    with tempfile.TemporaryDirectory() as folder:
        (fit := Path(folder, "fit.json")).write_bytes(arrays["fit json"].tobytes())
        return load_study(document | {"fit": fit})


def _is_a_file(key: str, value: Any) -> bool:
    if isinstance(value, str):
        return not key.endswith((".weights", ".surplus", ".date", ".kind", ".label"))
    return isinstance(value, Mapping) and any(_is_a_file(f".{k}", v) for k, v in value.items())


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
    column: str,
    values: np.ndarray,
    dates: pd.DatetimeIndex,
    regions: Sequence[str],
    probability: np.ndarray | None = None,
) -> pd.DataFrame:
    """From an array by day and region, or by draw, day and region."""
    axes: dict[str, Any] = {"draw": range(len(values))} if values.ndim == 3 else {}
    axes |= {"date": dates, "region": regions}
    index = pd.MultiIndex.from_product(axes.values(), names=axes)
    table = pd.DataFrame({column: values.ravel()}, index).reset_index()
    return table if probability is None else table.assign(probability=probability[table["draw"]])
