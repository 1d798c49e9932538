"""What a user must know about a fit: what it assumed, borrowed or could not see."""

from collections.abc import Iterator

import numpy as np

from jaxplan.calibration.fitting import Fitted
from jaxplan.calibration.reports import Reports
from jaxplan.calibration.signals import CENSUSES, SERIES
from jaxplan.calibration.state import FACTORS
from jaxplan.names import listing

UNCONVERGED = "The fit did not converge"

_SHORT_DAYS, _STALE_DAYS = 28, 14
_UNDER_WAY = 1e-5  # A first report above this share of the population is not an outbreak's start.


def fit_notices(
    fitted: Fitted, reports: Reports, regions: np.ndarray, population: np.ndarray
) -> Iterator[str]:
    known = ~np.isnan(reports).all(axis=0)
    reported, active = known.any(axis=0), (reports > 0).max(axis=(0, 1))
    first, since = known.argmax(axis=0), known[::-1].argmax(axis=0)
    opening = np.fmax.reduce(reports[:, first, np.arange(len(regions))])
    doubts = {
        "No count above zero was reported for {}, so next to no demand is forecast there.": (
            reported & ~active
        ),
        "There is no usable report for {}. The fit there is a guess: do not plan on it.": ~reported,
        "The reports of {} span under four weeks, so the fit leans on its priors.": (
            reported & (len(known) - first - since < _SHORT_DAYS)
        ),
        "The reports of {} start late, in mid-outbreak. Earlier days are extrapolated.": (
            (first > _SHORT_DAYS) & (opening > _UNDER_WAY * population)
        ),
        "The reports of {} stop over two weeks early. Later days are extrapolated.": (
            since > _STALE_DAYS
        ),
        "The fit leaves under a fifth of {} susceptible. Check the population and severe_share.": (
            fitted.estimate.people.susceptible < population / 5
        ),
        UNCONVERGED + " for {}. Compare it with the reports in fit.csv.": ~fitted.settled,
    }
    yield from _borrowings(fitted.free, reports, regions, active)
    yield from (text.format(listing(regions[at], 20)) for text, at in doubts.items() if at.any())


def _borrowings(
    free: np.ndarray, reports: Reports, regions: np.ndarray, active: np.ndarray
) -> Iterator[str]:
    seen = dict(zip(SERIES, (reports > 0).max(axis=1), strict=True))
    care = np.any([seen[series] for series in ("admissions", *CENSUSES)], axis=0)
    severity, criticality = (free[:, FACTORS.index(name)] for name in ("severity", "criticality"))
    if not active.any():
        return
    if not care.any() and not seen["new_deaths"].any():
        yield (
            "Cases alone cannot identify severity. The study's severe_share and critical_share "
            "stand, and every infection is taken to be reported."
        )
        return
    shares = {
        "severe_share": (severity, "share of infections admitted to hospital"),
        "critical_share": (criticality, "share of hospital patients who need intensive care"),
    }
    for key, (known, words) in shares.items():
        if not known.any():
            yield f"These signals cannot identify the {words}, so the study's {key} stands."
        elif (active & ~known).any():
            yield (
                f"The reports of {listing(regions[active & ~known], 20)} cannot identify severity "
                f"(the {words}), so it is borrowed from the regions whose reports can."
            )
    if not care.any():
        yield (
            "No hospital counts were given, so hospital use is inferred from deaths, as if all "
            "were in intensive care. That overstates it where many die elsewhere."
        )
