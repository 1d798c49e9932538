"""The keys in which two stored plans differ."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxplan.keys import CENTRE
from jaxplan.runtime.restore import part_of
from jaxplan.runtime.stored_plan import StoredPlan

NEW_REPORTS, MOVED_HORIZON, CHANGED_KEYS = CAUSES = ("new_reports", "moved_horizon", "changed_keys")


def changed_keys(old: StoredPlan, new: StoredPlan) -> pd.DataFrame:
    """The rows key, old, new and cause. A key by day is compared on the days that both plan."""
    recorded = old.record is not None and new.record is not None
    (before, unset_before), (after, unset_after) = (_keys(p, recorded) for p in (old, new))
    rows = []
    for name in dict.fromkeys([*before, *after]):
        one = _with_regions(name, before.get(name, unset_before.get(name)), after.get(name))
        other = _with_regions(name, after.get(name, unset_after.get(name)), before.get(name))
        rows += [(*row, _cause(row[0])) for row in _differences(name, one, other)]
    return pd.DataFrame(rows, columns=["key", "old", "new", "cause"], dtype="str")


def _keys(plan: StoredPlan, recorded: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """By dotted name, the keys that were set and the numbers that were not."""
    if not recorded or plan.record is None:
        start, end = plan.dates[[0, -1]].strftime("%Y-%m-%d")
        kinds = {f"resources.{name}.kind": kind for name, kind in plan.kinds.items()}
        return {"horizon.start": start, "horizon.end": end} | kinds, {}
    regions = set(plan.arrays.get("region names", ())) | {CENTRE}
    keys = dict(_flatten("", plan.record["study"], regions, plan.dates))
    keys |= {n: pd.DataFrame(v, plan.dates) for n, v in part_of(plan.arrays, "key").items()}
    return keys, plan.record.get("defaults", {})


def _flatten(
    name: str, value: Any, regions: set[str], dates: pd.DatetimeIndex
) -> Iterator[tuple[str, Any]]:
    """A table by region stays whole, since the other study may give one number for it."""
    if isinstance(value, Mapping) and not (
        value and _numbers(value.values()) and {*value} <= regions
    ):
        if name and not value:
            yield name, "{}"
        for part, each in value.items():
            yield from _flatten(f"{name}.{part}" if name else part, each, regions, dates)
    elif isinstance(value, list) and all(isinstance(each, Mapping) for each in value):
        for index, each in enumerate(value):
            yield from _flatten(f"{name}.{index}", each, regions, dates)
    elif isinstance(value, list) and name.startswith("resources.") and _numbers(value):
        yield name, pd.DataFrame(value, dates) if len(value) == len(dates) else value
    else:
        yield name, value


def _numbers(values: Any) -> bool:
    return all(isinstance(each, int | float) for each in values)


def _with_regions(name: str, value: Any, other: Any) -> Any:
    """One number as a table by region, if the other study has such a table."""
    if not (isinstance(value, int | float) and isinstance(other, Mapping)):
        return value
    if name.endswith(".on_hand"):
        return dict.fromkeys(other, 0) | {CENTRE: value}
    return dict.fromkeys(other, value)


def _differences(name: str, one: Any, other: Any) -> Iterator[tuple[str, str, str]]:
    if isinstance(one, pd.DataFrame) or isinstance(other, pd.DataFrame):
        if not _agree_by_day(one, other):
            yield name, _text(one), _text(other)
    elif all(isinstance(each, Mapping | None) for each in (one, other)):
        one, other = one or {}, other or {}
        for part in dict.fromkeys([*one, *other]):
            if one.get(part) != other.get(part):
                yield f"{name}.{part}", _text(one.get(part)), _text(other.get(part))
    elif one != other:
        yield name, _text(one), _text(other)


def _agree_by_day(one: Any, other: Any) -> bool:
    if isinstance(one, pd.DataFrame) and isinstance(other, pd.DataFrame):
        one, other = one.align(other, join="inner", axis=0)
    values = [list(v.values()) if isinstance(v, Mapping) else v for v in (one, other)]
    try:
        return bool(np.all(np.equal(*(np.asarray(each, float) for each in values))))
    except ValueError:  # A named weighting, or other regions.
        return False


def _text(value: Any) -> str:
    if isinstance(value, pd.DataFrame):
        low, high, mean = (float(f(value.to_numpy())) for f in (np.min, np.max, np.mean))
        return f"by day: {low:.6g} to {high:.6g}, mean {mean:.6g}"
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


def _cause(key: str) -> str:
    """The part of the change under which a key counts."""
    section = key.partition(".")[0]
    if section in ("data", "fit") or (section == "resources" and ".demand." in key):
        return NEW_REPORTS
    return MOVED_HORIZON if section == "horizon" else CHANGED_KEYS
