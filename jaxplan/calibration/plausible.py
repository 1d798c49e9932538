"""Whether a fit keeps to what is possible. The optimiser knows only penalties, and no bounds."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxplan.calibration.batches import Batch
from jaxplan.calibration.gauss_newton import Minimum
from jaxplan.calibration.state import State
from jaxplan.calibration.week import credible_r

#: The most people that one could infect if nobody were immune. Measles reaches about 18.
_MOST_R0 = 100.0
#: In multiples of the credible R. On the published counts, no fit passes 1.2.
_MOST_R = 2.0


class Excess(NamedTuple):
    """The ways in which each region's fit leaves the possible.

    Attributes:
        people: it needs more than there are, or keeps infecting when next to none are left.
        speed: it has an absurd R.
        range: its numbers are not finite.
    """

    people: Bool[np.ndarray, " regions"]
    speed: Bool[np.ndarray, " regions"]
    range: Bool[np.ndarray, " regions"]

    @property
    def any(self) -> Any:
        return self.people | self.speed | self.range


def excess_of(batch: Batch, found: Minimum) -> Excess:
    xp, state = found.states.__array_namespace__(), State.of(found.states)
    log_r0 = state.transmission + xp.log(batch.disease.r0)[:, None]
    crowded = (xp.stack(state.people).max(axis=0) > 0) | (log_r0 > np.log(_MOST_R0))
    most = xp.log(_MOST_R * credible_r(batch.disease))[:, None]
    fast = log_r0 + state.people.susceptible > most
    finite = xp.isfinite(found.states.sum(axis=(1, 2)) + found.covariance.sum(axis=(1, 2)))
    begun = ~batch.weeks.opening
    return Excess((crowded & begun).any(axis=1), (fast & begun).any(axis=1), ~finite)
