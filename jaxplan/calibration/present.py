"""From the optimiser's minimum to the present state, and how unsure it is."""

import numpy as np

from jaxplan.calibration import priors
from jaxplan.calibration.estimate import Estimate, Outlook
from jaxplan.calibration.gauss_newton import Minimum
from jaxplan.calibration.reports import Reports
from jaxplan.calibration.week import PEOPLE, Week
from jaxplan.epidemic.model import Disease


def summarise(
    found: Minimum,
    inputs: Week,
    opening: int,
    reports: Reports,
    disease: Disease,
    population: np.ndarray,
) -> tuple[Estimate, Outlook]:
    states = found.states[:, opening:]
    people, knots = population[:, None, None] * np.exp(states[..., :PEOPLE]), states[..., PEOPLE:]
    factors = (inputs.centre[:, :, 1] + inputs.free * found.controls[..., 1:])[:, opening:]
    knots = np.concatenate([knots[..., :1], factors], axis=-1)
    estimate = Estimate(
        initial_exposed=people[:, 0, 1],
        knots=knots,
        present=people[:, -1],
        anchor=_anchor(people[:, -1], reports),
        covariance=_covariance(found.covariance, np.asarray(inputs.free[:, -1])),
        volatility=np.full(len(population), 0.12),
        dispersion=np.tile(priors.DISPERSION, (len(population), 1)),
    )
    return estimate, Outlook()


def _anchor(present: np.ndarray, reports: Reports) -> np.ndarray:
    hospital, ward, icu = reports[3:6, -1]
    fitted = present[:, 3:]
    icu = np.where(np.isnan(icu), hospital - ward, icu)
    share = fitted[:, 0] / fitted.sum(axis=1)
    ward = np.where(np.isnan(ward), np.where(np.isnan(icu), hospital * share, hospital - icu), ward)
    icu = np.where(np.isnan(icu), hospital * (1 - share), icu)
    reported = np.maximum(np.stack([ward, icu], axis=1), 0)
    return np.clip(np.nan_to_num(np.log((reported + 1) / (fitted + 1))), -0.7, 0.7)


def _covariance(covariance: np.ndarray, free: np.ndarray) -> np.ndarray:
    kept = np.concatenate([np.ones((len(free), PEOPLE)), free], axis=1)
    return covariance[:, 1:, 1:] * kept[:, :, None] * kept[:, None]
