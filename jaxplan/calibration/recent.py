"""What the last two weeks of reports say by themselves, in each region and in all together.

The fit takes each region alone, and it explains a bend in the counts by a larger bend in the
infections that came weeks before. With one signal nothing checks those, and they overshoot.
"""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxplan.calibration.estimate import Estimate, Recent
from jaxplan.calibration.observation import WEEK
from jaxplan.calibration.reports import Reports
from jaxplan.calibration.signals import FLOWS, SERIES
from jaxplan.epidemic.model import Disease, Infected

# The stage that each series shows, with the most telling series first.
_STAGE = {"admissions": "mild", "new_cases": "mild", "hospital": "ward", "ward": "ward"}
_STAGE |= {"icu": "icu", "ventilated": "icu", "new_deaths": "icu"}
_CENSUS_DAYS, _LEAST_FLOW_DAYS, _STALE_DAYS = 3, 4, 10
_ADDED = 3.0  # To each count, so that a small one gives no wild ratio.
_REGIONS_DIFFER, _USUAL_GROWTH = 0.15, 0.5  # In logs, by the week.


def recent_of(
    reports: Reports,
    estimate: Estimate,
    disease: Disease,
    trusted: Bool[np.ndarray, " regions"],
) -> Recent:
    """Each region's growth comes from the earliest stage that it reported in both weeks."""
    people, latest = estimate.people, estimate.latest
    xp = people.mild.__array_namespace__()
    odds = disease.severe_share * xp.exp(latest.severity)
    share_of_mild = {
        "admissions": odds / (1 - disease.severe_share + odds) * xp.exp(latest.admissions),
        "new_cases": 1 / (1 + xp.exp(-latest.ascertainment)),
    }
    zero = xp.zeros_like(people.mild)
    found: dict[str, Any] = dict.fromkeys(set(Recent._fields) - {"pooled", "alone"}, zero)
    for series in reversed(_STAGE):
        index, flow = SERIES.index(series), series in FLOWS
        now, before, days, age = _two_weeks(reports[index], WEEK if flow else _CENSUS_DAYS)
        known = days >= (_LEAST_FLOW_DAYS if flow else 1)
        if not flow:
            now, before = now / xp.maximum(days, 1), before / xp.maximum(days, 1)
        own = {
            "stage": Infected._fields.index(_STAGE[series]),
            "growth": xp.log((now + _ADDED) / (before + _ADDED)),
            "noise": 1 / (now + _ADDED)
            + 1 / (before + _ADDED)
            + 2 * estimate.dispersion[:, index] ** 2,
            "age": age + WEEK / 2,
            "level": 0.0,
            "whole": (series in share_of_mild) & (days == WEEK),
        }
        if series in share_of_mild:
            fitted = WEEK * share_of_mild[series] * people.mild / disease.mild_days
            own["level"] = xp.log((now + _ADDED) / (fitted + _ADDED))
        found = {name: xp.where(known, own[name], found[name]) for name in found}

    weights = trusted * (found["stage"] > 0) / (found["noise"] + _REGIONS_DIFFER**2)
    pooled = xp.sum(weights * found["growth"]) / (weights.sum() + _USUAL_GROWTH**-2)
    lately = (reports[:, -2 * WEEK :] >= 0).max(axis=1)
    led = lately[SERIES.index("new_cases")] & (lately.sum(axis=0) > 1)
    return Recent(**found, pooled=pooled + zero, alone=1.0 - led)


def _two_weeks(grid: Float[np.ndarray, "days regions"], days: int) -> tuple[Any, Any, Any, Any]:
    """The sums of those days to each region's last report, and of the same days a week before.

    A day counts only if both were reported. The number of such days follows, and their mean age.
    """
    xp, span = grid.__array_namespace__(), _STALE_DAYS + 2 * WEEK
    by_age = xp.pad(grid[::-1][:span], ((0, max(span - len(grid), 0)), (0, 0)), constant_values=-1)
    ages = xp.argmax(by_age[: _STALE_DAYS + 1] >= 0, axis=0)[None] + np.arange(days)[:, None]
    now, before = (xp.take_along_axis(by_age, ages + shift, axis=0) for shift in (0, WEEK))
    paired = (now >= 0) & (before >= 0)
    now, before, ages = (xp.where(paired, x, 0.0).sum(axis=0) for x in (now, before, ages + 0.5))
    return now, before, paired.sum(axis=0), ages / xp.maximum(paired.sum(axis=0), 1)
