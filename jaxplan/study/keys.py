"""The one table of numeric keys: their bounds, their axes and a planner's words for them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jaxplan.errors import InputError
from jaxplan.study.names import fold, locate, printable, suggest
from jaxplan.study.schema import USES, Spec

if TYPE_CHECKING:
    from jaxplan.study.study import Study

DAYS, REGIONS, BOTH = ("days",), ("regions",), ("days", "regions")

# Squares and products of several values this large still fit a float64.
LARGEST = 1e30


@dataclass(frozen=True)
class Key:
    """A numeric key of a study, or one region's element of it.

    Attributes:
        words: what a planner calls it.
        axes: which of "days" and "regions" the whole key may vary by.
        low, high: its bounds. They are valid values themselves, unless `open` names them.
        name: its dotted name, with the region spelled as in the study.
        base: its entry in `Study.values`.
        region: the position of the region that it names, if it names one.
    """

    words: str
    axes: tuple[str, ...] = ()
    low: float = 0.0
    high: float = np.inf
    open: str = ""
    name: str = ""
    base: str = ""
    region: int | None = None

    def valid(self, values: ArrayLike) -> Bool[np.ndarray, "..."]:
        x = np.asarray(values, dtype=float)
        above = x > self.low if self.open == "low" else x >= self.low
        below = x < self.high if self.open == "high" else x <= self.high
        return above & below & (x <= LARGEST)

    @property
    def rule(self) -> str:
        low = f"above {self.low:g}" if self.open == "low" else f"at least {self.low:g}"
        high = f"below {self.high:g}" if self.open == "high" else f"at most {self.high:g}"
        return low if self.high == np.inf else f"{low} and {high}"

    def require(self, values: ArrayLike, where: str | None = None) -> None:
        wrong = np.asarray(values, dtype=float)[~self.valid(values)]
        if wrong.size:
            rule = f"at most {LARGEST:g}" if LARGEST < wrong[0] < self.high else self.rule
            cause = f"{wrong[0]:.12g} is not a valid {self.words}"
            raise InputError(where or self.name, cause, f"Give a number that is {rule}.")


POPULATION = Key("population", REGIONS, open="low")
EPIDEMIC = {
    "r0": Key("basic reproduction number", REGIONS),
    "latent_days": Key("latent period", REGIONS, low=0.25),
    "mild_days": Key("length of mild illness", REGIONS, low=0.25),
    "ward_days": Key("ward stay", REGIONS, low=0.25),
    "icu_days": Key("ICU stay", REGIONS, low=0.25),
    "severe_share": Key("share of cases admitted", REGIONS, high=1),
    "critical_share": Key("share of ward patients moved to ICU", REGIONS, high=1),
    "fatal_share": Key("share of ICU patients who die", REGIONS, high=1),
    "ward_infectiousness": Key("infectiousness on the ward", REGIONS),
    "icu_infectiousness": Key("infectiousness in ICU", REGIONS),
    "initial_exposed": Key("number exposed at the start", REGIONS),
    "transmission_scale": Key("transmission", REGIONS),
}
CHANGE = Key("transmission factor")
RESOURCE = {
    "per_exposure": Key("use per exposure"),
    "per_ward_patient": Key("use per ward patient"),
    "per_icu_patient": Key("use per ICU patient"),
    "production": Key("production", DAYS),
    "shortage_cost": Key("shortage cost", DAYS),
    "surplus_cost": Key("surplus cost", DAYS),
    "holding_cost": Key("holding cost", DAYS),
    "purchase_cost": Key("purchase cost"),
    "cost_unit": Key("cost unit", open="low"),
    "weights": Key("weight of days", DAYS),
    "initial_stock": Key("stock on hand"),
    "max_initial_stock": Key("cap on the stockpile"),
}
ALLOCATION = {
    "weights": Key("allocation weight", BOTH),
    "shortage_cost": Key("regional shortage cost", BOTH, open="low"),
    "surplus_cost": Key("regional surplus cost", BOTH, open="low"),
    "min_share": Key("guaranteed share", high=1),
}
RISK_LEVEL = Key("risk level", high=1, open="high")


def entries(spec: Spec) -> Iterator[tuple[Key, Any]]:
    """Every numeric key that the study may set, with its value as written or by default."""
    for name, key, value in _entries(spec):
        yield replace(key, name=name, base=name), value


def _entries(spec: Spec) -> Iterator[tuple[str, Key, Any]]:
    if spec.regions is not None or spec.fit is not None:
        yield "regions", POPULATION, spec.regions
    if spec.has_epidemic:
        for field, key in EPIDEMIC.items():
            yield f"epidemic.{field}", key, getattr(spec.epidemic, field)
        for index, change in enumerate(spec.epidemic.changes):
            key = replace(CHANGE, words=f"transmission from {change.date}")
            yield f"epidemic.changes.{index}.transmission", key, change.transmission
    for name, resource in spec.resources.items():
        unused = set(USES if resource.demand is not None else ())
        unused |= {"surplus_cost"} if resource.kind == "single-use" else set()
        for field, key in RESOURCE.items():
            if field not in unused:
                yield f"resources.{name}.{field}", key, getattr(resource, field)
        for field, key in ALLOCATION.items():
            yield f"resources.{name}.allocation.{field}", key, getattr(resource.allocation, field)
    if spec.uncertainty is not None:
        yield "uncertainty.risk_level", RISK_LEVEL, spec.uncertainty.risk_level


def describe(study: "Study", key: str) -> Key:
    """The numeric key of that dotted name, such as `epidemic.r0` or `epidemic.r0.NY`."""
    return find_key(study.spec, study.regions, key)


def find_key(spec: Spec, regions: Sequence[str], name: str) -> Key:
    keys = {key.name: key for key, _ in entries(spec)}
    where = printable(name)
    unquoted = name.replace('"', "").strip()
    recased = [
        base + unquoted[len(base) :] for base in keys if fold(unquoted).startswith(fold(base))
    ]
    for spelling in (name, unquoted, *recased):
        if spelling in keys:
            return keys[spelling]
        for base, key in keys.items():
            if "regions" in key.axes and spelling.startswith(f"{base}."):
                (index,) = locate(where, [spelling[len(base) + 1 :].strip('"')], regions)
                region = regions[index]
                words = f"{key.words} in {region}"
                return replace(key, name=f"{base}.{region}", region=index, words=words)
    raise InputError(where, "this is not a numeric key of the study", suggest(name, keys))
