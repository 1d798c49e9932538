"""The forms that a value in a study may take: a number, a date, a text or a list."""

import datetime
import numbers
import os
import sys
from typing import Annotated, Any, cast

import numpy as np
import pandas as pd
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
)

from jaxplan.names import quote


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @property
    def given(self) -> set[str]:
        """The keys that the study sets here."""
        return {name for name in self.model_fields_set if getattr(self, name) is not None}


class Refusal(ValueError):
    """A cause, a remedy and perhaps a key inside the section. Pydantic adds the section's place."""

    def __init__(self, cause: str, remedy: str, key: str | None = None) -> None:
        super().__init__(cause)
        self.cause, self.remedy, self.key = cause, remedy, key


def number(value: Any) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        remedy = "Write one number without quotes or commas, such as 25_000 or 0.5."
        raise Refusal(f"{quote(value)} is not a number", remedy)
    if not abs(cast(float, value)) <= sys.float_info.max:
        raise Refusal(f"{quote(value)} is not a finite number", "Write a finite number.")
    return float(value)


def _whole(value: Any) -> int:
    if not number(value).is_integer() or not 0 <= value < 2**63:
        raise Refusal(f"{quote(value)} is not a count", "Write a whole number, 0 or more.")
    return int(value)


def _date(value: Any) -> datetime.date:
    try:
        day = datetime.date.fromisoformat(value.strip()) if isinstance(value, str) else value
        if isinstance(day, np.datetime64):
            day = pd.Timestamp(day)
        if isinstance(day, datetime.date) and 1800 <= day.year <= 2200:
            return datetime.date(day.year, day.month, day.day)
    except ValueError:
        pass
    remedy = "Write it as 2020-03-31, with a year from 1800 to 2200."
    raise Refusal(f"{quote(value)} is not a date", remedy)


def _text(value: Any) -> str:
    """Names may be codes, which TOML and Python users write as numbers."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str | numbers.Real | datetime.date):
        raise Refusal(f"{quote(value)} is not text", "Write one name, in quotes.")
    return str(value)


def path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise Refusal(f"{quote(value)} does not name a file", "Write its path in quotes.")
    return str(value)


def is_sequence(value: Any) -> bool:
    """A list, or an array of NumPy or JAX."""
    return isinstance(value, list | tuple | range) or len(getattr(value, "shape", ())) > 0


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Number = Annotated[float, BeforeValidator(number)]
Whole = Annotated[int, BeforeValidator(_whole)]
Date = Annotated[datetime.date, BeforeValidator(_date)]
Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list)]
