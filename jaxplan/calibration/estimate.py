"""What a fit has learned: all that a forecast and its draws need."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxplan.calibration.observation import WEEK, Paths

#: NumPy's arrays in a stored fit, and JAX's while it is differentiated.
Values = np.ndarray | Array

YEAR_WEEKS, PHASES = 365.25 / WEEK, 52
BURDEN_KEPT = 0.92


class People(NamedTuple):
    """The compartments that decide what comes next."""

    susceptible: Any
    exposed: Any
    mild: Any
    ward: Any
    icu: Any


class Recent(NamedTuple):
    """The trend of each region's last two weeks of reports.

    Attributes:
        stage: the position in `Infected` of the earliest stage that was reported, or 0 for none.
        growth: of that count over a week, in logs.
        noise: the variance that reporting gives to `growth`.
        age: the days from the middle of those two weeks' reports to the end of the data.
        level: the log of the last week's cases or admissions over their fitted rate today.
        whole: 1 if every day of that week was reported. Otherwise `level` tells nothing.
        pooled: the mean growth of all regions.
        alone: 0 where cases lead another signal, and 1 elsewhere.
    """

    stage: Float[Values, " regions"]
    growth: Float[Values, " regions"]
    noise: Float[Values, " regions"]
    age: Float[Values, " regions"]
    level: Float[Values, " regions"]
    whole: Float[Values, " regions"]
    pooled: Float[Values, " regions"]
    alone: Float[Values, " regions"]


class Season(NamedTuple):
    """A usual year, as learned from the earlier ones.

    Attributes:
        curve: the log of the share infected, at even steps through the year after the data.
        trust: from 0 to 1, by how well each year foretold the next.
        timing: the spread of the peak from year to year, in weeks.
        size: the same for its height, in logs.
        burden: the share infected, summed over the past weeks. Each counts `BURDEN_KEPT` times
            as much as the next.
    """

    curve: Float[Values, "regions phases"]
    trust: Float[Values, " regions"]
    timing: Float[Values, " regions"]
    size: Float[Values, " regions"]
    burden: Float[Values, " regions"]


class Forcing(NamedTuple):
    """A season that a study states: transmission swings along a cosine, by the share `amplitude`.

    Attributes:
        peak: the weeks from the end of the data to a day on which transmission is highest.
    """

    amplitude: float
    peak: float


class Estimate(eqx.Module):
    """The fitted past and the uncertain present of each region.

    Attributes:
        knots: the `Paths`, before the first day and at the end of each week. The last week ends
            with the data.
        present: the `People` at the end of the data.
        anchor: the log of the last reported ward and ICU census over the fitted one.
        covariance: of the logs of E, I₁, I₂ and I₃ and the last knot, in that order.
        volatility: the size of a week's surprise in log R.
        youth: 1 in the first weeks of a region's outbreak, fading to 0.
        dispersion: the reporting noise of each of `SERIES`.
        recent: None in a fit of format 1, whose forecast does without it.
        season: None where the data are too short to hold one.
    """

    initial_exposed: Float[Values, " regions"]
    knots: Float[Values, "regions knots paths"]
    present: Float[Values, "regions 5"]
    anchor: Float[Values, "regions 2"]
    covariance: Float[Values, "regions 11 11"]
    volatility: Float[Values, " regions"]
    youth: Float[Values, " regions"]
    dispersion: Float[Values, "regions series"]
    recent: Recent | None = None
    season: Season | None = None

    @property
    def days(self) -> int:
        """From the model's first day to the last day of data."""
        return WEEK * (self.knots.shape[1] - 1)

    @property
    def people(self) -> People:
        """`present` by name."""
        return People(*self.present.T)

    @property
    def latest(self) -> Paths:
        """The last knot by name."""
        return Paths(*self.knots[:, -1].T)

    def select(self, regions: list[int]) -> "Estimate":
        return jax.tree.map(lambda leaf: leaf[np.array(regions)], self)


class Outlook(eqx.Module):
    """How the present carries into the future. A fit keeps its own, so its forecast never changes.

    The first two are measured by the fit. The defaults of the others were chosen by backtest.

    Attributes:
        trend: the mean of log R over the regions, at the end of the data.
        common: the share of the variance of surprises that all regions have in common.
        damping: the share of a region's log R that outlasts a week.
        trend_damping: the same for the trend, which lasts longer.
        restraint: how strongly log R falls while more people are infected than is usual there.
        noticed: the share infected below which that response fades.
        carry: the share of the anchor that passes into severity, and so lasts.
        lead: the share of an ICU stay by which ICU counts follow the wards sooner than the model's.
        early_carry: `carry` in a young outbreak, whose severity is still on the move.
        early_excess: how far E and I₁ are then overstated, in logs for each squared unit of log R.
            Counts grow with testing too, and the newest infections show in no report yet.
        early_braking: how much faster a high R then falls.
        spread: multiplies the estimate's volatility.
        tails: the spread, in logs, of a draw's own volatility.
        drift: the size of a week's change in the slow pull on log R, of seasons and variants.
        drift_damping: the share of that pull that outlasts a week.
        severity_step: the size of a week's surprise in severity and in criticality.
        reporting_step: the same for the factors of reporting.
        step_damping: the share of those surprises that outlasts a week.
    """

    trend: float
    common: float
    damping: float = 0.6
    trend_damping: float = 0.78
    restraint: float = 0.18
    noticed: float = 0.01
    carry: float = 0.75
    lead: float = 0.75
    early_carry: float = 2.0
    early_excess: float = 0.5
    early_braking: float = 2.0
    spread: float = 1.0
    tails: float = 0.3
    drift: float = 0.04
    drift_damping: float = 0.95
    severity_step: float = 0.06
    reporting_step: float = 0.1
    step_damping: float = 0.9
    blend: float = 0.6
    led_blend: float = 0.1
    regions_differ: float = 0.1
    own_growth: float = 0.6
    growth_damping: float = 0.75
    alone_doubt: float = 0.7
    alone_reporting: float = 0.5
    season_weight: float = 0.9
    season_sharpness: float = 1.0
    season_memory: float = 0.9
    season_pull: float = 0.15
    season_transient: float = 0.6
    season_calm: float = 0.7
    season_burden: float = 0.2
    panic: float = 0.05
    case_step: float = 0.1
    criticality_step: float = 0.06
