"""The need that reported counts imply."""

import numpy as np
import pandas as pd
from scipy.special import expit

from jaxplan.analysis.backtest import target_values
from jaxplan.calibration.observation import WEEK, Paths
from jaxplan.calibration.signals import SERIES
from jaxplan.epidemic.demand import Patients
from jaxplan.fits.fit import Fit
from jaxplan.study.counts import Counts
from jaxplan.study.sections.resource import USES
from jaxplan.study.study import Study


def reported_patients(counts: Counts) -> Patients:
    """By day and region, NaN where there is no report. Exposures are the week's mean of cases."""
    series = dict(zip(SERIES, target_values(counts), strict=True))
    icu = np.where(np.isnan(series["icu"]), series["hospital"] - series["ward"], series["icu"])
    ward = np.where(np.isnan(series["ward"]), series["hospital"] - icu, series["ward"])
    return Patients(*np.maximum([series["new_cases"] / WEEK, ward, icu], 0))


def implied_need(study: Study, name: str, patients: Patients, fit: Fit | None) -> np.ndarray:
    """Cases stand for more infections than are reported, by the share that the fit last found."""
    if fit is not None:
        found = expit(Paths(*fit.estimate.knots[:, -1].T).ascertainment)
        patients = patients._replace(exposures=patients.exposures / found)
    uses = [study.values[f"resources.{name}.{use}"] for use in USES[: len(patients)]]
    parts = (use * count for use, count in zip(uses, patients, strict=True) if use.any())
    return sum(parts, np.zeros(patients.icu.shape))


def last_known(need: np.ndarray, population: np.ndarray) -> np.ndarray:
    """Each region's latest need. One that has reported none gets the others' need per head."""
    last = pd.DataFrame(need).ffill().to_numpy()[-1]
    known = ~np.isnan(last)
    per_head = last[known].sum() / population[known].sum() if known.any() else 1.0
    return np.where(known, last, per_head * population)
