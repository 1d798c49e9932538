"""What a fit has learned: all that a forecast and its draws need."""

from dataclasses import dataclass, fields

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fitted past and the uncertain present of each region.

    Attributes:
        knots: the `Paths`, before the first day and at the end of each week. The last week ends
            with the data.
        present: S, E, I₁, I₂ and I₃ at the end of the data.
        anchor: the log of the last reported ward and ICU census over the fitted one.
        covariance: of the logs of E, I₁, I₂ and I₃ and the last knot, in that order.
        volatility: the size of a week's surprise in log R, lately.
        dispersion: the reporting noise of each of `SERIES`.
    """

    initial_exposed: Float[np.ndarray, " regions"]
    knots: Float[np.ndarray, "regions knots paths"]
    present: Float[np.ndarray, "regions 5"]
    anchor: Float[np.ndarray, "regions 2"]
    covariance: Float[np.ndarray, "regions 11 11"]
    volatility: Float[np.ndarray, " regions"]
    dispersion: Float[np.ndarray, "regions series"]

    @property
    def days(self) -> int:
        """From the model's first day to the last day of data."""
        return 7 * (self.knots.shape[1] - 1)

    def select(self, regions: list[int]) -> "Estimate":
        return Estimate(*(getattr(self, field.name)[regions] for field in fields(self)))


@dataclass(frozen=True)
class Outlook:
    """How the present carries into the future. A fit keeps its own, so its forecast never changes.

    Attributes:
        damping: the share of log R that outlasts a week, in the central forecast.
        persistence: the same for a draw's departure from the central forecast.
        restoring: the share of a draw's departure in log infections that a week's growth undoes.
        common: the share of the variance of surprises that all regions have in common.
        severity_step: the size of a week's surprise in each factor other than transmission.
    """

    damping: float = 0.6
    persistence: float = 0.6
    restoring: float = 0.03
    common: float = 0.4
    severity_step: float = 0.05
