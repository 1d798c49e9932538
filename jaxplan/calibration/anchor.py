"""How far the last reported census lies from the fit, so that a forecast can start from it."""

from functools import reduce
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxplan.calibration.estimate import People
from jaxplan.calibration.reports import Reports
from jaxplan.calibration.signals import SERIES

MOST_ANCHOR = 0.35  # In logs. A last report that is further from the fit is more likely a slip.


def anchor_of(fitted: People, reports: Reports) -> Float[np.ndarray, "regions 2"]:
    """The log of the last reported census over the fitted one, for the ward and for the ICU.

    A report that is far from the fit is dropped, and nothing is derived from it. Where only one of
    ward and ICU is known, the other is taken to be off by as much.
    """
    xp, last = reports.__array_namespace__(), dict(zip(SERIES, reports[:, -1], strict=True))

    def gap(reported: Any, fit: Any) -> Any:
        # A blank is taken out before the logarithm, whose gradient it would spoil.
        found = xp.log1p(xp.where(reported >= 0, reported, 0.0)) - xp.log1p(fit)
        return xp.where((reported >= 0) & (xp.abs(found) <= MOST_ANCHOR), found, np.nan)

    def first(*choices: Any) -> Any:
        return reduce(lambda a, b: xp.where(xp.isnan(a), b, a), [*choices, 0.0])

    fits = {"ward": fitted.ward, "icu": fitted.icu, "hospital": fitted.ward + fitted.icu}
    gaps = {name: gap(last[name], fit) for name, fit in fits.items()}
    kept = {name: xp.where(xp.isnan(gaps[name]), np.nan, last[name]) for name in fits}
    ward = gaps["ward"], gap(kept["hospital"] - kept["icu"], fitted.ward)
    icu = gaps["icu"], gap(kept["hospital"] - kept["ward"], fitted.icu)
    both = gaps["hospital"]
    return xp.stack([first(*ward, both, *icu), first(*icu, both, *ward)], axis=1)
