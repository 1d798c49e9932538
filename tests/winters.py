"""Made-up years of a seasonal disease whose immunity wanes, from an integration of their own."""

import functools

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from jaxplan.study.load import load_study

POPULATIONS = {"North": 2e6, "South": 5e6, "West": 1e6}
DISEASE = {"r0": 1.6, "latent_days": 2, "mild_days": 4, "severe_share": 0.02, "immunity_days": 400}
DISEASE |= {"ward_infectiousness": 0, "icu_infectiousness": 0}
#: Saturdays. Transmission is highest in July, so that nothing can lean on a northern winter.
WEEKS = pd.date_range("2031-01-04", periods=146, freq="7D")
#: The last week reported, four months before the third peak.
ORIGIN = 119
_YEARS_BEFORE = 12


@functools.cache
def admissions():
    """By week and region, once the epidemic has settled into its yearly round."""
    people = np.array(list(POPULATIONS.values()))

    def field(t, y):
        s, e, mild, _ = y.reshape(4, -1)
        r = 1.6 * (1 + 0.2 * np.cos(2 * np.pi * (t - np.array([190, 200, 195])) / 365.25))
        new = (r * mild / 4 + 2e-5) * s
        changes = [(1 - s - e - mild) / 400 - new, new - e / 2, e / 2 - mild / 4, 0.02 * mild / 4]
        return np.concatenate(changes)

    days, start = 7 * np.arange(-1, len(WEEKS)), np.repeat([0.6, 1e-3, 1e-3, 0], len(people))
    span = (-365.25 * _YEARS_BEFORE, days[-1])
    found = solve_ivp(field, span, start, t_eval=days, rtol=1e-7, atol=1e-10)
    return np.diff(found.y[-len(people) :].T, axis=0) * people


def reports():
    counts = np.random.default_rng(0).poisson(admissions())
    index = pd.MultiIndex.from_product([WEEKS, POPULATIONS], names=["date", "region"])
    return pd.DataFrame({"admissions": counts.ravel()}, index).reset_index()


def study_of(table, **epidemic):
    return load_study(
        {
            "regions": POPULATIONS,
            "horizon": {"start": WEEKS[ORIGIN].date(), "end": WEEKS[-1].date()},
            "data": [{"file": table}],
            "epidemic": DISEASE | epidemic,
            "resources": {"beds": {"kind": "durable", "per_icu_patient": 1, "shortage_cost": 1}},
        }
    )
