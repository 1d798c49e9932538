"""The forms that a value in a study may take: a number, a date, a list, a table or a file."""

import datetime
import numbers
import os
import sys
from collections.abc import Mapping
from typing import Annotated, Any, Literal, cast

import numpy as np
import pandas as pd
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    model_validator,
)

from jaxplan.study.names import quote, suggest


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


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


def _source(value: Any) -> str | pd.DataFrame:
    return value if isinstance(value, pd.DataFrame) else path(value)


def is_sequence(value: Any) -> bool:
    """A list, or an array of NumPy or JAX."""
    return isinstance(value, list | tuple | range) or len(getattr(value, "shape", ())) > 0


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _describe_source(source: str | pd.DataFrame) -> str:
    return source if isinstance(source, str) else "DataFrame"


Number = Annotated[float, BeforeValidator(number)]
Whole = Annotated[int, BeforeValidator(_whole)]
Date = Annotated[datetime.date, BeforeValidator(_date)]
Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list)]
Source = Annotated[str | pd.DataFrame, PlainValidator(_source), PlainSerializer(_describe_source)]


class File(Section):
    """A table, and the keys that settle how to read it. A bare path or DataFrame will do."""

    file: Source
    sheet: Text | None = None
    columns: dict[str, Text] = {}
    where: dict[str, Texts] = {}
    exclude: dict[str, Texts] = {}
    sum: StrictBool = False
    day_first: StrictBool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    cadence: Literal["daily", "weekly"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | File) else {"file": value}


def names_file(value: Any) -> bool:
    """Whether a value is a file, and not a table by region that has a region called `file`."""
    if isinstance(value, Mapping):
        return "file" in value and not isinstance(value["file"], numbers.Real)
    return isinstance(value, str | os.PathLike | pd.DataFrame | File)


def _entry(key: object, value: Any) -> float:
    try:
        return number(value)
    except Refusal as refusal:
        raise Refusal(refusal.cause, refusal.remedy, str(key)) from None


def _numbers(value: Any) -> Any:
    if isinstance(value, pd.Series):
        dated = isinstance(value.index, pd.DatetimeIndex)
        value = value.rename_axis("date").to_frame("value") if dated else value.to_dict()
    if isinstance(value, str) and not any(c.isalpha() for c in value.replace("e", "")):
        return number(value)
    if names_file(value):
        return File.model_validate(value)
    if isinstance(value, Mapping):
        return {str(name): _entry(name, entry) for name, entry in value.items()}
    if is_sequence(value):
        return tuple(_entry(index, entry) for index, entry in enumerate(value))
    return number(value)


def _dump(value: Any) -> Any:
    return value.model_dump() if isinstance(value, File) else value


# Which of these forms a key takes, and within which bounds, is the business of `keys`.
Numbers = Annotated[Any, PlainValidator(_numbers), PlainSerializer(_dump)]


def named_or_numbers(*names: str) -> tuple[PlainValidator, PlainSerializer]:
    """Weights: after validation, only a named weighting is a string."""

    def validate(value: Any) -> Any:
        if not isinstance(value, str) or "." in value or "/" in value:
            return _numbers(value)
        if value not in names:
            raise Refusal(f"{quote(value)} is not a weighting", suggest(value, names))
        return value

    return PlainValidator(validate), PlainSerializer(_dump)
