"""`[scenarios.NAME]`: a version of the study, by the keys that it sets."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field, field_validator

from jaxplan.fields import Number, Refusal, Section
from jaxplan.tables.file import names_file


class NamedScenario(Section):
    probability: Number | None = None
    set: dict[str, Any] = Field(default_factory=dict)

    @field_validator("set", mode="before")
    @classmethod
    def _flat(cls, settings: Any) -> Any:
        return dict(_dotted(settings, "")) if isinstance(settings, Mapping) else settings


def _dotted(settings: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML nests a dotted key without quotes. Left so, it would replace its whole section."""
    for key, value in settings.items():
        if isinstance(value, Mapping) and value and "." not in str(key) and not names_file(value):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def check_probabilities(scenarios: Mapping[str, NamedScenario]) -> None:
    """All have one, or none has."""
    given = {n: each.probability for n, each in scenarios.items() if each.probability is not None}
    for name in scenarios if given else ():
        key = f"scenarios.{name}.probability"
        if name not in given:
            raise Refusal("this key is missing", "Give every scenario one, or none of them.", key)
        if given[name] < 0:
            raise Refusal(f"{given[name]:g} is negative", "Give a number from 0 to 1.", key)
    if given and abs((total := sum(given.values())) - 1) > 1e-6:
        cause = f"the values of probability sum to {total:.7g}"
        raise Refusal(cause, "Make them sum to 1.", "scenarios")
