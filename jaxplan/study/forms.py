"""The forms in which a numeric key may be written: a number, a list, a table or a file."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import pandas as pd
from pydantic import PlainSerializer, PlainValidator, create_model

from jaxplan.fields import Number, Refusal, Section, is_sequence, number
from jaxplan.keys import Key, keys_of
from jaxplan.names import quote, suggest
from jaxplan.tables.file import File, names_file


class Keyed(Section):
    """A section that gets its numeric fields from `with_keys`, where a type checker cannot look."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


S = TypeVar("S", bound=type[Keyed])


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


def _named_or_numbers(*names: str) -> tuple[PlainValidator, PlainSerializer]:
    """Weights: after validation, only a named weighting is a string."""

    def validate(value: Any) -> Any:
        if not isinstance(value, str) or "." in value or "/" in value:
            return _numbers(value)
        if value not in names:
            raise Refusal(f"{quote(value)} is not a weighting", suggest(value, names))
        return value

    return PlainValidator(validate), PlainSerializer(_dump)


def with_keys(*declared: type) -> Callable[[S], S]:
    """Give a section of the schema a field for each key that these classes declare."""

    def extend(section: Any) -> Any:
        fields: Any = {name: _field(key) for name, key in keys_of(*declared).items()}
        return create_model(
            section.__name__, __base__=section, __module__=section.__module__, **fields
        )

    return extend


def _field(key: Key) -> tuple[Any, Any]:
    if key.weightings:
        return Annotated[Any, *_named_or_numbers(*key.weightings)], key.weightings[0]
    form: Any = Numbers if key.axes else Number
    if key.required:
        return form, ...
    if key.optional or key.default is None:
        return form | None, None
    return form, key.default
