"""The layout of `fit.json`. Every later release must open what this one writes."""

import datetime
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationError,
    model_validator,
)

from jaxplan import keys, limits
from jaxplan.calibration.estimate import Estimate, Outlook, People
from jaxplan.calibration.observation import Paths
from jaxplan.calibration.signals import SERIES, SIGNALS
from jaxplan.epidemic.model import Disease
from jaxplan.errors import InputError
from jaxplan.names import check_regions, printable, quote

FORMAT = 2
_AGAIN = "Run `jaxplan calibrate` to make it again."
# The keys that every fit has. One that came later is written only by the fits that were given it.
_DISEASE = ("r0", "latent_days", "mild_days", "ward_days", "icu_days", "severe_share")
_DISEASE += ("critical_share", "fatal_share", "ward_infectiousness", "icu_infectiousness")
_OUTLOOK = tuple(field.name for field in fields(Outlook))
_RANGES = {"trend": (-5, 5), "noticed": (1e-9, 1), "spread": (0, 5), "lead": (0, 5)}
_RANGES |= {"early_carry": (0, 5), "early_braking": (0, 5)}
_PEOPLE = People._fields
_UNCERTAIN = len(_PEOPLE) - 1 + len(Paths._fields)

Log = Annotated[float, Field(ge=-50, le=50)]
Share = Annotated[float, Field(ge=0, le=1)]
Row = Annotated[list[Log], Field(min_length=_UNCERTAIN, max_length=_UNCERTAIN)]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid", strict=True)


class _Region(_Part):
    name: str
    population: PositiveFloat
    signals: list[str]
    disease: dict[str, float]
    initial_exposed: NonNegativeFloat
    knots: dict[str, Annotated[list[Log], Field(min_length=2, max_length=limits.DAYS.most)]]
    present: dict[str, PositiveFloat]
    anchor: tuple[Log, Log]
    covariance: Annotated[list[Row], Field(min_length=_UNCERTAIN, max_length=_UNCERTAIN)]
    volatility: Share
    youth: Share
    dispersion: dict[str, Annotated[float, Field(gt=0, le=5)]]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        parts = {"knots": Paths._fields, "present": _PEOPLE, "dispersion": SERIES}
        for part, names in parts.items():
            if set(getattr(self, part)) != set(names):
                raise ValueError(f"{part} must have the keys {', '.join(names)}")
        if not set(_DISEASE) <= set(self.disease) <= set(keys.keys_of(Disease)):
            raise ValueError(f"disease must have the keys {', '.join(_DISEASE)}")
        for key, value in self.disease.items():
            keys.EPIDEMIC[key].require(value, key)
        if not self.signals or not set(self.signals) <= set(SIGNALS):
            raise ValueError(f"signals must be some of {', '.join(SIGNALS)}")
        if max(self.initial_exposed, *self.present.values()) > self.population * (1 + 1e-9):
            raise ValueError("a compartment holds more people than the population")
        if self.disease["r0"] == 0:
            raise ValueError("r0 cannot be 0")
        return self


class _File(_Part):
    format: Literal[1, 2]
    credit: str
    last_date: Annotated[datetime.date, Field(gt=datetime.date(1800, 1, 1))]
    notices: list[str]
    forecast: dict[str, Log]
    regions: Annotated[list[_Region], Field(min_length=1)]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if set(self.forecast) != set(_OUTLOOK):
            raise ValueError(f"forecast must have the keys {', '.join(_OUTLOOK)}")
        for key, value in self.forecast.items():
            low, high = _RANGES.get(key, (0, 1))
            if not low <= value <= high:
                raise ValueError(f"forecast.{key} cannot be {value:g}")
        if len({len(path) for region in self.regions for path in region.knots.values()}) > 1:
            raise ValueError("the lists of knots differ in length")
        if len({frozenset(region.disease) for region in self.regions}) > 1:
            raise ValueError("the regions differ in the keys of their disease")
        return self


def write_fit(fit: Mapping[str, Any]) -> str:
    """The text for the fields of a `Fit`, with a line to each part of a region."""
    head = {
        "format": 1 if set(fit["disease"]) == set(_DISEASE) else FORMAT,
        "credit": fit["credit"],
        "last_date": f"{fit['last_date']:%Y-%m-%d}",
        "notices": fit["notices"],
        "forecast": asdict(fit["outlook"]),
    }
    regions = (_lines(_region(fit, index), "   ") for index in range(len(fit["regions"])))
    listed = ",\n".join(f"  {{\n{region}\n  }}" for region in regions)
    return f'{{\n{_lines(head, " ")},\n "regions": [\n{listed}\n ]\n}}\n'


def _lines(parts: Mapping[str, Any], indent: str) -> str:
    return ",\n".join(f'{indent}"{k}": {json.dumps(v, allow_nan=False)}' for k, v in parts.items())


def _region(fit: Mapping[str, Any], index: int) -> dict[str, Any]:
    estimate: Estimate = fit["estimate"]
    return {
        "name": fit["regions"][index],
        "population": fit["population"][index],
        "signals": [signal for signal, flags in fit["signals"].items() if flags[index]],
        "disease": {key: values[index] for key, values in fit["disease"].items()},
        "initial_exposed": estimate.initial_exposed[index],
        "knots": dict(zip(Paths._fields, estimate.knots[index].T.tolist(), strict=True)),
        "present": dict(zip(_PEOPLE, estimate.present[index].tolist(), strict=True)),
        "anchor": estimate.anchor[index].tolist(),
        "covariance": estimate.covariance[index].tolist(),
        "volatility": estimate.volatility[index],
        "youth": estimate.youth[index],
        "dispersion": dict(zip(SERIES, estimate.dispersion[index].tolist(), strict=True)),
    }


def read_fit(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a `Fit`."""
    name = printable(str(path))
    file = _parse(name, _text(name, Path(path)))
    regions = tuple(region.name for region in file.regions)
    check_regions(name, regions)

    def column(part: str, names: tuple[str, ...] = ()) -> np.ndarray:
        values = [getattr(region, part) for region in file.regions]
        return np.array([[value[key] for key in names] for value in values] if names else values)

    disease = tuple(key for key in keys.keys_of(Disease) if key in file.regions[0].disease)
    signals = {s: np.array([s in region.signals for region in file.regions]) for s in SIGNALS}
    return {
        "regions": regions,
        "population": column("population"),
        "last_date": pd.Timestamp(file.last_date).as_unit("us"),
        "disease": dict(zip(disease, column("disease", disease).T, strict=True)),
        "signals": {signal: flags for signal, flags in signals.items() if flags.any()},
        "estimate": Estimate(
            initial_exposed=column("initial_exposed"),
            knots=column("knots", Paths._fields).swapaxes(1, 2),
            present=column("present", _PEOPLE),
            anchor=column("anchor"),
            covariance=column("covariance"),
            volatility=column("volatility"),
            youth=column("youth"),
            dispersion=column("dispersion", SERIES),
        ),
        "outlook": Outlook(**file.forecast),
        "notices": tuple(map(printable, file.notices)),
        "credit": printable(file.credit),
    }


def _text(name: str, path: Path) -> str:
    try:
        limits.FILE_BYTES.check(name, path.stat().st_size)
        data = path.read_bytes()
        return data.decode(json.detect_encoding(data))
    except OSError as error:
        cause = f"the file cannot be read ({error.strerror})"
        raise InputError(name, cause, "Check the path, or run `jaxplan calibrate`.") from None
    except UnicodeError:
        raise InputError(name, "this is not a text file", _AGAIN) from None


def _parse(name: str, text: str) -> _File:
    try:
        return _File.model_validate_json(text)
    except ValidationError as error:
        faults = error.errors()
    for fault in faults:
        if fault["loc"] == ("format",) and fault["type"] != "missing":
            cause = f"the format is {quote(fault['input'])}, and this release reads up to {FORMAT}"
            raise InputError(name, cause, "Upgrade jaxplan, or calibrate again.")
    where = printable(".".join(map(str, faults[0]["loc"])))
    cause = f"the fit is damaged ({printable(faults[0]['msg'].removeprefix('Value error, '))})"
    raise InputError(f"{name}: {where}" if where else name, cause, _AGAIN)
