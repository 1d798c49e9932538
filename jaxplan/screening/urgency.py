"""Which findings a planner must hear of. A notice of every one would be a notice on every run."""

import numpy as np

from jaxplan.calibration.signals import CENSUSES, SERIES_OF, WEEK
from jaxplan.screening.findings import Action, Fault, Finding
from jaxplan.screening.screen import Mended

_RECENT_DAYS = 2 * WEEK
_LONG_FREEZE = 3  # Days. A census that rests for a weekend is as good as one that does not.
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
            return found.fault is not Fault.FROZEN or found.last - found.first + 1 >= _LONG_FREEZE
        if any((grid[-_RECENT_DAYS:, found.region] > 0).any() for grid in censuses):
            return SERIES_OF[found.signal] != "new_deaths" and _shifted(mended, found)
        return found.fault is not Fault.FALL or _shifted(mended, found)

    return list(filter(matters, mended.findings))


def _shifted(mended: Mended, found: Finding) -> bool:
    weeks = (grids[found.signal][-WEEK:, found.region] for grids in (mended.reported, mended.daily))
    before, after = (np.nansum(week) * WEEK / max(np.isfinite(week).sum(), 1) for week in weeks)
    gone = np.isnan(mended.daily[found.signal][-WEEK:, found.region]).all()
    shift = abs(after - before) >= max(_LARGE_SHIFT * max(before, after), _LEAST_SHIFT)
    return found.last >= len(mended.daily[found.signal]) - WEEK and bool(gone or shift)
