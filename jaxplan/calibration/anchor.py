"""How far the last reported census lies from the fit, so that a forecast can start from it."""

from functools import reduce
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxplan.calibration.estimate import People
from jaxplan.calibration.reports import Reports
from jaxplan.calibration.signals import SERIES, WEEK

MOST_ANCHOR = 0.35  # In logs. A last report that is further from the fit is more likely a slip.


def anchor_of(
    fitted: People, reports: Reports, week_before: People | None = None, most: float = MOST_ANCHOR
) -> Float[np.ndarray, "regions 2"]:
    """The log of the last reported census over the fitted one, for the ward and for the ICU.

    A report that is far from the fit is dropped, and nothing is derived from it. Where only one of
    ward and ICU is known, the other is taken to be off by as much. Given the fit of the week
    before, a census whose last days are blank is carried forward from its last report in the week.
    """
    xp, fits = reports.__array_namespace__(), _censuses(fitted)
    last = {name: reports[SERIES.index(name), -1] for name in fits}
    for name, before in _censuses(week_before).items() if week_before else ():
        growth = (fits[name] + 1) / (before + 1)
        for age, report in enumerate(reports[SERIES.index(name), : -WEEK - 1 : -1]):
            carried = xp.where(report >= 0, report, 0.0) * growth ** (age / WEEK)
            last[name] = xp.where(xp.isnan(last[name]) & (report >= 0), carried, last[name])

    def gap(reported: Any, fit: Any) -> Any:
        # A blank is taken out before the logarithm, whose gradient it would spoil.
        found = xp.log1p(xp.where(reported >= 0, reported, 0.0)) - xp.log1p(fit)
        return xp.where((reported >= 0) & (xp.abs(found) <= most), found, np.nan)

    def first(*choices: Any) -> Any:
        return reduce(lambda a, b: xp.where(xp.isnan(a), b, a), [*choices, 0.0])

    gaps = {name: gap(last[name], fit) for name, fit in fits.items()}
    kept = {name: xp.where(xp.isnan(gaps[name]), np.nan, last[name]) for name in fits}
    ward = gaps["ward"], gap(kept["hospital"] - kept["icu"], fitted.ward)
    icu = gaps["icu"], gap(kept["hospital"] - kept["ward"], fitted.icu)
    both = gaps["hospital"]
    return xp.stack([first(*ward, both, *icu), first(*icu, both, *ward)], axis=1)


def wavers(fitted: People, reports: Reports, week_before: People) -> Bool[np.ndarray, " regions"]:
    """Where a report is so near to being dropped that a change of 1% may make the anchor jump."""
    low, high = (
        anchor_of(fitted, reports, week_before, MOST_ANCHOR + by) for by in (-0.005, 0.005)
    )
    return (abs(low - high) > 1e-9).any(axis=1)


def _censuses(people: People) -> dict[str, Any]:
    return {"ward": people.ward, "icu": people.icu, "hospital": people.ward + people.icu}
