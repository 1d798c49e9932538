"""`[forecast]`: a file of patients to come, in place of the epidemic."""

from typing import Literal, get_args

from pydantic import Field

from jaxplan.fields import Number
from jaxplan.tables.file import File

Signal = Literal["admissions", "ward", "hospital", "icu"]
SIGNALS: tuple[str, ...] = get_args(Signal)


class ForecastFile(File):
    """`interval` is the probability between the columns `lower` and `upper`."""

    signal: Signal | None = None
    interval: Number = Field(default=0.95, gt=0, lt=1)
