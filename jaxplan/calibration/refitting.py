"""Fitting the same reports under other stays, shares or populations, from where a fit ended."""

from typing import NamedTuple

import numpy as np

from jaxplan.calibration import batches
from jaxplan.calibration.batches import Batch, Rule
from jaxplan.calibration.fitting import (
    Fitted,
    Optimum,
    fit_regions,
    fit_with,
    substeps_for,
    within_the_possible,
)
from jaxplan.calibration.gauss_newton import Minimum
from jaxplan.calibration.plausible import excess_of
from jaxplan.calibration.reports import Reports
from jaxplan.calibration.riccati import Factor
from jaxplan.calibration.state import STATE
from jaxplan.epidemic.model import Disease

_MOST_CHEAP_STEPS = 40


class Start(NamedTuple):
    """An earlier fit. Its method `fit` is a `Fitter` of values nearby.

    Attributes:
        factors: each pass's, if `sharpened` has found them.
        with_covariance: whether the covariance must be the new fit's own. Only draws need it.
    """

    optima: tuple[Optimum, ...]
    factors: tuple[Factor, ...] = ()
    with_covariance: bool = True

    def fit(self, reports: Reports, disease: Disease, population: np.ndarray) -> Fitted:
        weeks = self.optima[0].offset.shape[1]
        fitted = fit_with(self._search, reports, disease, population, weeks)
        lost = ~fitted.optima[-1].converged | fitted.excess.any
        lost |= fitted.firm != self.optima[-1].rule.firm
        return fit_regions(reports, disease, population) if lost.any() else fitted

    def within(self, tolerance: float) -> "Start":
        """One that stops at this multiple of the usual tolerance."""
        optima = (
            each._replace(rule=each.rule._replace(tolerance=tolerance * each.rule.tolerance))
            for each in self.optima
        )
        return self._replace(optima=tuple(optima))

    def sharpened(self, reports: Reports, disease: Disease, population: np.ndarray) -> "Start":
        """One whose steps need no Jacobians. That takes a compilation, which many fits repay."""
        factors = []

        def search(number: int, batch: Batch, guess: np.ndarray) -> tuple[Minimum, Rule]:
            offset, rule, _ = self.optima[number]
            once = rule._replace(max_steps=np.ones_like(rule.max_steps))
            substeps = substeps_for(disease)
            found = batches.minimise(batch, guess + offset, once, substeps, keep_factor=True)
            assert found.factor is not None
            factors.append(found.factor)
            return found, rule

        fit_with(search, reports, disease, population, self.optima[0].offset.shape[1])
        return self._replace(factors=tuple(factors))

    def _search(self, number: int, batch: Batch, guess: np.ndarray) -> tuple[Minimum, Rule]:
        offset, rule, _ = self.optima[number]
        size = STATE + (batch.disease.immunity_days is not None)
        if not self.factors or self.factors[number].transition.shape[-2] != size:
            return within_the_possible(batch, guess + offset, rule)
        substeps = substeps_for(batch.disease)
        cheap = rule._replace(max_steps=np.minimum(rule.max_steps, _MOST_CHEAP_STEPS))
        found = batches.approach(batch, guess + offset, self.factors[number], cheap, substeps)
        left = ~found.converged | excess_of(batch, found).any
        left |= self.with_covariance and number == len(self.optima) - 1
        return batches.minimise_where(left, found, batch, found.controls, rule, substeps), rule
