"""Which findings a planner must hear of. A notice of every one would be a notice on every run."""

import numpy as np

from jaxplan.calibration.signals import CENSUSES, SERIES_OF, WEEK
from jaxplan.screening.findings import Action, Fault, Finding
from jaxplan.screening.screen import Mended

_RECENT_DAYS = 2 * WEEK
# Days. A census that rests for a weekend, or for a few days before it moves again, does no harm.
_FROZEN_STILL, _FROZEN_BEFORE = 3, WEEK
_LARGE_SLIP = 1.5  # A factor.
_LARGE_SHIFT, _LEAST_SHIFT = 0.25, 20.0  # Of the last week's count: as a share, and in people.


def urgent(mended: Mended) -> list[Finding]:
    """The findings of the last two weeks that can move a plan, and every rescaled history.

    A region's plan follows its census if it reports one. Its cases and admissions then matter only
    where their last week has changed by much, and its deaths, which come last, not at all.
    """
    days = len(next(iter(mended.daily.values())))
    censuses = [mended.daily[signal] for signal in CENSUSES if signal in mended.daily]

    def matters(found: Finding) -> bool:
        if found.action is Action.RESCALED:
            return True
        if found.last < days - _RECENT_DAYS:
            return False
        if found.signal in CENSUSES:
            return _census_matters(mended, found)
        if any((grid[-_RECENT_DAYS:, found.region] > 0).any() for grid in censuses):
            return SERIES_OF[found.signal] != "new_deaths" and _shifted(mended, found)
        return found.fault is not Fault.FALL or _shifted(mended, found)

    return list(filter(matters, mended.findings))


def _census_matters(mended: Mended, found: Finding) -> bool:
    later = mended.daily[found.signal][found.last + 1 :, found.region]
    resumed = not np.isnan(later).all()
    if found.fault is Fault.FROZEN:
        return found.last - found.first + 1 >= (_FROZEN_BEFORE if resumed else _FROZEN_STILL)
    if found.fault is Fault.SLIP and len(later) >= WEEK:
        return bool(abs(np.log(found.factor)) >= np.log(_LARGE_SLIP))
    return True


def _shifted(mended: Mended, found: Finding) -> bool:
    weeks = (grids[found.signal][-WEEK:, found.region] for grids in (mended.reported, mended.daily))
    before, after = (np.nansum(week) * WEEK / max(np.isfinite(week).sum(), 1) for week in weeks)
    gone = np.isnan(mended.daily[found.signal][-WEEK:, found.region]).all()
    shift = abs(after - before) >= max(_LARGE_SHIFT * max(before, after), _LEAST_SHIFT)
    return found.last >= len(mended.daily[found.signal]) - WEEK and bool(gone or shift)
