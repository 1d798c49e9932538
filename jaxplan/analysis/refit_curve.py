"""An output against one stay, share or population, with the fit made again for each value."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxplan.analysis.calibrate import calibrated
from jaxplan.analysis.held import misleading
from jaxplan.analysis.prepare import Prepared, integrated, prepare, solved
from jaxplan.analysis.refit import Refit
from jaxplan.analysis.search import Point
from jaxplan.errors import ComputationError, InputError
from jaxplan.keys import Key
from jaxplan.study.study import Study

_STEP = 1e-4
_FURTHEST = 4.0  # Much further out, a fit is slow and its disease is another one.


@dataclass(frozen=True)
class RefitCurve:
    """A `search.Curve`. Its slope is a difference, which needs nothing more compiled."""

    refit: Refit
    key: Key
    output: str

    def __call__(self, x: float) -> Point:
        beside = x * (1 + _STEP) if self.key.valid(x * (1 + _STEP)) else x * (1 - _STEP)
        y = self._at(x)
        return Point(x, y, (self._at(beside) - y) / (beside - x) if x and np.isfinite(y) else 0.0)

    def near(self, start: float, trials: list[float]) -> list[float]:
        """The trials that are worth a fit."""
        most = _FURTHEST * (start or 1)
        return [x for x in trials if start / _FURTHEST <= x <= most]

    def prepared(self, study: Study) -> Prepared:
        """The study, which has the key at some value, under the fit that the curve has there."""
        calibration = calibrated(study, self.refit.basis.source, self.refit.start.fit)
        prepared = prepare(study, calibration.fit)
        return dataclasses.replace(prepared, calibration=calibration)

    def misleading(self, x: float, held: float) -> str:
        """The notice for an output that was reached with the fit held."""
        where = [f"{self.key.name} = {x:g}"]
        tables = (pd.DataFrame({self.output: y}, where) for y in (held, self._at(x)))
        return misleading(next(tables), next(tables), "Use --refit.")

    def _at(self, x: float) -> float:
        try:
            scenario = self.refit.scenario({self.key.name: x})
            return float(solved(integrated(scenario)[0]).outputs[self.output])
        except (InputError, ComputationError):
            return np.nan
