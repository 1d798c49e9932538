"""The keys of a study, their defaults, and which of them go together."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    field_validator,
    model_validator,
)

from jaxplan import keys
from jaxplan.fields import (
    Date,
    Number,
    Refusal,
    Section,
    Text,
    Texts,
    Whole,
    as_list,
    is_sequence,
    number,
    path,
)
from jaxplan.study.forms import Keyed, Numbers, with_keys
from jaxplan.study.sections.data import Data
from jaxplan.tables.file import File

USES = ("per_exposure", "per_ward_patient", "per_icu_patient")


class Horizon(Section):
    start: Date | None = None
    end: Date | None = None


@with_keys(keys.ChangeKeys)
class Change(Keyed):
    date: Date
    regions: Texts | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.model_fields_set.isdisjoint(keys.keys_of(keys.ChangeKeys)):
            raise Refusal("this key is missing", "Add it, or severity.", "transmission")
        return self


@with_keys(keys.DiseaseKeys, keys.EpidemicKeys)
class Epidemic(Keyed):
    changes: Annotated[tuple[Change, ...], BeforeValidator(as_list)] = ()


@with_keys(keys.AllocationKeys)
class Allocation(Keyed):
    surplus: Literal["distribute", "keep"] = "distribute"


@with_keys(keys.ResourceKeys)
class Resource(Keyed):
    kind: Literal["durable", "single-use"]
    demand: File | None = None
    allocation: Allocation = Field(default_factory=Allocation)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.given
        uses = [key for key in USES if key in given]
        if self.demand is not None and uses:
            raise Refusal(
                "demand is given by a file as well", "Remove this key or demand.", uses[0]
            )
        if self.demand is None and not uses:
            remedy = f"Set {', '.join(USES)} or demand."
            raise Refusal("nothing says how much of it is needed", remedy)
        if self.kind == "single-use" and "surplus_cost" in given:
            cause = "a single-use resource is never released in surplus"
            raise Refusal(cause, "Remove the key: holding_cost charges idle stock.", "surplus_cost")
        if {"initial_stock", "max_initial_stock"} <= given:
            cause = "a stock that is given cannot also be optimised under a cap"
            raise Refusal(cause, "Remove this key or initial_stock.", "max_initial_stock")
        if given.isdisjoint({"initial_stock", "shortage_cost"}):
            remedy = "Add it: the stockpile is sized by what a shortage costs."
            raise Refusal("this key is missing", remedy, "shortage_cost")
        return self


@with_keys(keys.UncertaintyKeys)
class Uncertainty(Keyed):
    draws: Whole = Field(default=500, ge=1)
    seed: Whole = 0


class Range(Section):
    low: Number
    high: Number
    log: StrictBool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high:
            raise Refusal("low is above high", "Swap them.")
        if self.log and self.low <= 0:
            raise Refusal("a logarithmic range cannot reach 0", "Raise low, or remove log.")
        return self


def _choices(value: Any) -> Range | tuple[float, ...]:
    if isinstance(value, Mapping | Range):
        return Range.model_validate(value)
    if not is_sequence(value) or not len(value):
        raise Refusal("this is no range and no list", "Write { low = 1, high = 2 } or [1, 2, 5].")
    return tuple(number(entry) for entry in value)


def flatten(vary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML nests a dotted key that is written without quotes."""
    for key, value in vary.items():
        nested = isinstance(value, Mapping) and all(
            isinstance(entry, Mapping | list) for entry in value.values()
        )
        if nested and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


Choices = Annotated[
    Range | tuple[float, ...],
    PlainValidator(_choices),
    PlainSerializer(lambda value: value.model_dump() if isinstance(value, Range) else value),
]


class Sweep(Section):
    method: Literal["grid", "sobol", "random"] = "sobol"
    samples: Whole = Field(default=1024, ge=1)
    seed: Whole = 0
    vary: dict[str, Choices] = Field(default_factory=dict)
    table: File | None = None
    outputs: Texts | None = None

    @field_validator("vary", mode="before")
    @classmethod
    def _flat(cls, vary: Any) -> Any:
        return dict(flatten(vary)) if isinstance(vary, Mapping) else vary

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.table is not None and self.vary:
            raise Refusal("a table stands in place of [sweep.vary]", "Remove one.", "table")
        return self


class Spec(Section):
    format: Whole = 1
    title: Text | None = None
    regions: Numbers = None
    fit: Annotated[str, BeforeValidator(path)] | None = None
    horizon: Horizon = Field(default_factory=Horizon)
    data: Annotated[tuple[Data, ...], BeforeValidator(as_list)] = ()
    epidemic: Epidemic = Field(default_factory=Epidemic)
    resources: dict[str, Resource] = Field(default_factory=dict)
    uncertainty: Uncertainty | None = None
    sweep: Sweep | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.fit is not None and self.data:
            raise Refusal("a saved fit stands in place of data", "Remove fit or [[data]].", "fit")
        return self

    @property
    def has_epidemic(self) -> bool:
        """False where own forecasts are all that the study holds."""
        forecasts = [resource.demand is not None for resource in self.resources.values()]
        return bool(self.data or self.fit or not forecasts or not all(forecasts))
