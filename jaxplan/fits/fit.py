"""A calibration that can be saved, and planned from in place of its data."""

import datetime
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxplan.arrays import Either
from jaxplan.calibration import forecast
from jaxplan.calibration.course import fitted_paths, whole_course
from jaxplan.calibration.estimate import Estimate, Forcing, Outlook
from jaxplan.calibration.fitting import substeps_for
from jaxplan.calibration.observation import WEEK, Paths, course_of, expected_reports
from jaxplan.calibration.origin import Origin, origin_of
from jaxplan.calibration.shocks import draw_noise
from jaxplan.calibration.signals import CUMULATIVE, SERIES, SERIES_OF
from jaxplan.epidemic.integrate import integrate
from jaxplan.epidemic.model import Course, Disease, Epidemic
from jaxplan.errors import InputError
from jaxplan.fits.file import read_fit, write_fit
from jaxplan.names import fold, quote, suggest
from jaxplan.programs import stored


class StatedSeason(Protocol):
    amplitude: float

    def days_to_peak(self, day: datetime.date) -> int: ...


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The epidemic as fitted to reported counts, with its forecast.

    `epidemic` and `draws` can be differentiated with respect to `estimate`, `outlook`, `disease`
    and `population`: put traced values in their place with `dataclasses.replace`.

    Attributes:
        last_date: the last day of data used.
        disease: the stays and shares that the fit was made with, by key.
        signals: for each signal, whether each region reported it.
        credit: whose data the fit was made from, if it is to be passed on.
        forcing: the season that a study states. It is the study's, and `fit.json` leaves it out.
    """

    regions: tuple[str, ...]
    population: Float[np.ndarray, " regions"]
    last_date: pd.Timestamp
    disease: dict[str, Float[np.ndarray, " regions"]]
    signals: dict[str, np.ndarray]
    estimate: Estimate
    outlook: Outlook
    notices: tuple[str, ...] = ()
    credit: str = ""
    forcing: Forcing | None = None

    @property
    def start(self) -> pd.Timestamp:
        """The date of the model's day 0, some weeks before the first report."""
        return self.last_date - pd.Timedelta(days=self.estimate.days - 1)

    def epidemic(self, days: int) -> Epidemic:
        """That many days from `start`: the fit, and beyond the data its central forecast."""
        return Epidemic(
            Disease(**{key: jnp.asarray(value) for key, value in self.disease.items()}),
            whole_course(self.estimate, self.future(days), days),
            initial_exposed=jnp.asarray(self.estimate.initial_exposed),
            scaled_from=self.estimate.days,
        )

    def draws(self, days: int, count: int, seed: int) -> Course:
        """Courses to put in the place of the epidemic's own, along a leading axis of every leaf."""
        return whole_course(self.estimate, self.future(days, (count, seed)), days)

    def future(self, days: int, draws: tuple[int, int] | None = None) -> forecast.Future:
        """The weekly knots behind `epidemic`, or with a count and a seed those behind `draws`."""
        weeks, regions = forecast.weeks_beyond(self.estimate, days), len(self.regions)
        room = _room(weeks)
        noise = None if draws is None else draw_noise(regions, room, *draws)
        # A Python number would be compiled in, and each new value would compile again.
        origin, outlook = jax.tree.map(
            lambda leaf: np.asarray(leaf, float) if isinstance(leaf, int | float) else leaf,
            (self.origin(), self.outlook),
        )
        jump, knots = forecast.carry_forward(origin, outlook, room, noise)
        # Slicing in JAX would compile for each length too.
        knots = jax.tree.map(_on_host, knots)
        return forecast.Future(jump, Paths(*(path[..., : weeks + 1, :] for path in knots)))

    def origin(self) -> Origin:
        origin = origin_of(self.estimate, Disease(**self.disease), self.population)
        return origin if self.forcing is None else origin._replace(season=self.forcing)

    def expected(self) -> dict[str, Float[np.ndarray, "days regions"]]:
        """Each signal from `start` to `last_date` as the fit has it. Flows are counts a day."""
        disease, days = Disease(**self.disease), self.estimate.days
        spare = ((0, WEEK * _room(days // WEEK) - days), (0, 0))
        paths = jax.tree.map(lambda p: np.pad(p, spare, mode="edge"), fitted_paths(self.estimate))
        arguments = (disease, paths, self.estimate.initial_exposed, self.population)
        series = np.asarray(_expected(*arguments, substeps=substeps_for(disease)))[:, :days]
        daily = {signal: series[SERIES.index(SERIES_OF[signal])] for signal in self.signals}
        return {
            s: values.cumsum(axis=0) if s in CUMULATIVE else values for s, values in daily.items()
        }

    def table(self) -> pd.DataFrame:
        """The rows date, region, signal and fitted, for the signals that each region reported."""
        fitted = np.stack(list(self.expected().values()), axis=-1)
        reported = np.stack(list(self.signals.values()), axis=-1)
        day, region, signal = np.nonzero(np.broadcast_to(reported, fitted.shape))
        return pd.DataFrame(
            {
                "date": pd.date_range(self.start, self.last_date)[day],
                "region": pd.Index(self.regions)[region],
                "signal": pd.Index(list(self.signals))[signal],
                "fitted": fitted[day, region, signal],
            }
        )

    def select(self, regions: Sequence[str]) -> "Fit":
        """The fit of these regions, in this order."""
        position = {fold(name): index for index, name in enumerate(self.regions)}
        for name in regions:
            if fold(name) not in position:
                cause = f"the fit has no region {quote(name)}"
                raise InputError("fit", cause, suggest(name, self.regions))
        rows = [position[fold(name)] for name in regions]
        return replace(
            self,
            regions=tuple(regions),
            population=self.population[rows],
            disease={key: values[rows] for key, values in self.disease.items()},
            signals={signal: flags[rows] for signal, flags in self.signals.items()},
            estimate=self.estimate.select(rows),
        )

    def under(self, season: StatedSeason | None) -> "Fit":
        """The same fit, forecast under a study's season. With None, under the one it learned."""
        if season is None:
            return self if self.forcing is None else replace(self, forcing=None)
        weeks = season.days_to_peak(self.last_date) / WEEK
        return replace(self, forcing=Forcing(season.amplitude, weeks))

    def to_json(self) -> str:
        """The text of `fit.json`. It holds no reported counts."""
        return write_fit(vars(self))

    def __repr__(self) -> str:
        return f"Fit({len(self.regions)} regions, data to {self.last_date:%Y-%m-%d})"


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a `fit.json`.

    Raises:
        InputError: if the file is missing or damaged, or comes from a later release.
    """
    return Fit(**read_fit(path))


def _on_host(values: Array) -> Either:
    return values if isinstance(values, jax.core.Tracer) else np.asarray(values)


def _room(weeks: int) -> int:
    """One of a few lengths, so that a week more of data seldom needs a new program."""
    return 4 if weeks <= 4 else 8 * math.ceil(weeks / 8)


@stored
def _expected(
    disease: Disease, paths: Paths, exposed: Array, population: Either, *, substeps: int
) -> list[Array]:
    epidemic = Epidemic(disease, course_of(paths), initial_exposed=exposed)
    return expected_reports(integrate(epidemic, population, substeps=substeps), paths, disease)
