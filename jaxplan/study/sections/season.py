"""`[epidemic.season]`: a season that the study states, in place of one that a fit would learn."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float
from pydantic import BeforeValidator, model_validator

from jaxplan.fields import Date, Number, Refusal, Section
from jaxplan.names import quote

_YEAR_DAYS = 365.25


class Season(Section):
    """Transmission is multiplied by 1 + amplitude · cos(2π · the years since `peak`)."""

    amplitude: Number
    peak: Date | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not 0 <= self.amplitude < 1:
            remedy = "Give a share below 1: 0.2 means 20% above and below the year's mean."
            raise Refusal(f"{self.amplitude:g} is not a valid amplitude", remedy, "amplitude")
        if self.amplitude and self.peak is None:
            remedy = "Add a date, in any year, on which transmission is highest."
            raise Refusal("this key is missing", remedy, "peak")
        return self

    def days_to_peak(self, day: datetime.date) -> int:
        return 0 if self.peak is None else (pd.Timestamp(self.peak) - pd.Timestamp(day)).days

    def factors(self, first: datetime.date, days: int) -> Float[np.ndarray, " days"]:
        years = (np.arange(days) - self.days_to_peak(first)) / _YEAR_DAYS
        return 1 + self.amplitude * np.cos(2 * np.pi * years)


def _stated(value: Any) -> Any:
    if isinstance(value, bool):
        return None if value else {"amplitude": 0}
    if not isinstance(value, Mapping | Season | None):
        remedy = "Write true, false, or a table with amplitude and peak."
        raise Refusal(f"{quote(value)} is not a season", remedy)
    return value


#: None leaves the season to the fit.
StatedSeason = Annotated[Season | None, BeforeValidator(_stated)]
