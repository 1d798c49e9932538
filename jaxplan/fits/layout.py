"""The layout of `fit.json`. Every later release must open what this one writes."""

import datetime
from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

from jaxplan import keys, limits
from jaxplan.calibration.estimate import PHASES, Outlook, People
from jaxplan.calibration.observation import Paths
from jaxplan.calibration.signals import SERIES, SIGNALS
from jaxplan.epidemic.model import Disease

FORMAT = 2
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
# The settings of format 1.
FIRST_OUTLOOK = OUTLOOK[: OUTLOOK.index("blend")]
#: The bounds of the forecast's settings, where they are not 0 and 1.
RANGES = {"trend": (-5, 5), "noticed": (1e-9, 1), "season_sharpness": (0, 3)}
RANGES |= dict.fromkeys(("spread", "lead", "early_carry", "early_braking"), (0, 5))
RANGES |= dict.fromkeys(("alone_doubt", "season_weight", "season_calm"), (0, 2))
RANGES |= {"regions_differ": (0.01, 3)}
_UNCERTAIN = len(People._fields) - 1 + len(Paths._fields)

Log = Annotated[float, Field(ge=-50, le=50)]
Share = Annotated[float, Field(ge=0, le=1)]
Row = Annotated[list[Log], Field(min_length=_UNCERTAIN, max_length=_UNCERTAIN)]


def since_format_1(settings: Mapping[str, float]) -> dict[str, float]:
    """The later settings that keep its forecast as it was. The rest need `recent` or `season`."""
    return {"panic": 0.0, "case_step": settings["reporting_step"]}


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


class _Season(_Part):
    curve: Annotated[
        list[Annotated[float, Field(ge=-200, le=50)]], Field(min_length=PHASES, max_length=PHASES)
    ]
    trust: Share
    timing: Annotated[float, Field(ge=0, le=PHASES)]
    size: Annotated[float, Field(ge=0, le=50)]
    burden: Annotated[float, Field(ge=0, le=50)]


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
    season: _Season | None = None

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
    format: Literal[1, 2]
    credit: str
    last_date: Annotated[datetime.date, Field(gt=datetime.date(1800, 1, 1))]
    notices: list[str]
    forecast: dict[str, Log]
    regions: Annotated[list[_Region], Field(min_length=1)]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        settings = FIRST_OUTLOOK if self.format == 1 else OUTLOOK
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
        parts = {(frozenset(r.disease), not r.recent, not r.season) for r in self.regions}
        if len(parts) > 1:
            raise ValueError("the regions differ in their keys")
        if self.format == 1 and parts != {(frozenset(DISEASE), True, True)}:
            raise ValueError("the regions have keys that came after format 1")
        return self
