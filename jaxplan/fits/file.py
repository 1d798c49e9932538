"""`fit.json`: its layout, writing and reading. Later releases must open what this writes."""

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
from jaxplan.calibration.estimate import (
    PHASES,
    RETIRED,
    Chance,
    Estimate,
    MeanYear,
    Outlook,
    People,
    Recent,
    Season,
)
from jaxplan.calibration.observation import Paths
from jaxplan.calibration.signals import SERIES, SIGNALS
from jaxplan.epidemic.model import Disease
from jaxplan.errors import InputError
from jaxplan.names import check_regions, printable, quote
from jaxplan.notices import Notice, Severity, as_notice

FORMAT = 4
# The keys that every fit has. One that came later is written only by the fits that were given it.
DISEASE: tuple[str, ...] = ("r0", "latent_days", "mild_days", "ward_days", "icu_days")
DISEASE += (
    "severe_share",
    "critical_share",
    "fatal_share",
    "ward_infectiousness",
    "icu_infectiousness",
)
OUTLOOK = tuple(field.name for field in fields(Outlook))
_NOT_IN_3 = ("carry", "spread", "alone_doubt", "season_burden")
#: The forecast's settings in each format.
SETTINGS = {
    1: OUTLOOK[: OUTLOOK.index("blend")],
    2: OUTLOOK[: OUTLOOK.index("season_pull")],
    3: tuple(key for key in OUTLOOK[: OUTLOOK.index("season_skew")] if key not in _NOT_IN_3),
    4: tuple(key for key in OUTLOOK if key not in RETIRED),
}
#: The bounds of the forecast's settings, where they are not 0 and 1.
RANGES = {"trend": (-5, 5), "noticed": (1e-9, 1), "season_sharpness": (0, 5)}
RANGES |= dict.fromkeys(("spread", "lead", "early_carry", "early_braking"), (0, 5))
RANGES |= dict.fromkeys(("alone_doubt", "season_weight", "season_calm"), (0, 2))
RANGES |= {"regions_differ": (0.01, 3)}
_UNCERTAIN = len(People._fields) - 1 + len(Paths._fields)

Log = Annotated[float, Field(ge=-50, le=50)]
Share = Annotated[float, Field(ge=0, le=1)]
Spread = Annotated[float, Field(ge=0, le=PHASES)]
Level = Annotated[float, Field(ge=-200, le=200)]
Curve = Annotated[list[Level], Field(min_length=PHASES, max_length=PHASES)]
Row = Annotated[list[Log], Field(min_length=_UNCERTAIN, max_length=_UNCERTAIN)]


def since(number: int, settings: Mapping[str, float]) -> dict[str, float]:
    """The later settings, at the values that keep the forecast of that format as it was."""
    later = {"panic": 0.0, "case_step": settings["reporting_step"]}
    later |= {"season_burden": 0.0, "season_skew": 0.0, "season_alike": 0.8}
    later |= {f"season_{key}": settings[key] for key in ("damping", "common", "tails")}
    return {key: value for key, value in later.items() if key not in SETTINGS[number]}


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid", strict=True)


class _Recent(_Part):
    stage: Annotated[float, Field(ge=0, le=3, multiple_of=1)]
    growth: Log
    noise: NonNegativeFloat
    age: Annotated[float, Field(ge=0, le=28)]
    level: Log
    whole: Share
    pooled: Log
    alone: Share


class _MeanYear(_Part):
    curve: Curve
    trust: Share
    timing: Spread
    size: Spread
    burden: Spread


class _Wave(_Part):
    curve: Curve
    turns: Curve
    trust: Share
    timing: Spread
    size: Spread
    drift: Log
    ends: Annotated[float, Field(ge=-1, le=PHASES + 1)]
    late: Log
    late_doubt: Spread
    larger: Level
    larger_doubt: Spread
    larger_if_late: Log


class _Season(_Wave):
    burden: Spread


class _Season3(_Wave):
    """That of format 3: with the evidence for its trust, and turns yet to be sharpened."""

    wave: Log
    recurrence: Log
    seen: Share

    def migrated(self, sharpness: float) -> _Season:
        kept = self.model_dump(include=set(_Wave.model_fields))
        kept |= {"turns": [sharpness * turn for turn in self.turns], "burden": 0.0}
        return _Season.model_construct(**kept)


class _Chance(_Part):
    counted: tuple[Share, Share]
    lasting: tuple[Share, Share]
    steady: Share
    jump: tuple[Level, Level, Level, Level]
    factors: tuple[Log, Log]
    doubt: Spread
    icu_growth: Log


_KINDS = {_Recent: Recent, _MeanYear: MeanYear, _Season: Season, _Chance: Chance}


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
    recent: _Recent | None = None
    season: _Season | _Season3 | _MeanYear | None = None
    chance: _Chance | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        parts = {"knots": Paths._fields, "present": People._fields, "dispersion": SERIES}
        for part, names in parts.items():
            if set(getattr(self, part)) != set(names):
                raise ValueError(f"{part} must have the keys {', '.join(names)}")
        if not set(DISEASE) <= set(self.disease) <= set(keys.keys_of(Disease)):
            raise ValueError(f"disease must have the keys {', '.join(DISEASE)}")
        for key, value in self.disease.items():
            keys.EPIDEMIC[key].require(value, key)
        if not set(self.signals) <= set(SIGNALS):
            raise ValueError(f"signals must be some of {', '.join(SIGNALS)}")
        if max(self.initial_exposed, *self.present.values()) > self.population * (1 + 1e-9):
            raise ValueError("a compartment holds more people than the population")
        if self.disease["r0"] == 0:
            raise ValueError("r0 cannot be 0")
        return self


class File(_Part):
    format: Literal[1, 2, 3, 4]
    credit: str
    last_date: Annotated[datetime.date, Field(gt=datetime.date(1800, 1, 1))]
    notices: list[str]
    notice_kinds: list[tuple[str, Literal["DETAIL", "WARNING", "CAVEAT"]]] | None = None
    forecast: dict[str, Log]
    regions: Annotated[list[_Region], Field(min_length=1)]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.notice_kinds is not None and len(self.notice_kinds) != len(self.notices):
            raise ValueError("notice_kinds must have an entry for each notice")
        settings = SETTINGS[self.format]
        if set(self.forecast) != set(settings):
            raise ValueError(f"forecast must have the keys {', '.join(settings)}")
        for key, value in self.forecast.items():
            low, high = RANGES.get(key, (0, 1))
            if not low <= value <= high:
                raise ValueError(f"forecast.{key} cannot be {value:g}")
        if len({len(path) for region in self.regions for path in region.knots.values()}) > 1:
            raise ValueError("the lists of knots differ in length")
        if not any(region.signals for region in self.regions):
            raise ValueError("no region has signals")
        parts = {
            (frozenset(r.disease), *map(type, (r.recent, r.season, r.chance))) for r in self.regions
        }
        if len(parts) > 1:
            raise ValueError("the regions differ in their keys")
        first = self.regions[0]
        holds = {
            1: set(first.disease) == set(DISEASE) and not (first.recent or first.season),
            2: isinstance(first.season, _MeanYear | None),
            3: isinstance(first.season, _Season3 | None),
            4: isinstance(first.season, _Season | None),
        }
        if not holds[self.format] or (first.chance is None) == (self.format >= 3):
            raise ValueError(f"the regions' keys are not those of format {self.format}")
        return self


_AGAIN = "Run `jaxplan calibrate` to make it again."


def write_fit(fit: Mapping[str, Any]) -> str:
    """The text for the fields of a `Fit`, with a line to each part of a region."""
    estimate, settings = fit["estimate"], asdict(fit["outlook"])
    first = set(fit["disease"]) == set(DISEASE) and not (estimate.recent or estimate.season)
    first &= all(settings[key] == since(1, settings)[key] for key in ("panic", "case_step"))
    number = FORMAT if estimate.chance else 1 if first else 2
    kinds = [(each.code, each.severity.name) for each in map(as_notice, fit["notices"])]
    head = {
        "format": number,
        "credit": fit["credit"],
        "last_date": f"{fit['last_date']:%Y-%m-%d}",
        "notices": fit["notices"],
        **({"notice_kinds": kinds} if number >= 3 else {}),
        "forecast": {key: settings[key] for key in SETTINGS[number]},
    }
    regions = (_lines(_region(fit, index), "   ") for index in range(len(fit["regions"])))
    listed = ",\n".join(f"  {{\n{region}\n  }}" for region in regions)
    return f'{{\n{_lines(head, " ")},\n "regions": [\n{listed}\n ]\n}}\n'


def _lines(parts: Mapping[str, Any], indent: str) -> str:
    return ",\n".join(f'{indent}"{k}": {json.dumps(v, allow_nan=False)}' for k, v in parts.items())


def _region(fit: Mapping[str, Any], index: int) -> dict[str, Any]:
    estimate: Estimate = fit["estimate"]
    optional = {"recent": estimate.recent, "season": estimate.season, "chance": estimate.chance}
    return {
        "name": fit["regions"][index],
        "population": fit["population"][index],
        "signals": [signal for signal, flags in fit["signals"].items() if flags[index]],
        "disease": {key: values[index] for key, values in fit["disease"].items()},
        "initial_exposed": estimate.initial_exposed[index],
        "knots": dict(zip(Paths._fields, estimate.knots[index].T.tolist(), strict=True)),
        "present": dict(zip(People._fields, estimate.present[index].tolist(), strict=True)),
        "anchor": estimate.anchor[index].tolist(),
        "covariance": estimate.covariance[index].tolist(),
        "volatility": estimate.volatility[index],
        "youth": estimate.youth[index],
        "dispersion": dict(zip(SERIES, estimate.dispersion[index].tolist(), strict=True)),
    } | {
        name: {key: values[index].tolist() for key, values in part._asdict().items()}
        for name, part in optional.items()
        if part is not None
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

    def optional(part: str) -> Any:
        if (values := [getattr(region, part) for region in file.regions])[0] is None:
            return None
        kind: Any = _KINDS[values[0].__class__]
        return kind(*(np.array([getattr(value, key) for value in values]) for key in kind._fields))

    settings = since(file.format, file.forecast) | file.forecast
    if file.format == 3:
        sharpness = settings.pop("season_sharpness")
        for region in file.regions:
            if isinstance(region.season, _Season3):
                region.season = region.season.migrated(sharpness)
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
            present=column("present", People._fields),
            anchor=column("anchor"),
            covariance=column("covariance"),
            volatility=column("volatility"),
            youth=column("youth"),
            dispersion=column("dispersion", SERIES),
            recent=optional("recent"),
            season=optional("season"),
            chance=optional("chance"),
        ),
        "outlook": Outlook(**settings),
        "notices": _notices(file),
        "credit": printable(file.credit),
    }


def _notices(file: File) -> tuple[Notice, ...]:
    texts = map(printable, file.notices)
    if file.notice_kinds is None:
        return tuple(map(as_notice, texts))
    pairs = zip(texts, file.notice_kinds, strict=True)
    return tuple(Notice(code, text, Severity[severity]) for text, (code, severity) in pairs)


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


def _parse(name: str, text: str) -> File:
    try:
        return File.model_validate_json(text)
    except ValidationError as error:
        faults = error.errors()
    for fault in faults:
        if fault["loc"] == ("format",) and fault["type"] != "missing":
            cause = f"the format is {quote(fault['input'])}, and this release reads up to {FORMAT}"
            raise InputError(name, cause, "Upgrade jaxplan, or calibrate again.")
    where = printable(".".join(map(str, faults[0]["loc"])))
    cause = f"the fit is damaged ({printable(faults[0]['msg'].removeprefix('Value error, '))})"
    raise InputError(f"{name}: {where}" if where else name, cause, _AGAIN)
