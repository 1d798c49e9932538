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

from jaxplan.study.fields import (
    Date,
    File,
    Number,
    Numbers,
    Refusal,
    Section,
    Text,
    Texts,
    Whole,
    as_list,
    is_sequence,
    named_or_numbers,
    number,
    path,
)

USES = ("per_exposure", "per_ward_patient", "per_icu_patient")

DayWeights = Annotated[Any, *named_or_numbers("demand", "equal")]
RegionWeights = Annotated[
    Any, *named_or_numbers("remaining-demand", "equal", "population", "equal-fill")
]


class Horizon(Section):
    start: Date | None = None
    end: Date | None = None


class Data(File):
    """One file of reported counts. `signal` names what a file with a column a date holds."""

    until: Date | None = None
    signal: str | None = None


class Change(Section):
    date: Date
    transmission: Number
    regions: Texts | None = None


class Epidemic(Section):
    # These repeat the defaults of `Disease`, so that reading a study does not import JAX.
    r0: Numbers = 3.16
    latent_days: Numbers = 5.0
    mild_days: Numbers = 6.0
    ward_days: Numbers = 6.0
    icu_days: Numbers = 8.0
    severe_share: Numbers = 0.2
    critical_share: Numbers = 0.25
    fatal_share: Numbers = 0.4
    ward_infectiousness: Numbers = 0.2
    icu_infectiousness: Numbers = 0.2
    initial_exposed: Numbers = 10.0
    transmission_scale: Numbers = 1.0
    changes: Annotated[tuple[Change, ...], BeforeValidator(as_list)] = ()


class Allocation(Section):
    weights: RegionWeights = "remaining-demand"
    shortage_cost: Numbers = 1.0
    surplus_cost: Numbers = 1.0
    min_share: Number = 0.0
    surplus: Literal["distribute", "keep"] = "distribute"


class Resource(Section):
    kind: Literal["durable", "single-use"]
    per_exposure: Number = 0.0
    per_ward_patient: Number = 0.0
    per_icu_patient: Number = 0.0
    demand: File | None = None
    production: Numbers = 0.0
    shortage_cost: Numbers = 1.0
    surplus_cost: Numbers = 0.0
    holding_cost: Numbers = 0.0
    purchase_cost: Number = 0.0
    cost_unit: Number = 1.0
    weights: DayWeights = "demand"
    initial_stock: Number | None = None
    max_initial_stock: Number | None = None
    allocation: Allocation = Field(default_factory=Allocation)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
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
        if self.initial_stock is not None and self.max_initial_stock is not None:
            cause = "a stock that is given cannot also be optimised under a cap"
            raise Refusal(cause, "Remove this key or initial_stock.", "max_initial_stock")
        if self.initial_stock is None and "shortage_cost" not in given:
            remedy = "Add it: the stockpile is sized by what a shortage costs."
            raise Refusal("this key is missing", remedy, "shortage_cost")
        return self


class Uncertainty(Section):
    draws: Whole = Field(default=500, ge=1)
    seed: Whole = 0
    risk_level: Number = 0.0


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
