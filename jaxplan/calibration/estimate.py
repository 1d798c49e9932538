"""What a fit has learned: all that a forecast and its draws need."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxplan.arrays import Either
from jaxplan.calibration.observation import Paths
from jaxplan.calibration.signals import WEEK

YEAR_WEEKS, PHASES = 365.25 / WEEK, 52
#: Over so many weeks at either end of a season, its own size and timing fade out.
QUIET_WEEKS = 8.0
#: The weeks that tell of this season, counted from the end of the data.
PAST_WEEKS = np.arange(-19.0, 1)
#: What a week's infections count for in a burden, beside the next week's.
BURDEN_KEPT = 0.92


def blurring(weeks: float) -> Float[np.ndarray, "phases phases"]:
    """The matrix that smooths a year's curve, with a Gaussian kernel of that width."""
    later = (np.arange(PHASES)[:, None] - np.arange(PHASES)) % PHASES
    kernel = np.exp(-((np.minimum(later, PHASES - later) / weeks) ** 2) / 2)
    return kernel / kernel.sum(axis=1, keepdims=True)


def under_way(ends: Float[Either, " regions"]) -> Float[Either, "past regions"]:
    """How far each of `PAST_WEEKS` belongs to the season that ends in so many weeks."""
    age = PAST_WEEKS[:, None] - ends[None] + YEAR_WEEKS
    return age.__array_namespace__().clip(age / QUIET_WEEKS, 0, 1)


def burden_of(infected: Float[Either, "past regions"], ends: Float[Either, " regions"]) -> Any:
    """That season's shares infected so far, summed with fading weights."""
    return BURDEN_KEPT**-PAST_WEEKS @ (under_way(ends) * infected)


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

    stage: Float[Either, " regions"]
    growth: Float[Either, " regions"]
    noise: Float[Either, " regions"]
    age: Float[Either, " regions"]
    level: Float[Either, " regions"]
    whole: Float[Either, " regions"]
    pooled: Float[Either, " regions"]
    alone: Float[Either, " regions"]


class Season(NamedTuple):
    """The usual yearly wave, and what this season's weeks so far say of its own.

    Attributes:
        curve: the log of the share infected, at even steps through the year after the data.
        turns: what is added to it on those dates, however late the wave is, as at holidays.
        trust: from 0 to 1.
        timing, size: the spread from year to year of the wave's delay in weeks, and of its log
            size.
        drift: what a year adds to the log size.
        ends: the weeks until this season is over.
        late, late_doubt: the mean and the spread of this season's delay.
        larger, larger_doubt: the mean of what it adds to the log size, and the spread at one delay.
        larger_if_late: what each `late_doubt` of delay adds to that mean.
        burden: the `burden_of` the region's own fitted infections.
    """

    curve: Float[Either, "regions phases"]
    turns: Float[Either, "regions phases"]
    trust: Float[Either, " regions"]
    timing: Float[Either, " regions"]
    size: Float[Either, " regions"]
    drift: Float[Either, " regions"]
    ends: Float[Either, " regions"]
    late: Float[Either, " regions"]
    late_doubt: Float[Either, " regions"]
    larger: Float[Either, " regions"]
    larger_doubt: Float[Either, " regions"]
    larger_if_late: Float[Either, " regions"]
    burden: Float[Either, " regions"]


class Chance(NamedTuple):
    """How much of a region's counts is chance. Pairs are for the ward and the ICU.

    Attributes:
        counted: 1 for a census that was reported in the last week, so that its start is known.
        lasting: the share of its departure from the fit that is no chance.
        steady: from 0 for an epidemic, to 1 for counts that vary by chance alone.
        jump: the log of what each of the `Infected` then holds, over what the fit has in it.
        factors: the logs of severity and criticality then.
        doubt: the spread that chance leaves in the log of the level of infection.
        icu_growth: the ICU's growth a week, in logs, by its own reports with the chance taken out.
    """

    counted: Float[Either, "regions 2"]
    lasting: Float[Either, "regions 2"]
    steady: Float[Either, " regions"]
    jump: Float[Either, "regions 4"]
    factors: Float[Either, "regions 2"]
    doubt: Float[Either, " regions"]
    icu_growth: Float[Either, " regions"]


class MeanYear(NamedTuple):
    """The season of a fit of format 2.

    Attributes:
        curve: the log of the share infected, at even steps through the year after the data.
        trust: from 0 to 1, by how well each year foretold the next.
        timing: the spread of the peak from year to year, in weeks.
        size: the same for its height, in logs.
        burden: the share infected, summed over the past weeks with fading weights.
    """

    curve: Float[Either, "regions phases"]
    trust: Float[Either, " regions"]
    timing: Float[Either, " regions"]
    size: Float[Either, " regions"]
    burden: Float[Either, " regions"]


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
        chance: None before format 3, whose futures hold the mean numbers of patients.
    """

    initial_exposed: Float[Either, " regions"]
    knots: Float[Either, "regions knots paths"]
    present: Float[Either, "regions 5"]
    anchor: Float[Either, "regions 2"]
    covariance: Float[Either, "regions 11 11"]
    volatility: Float[Either, " regions"]
    youth: Float[Either, " regions"]
    dispersion: Float[Either, "regions series"]
    recent: Recent | None = None
    season: Season | MeanYear | None = None
    chance: Chance | None = None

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


#: Settings that a fit no longer writes.
RETIRED = ("carry", "spread", "alone_doubt", "season_sharpness")


class Outlook(eqx.Module):
    """How the present carries into the future. A fit keeps its own, so its forecast never changes.

    The first two are measured by the fit. `scripts/fit_outlook.py` chooses the defaults of the
    rest, but for the `RETIRED`, whose defaults do nothing. The order is that of the formats of
    `fit.json`.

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
        reporting_step: the same for the other factors of reporting.
        step_damping: the share of those surprises that outlasts a week.
        blend: how far the start moves from the fit to the trend of the reports, with one signal.
        led_blend: the same where cases lead another signal.
        regions_differ: the spread of the regions' true weekly growth around the pooled one.
        growth_damping: the share of that trend's growth that outlasts a week.
        alone_doubt: multiplies the doubt about the present, with one signal.
        season_weight: the share of the season's usual growth that is followed at first.
        season_sharpness: multiplies its quick turns, which the fit and the mean have blurred.
        season_memory: the share of what is not yet followed that outlasts a week.
        season_calm: multiplies the volatility, part of which a season explains.
        season_burden: how strongly growth falls where more were infected than is usual by then.
        panic: how much `restraint` grows with the excess of infections, in logs.
        case_step: the size of a week's surprise in the share of infections that are reported.
        season_pull: the weekly growth that is lost for each unit of log level above the season's.
        season_trend: `trend_damping` under a season.
        early_blend: how far a young outbreak's ICU then follows its own trend, and not the wards.
        season_skew: how much less a season's log size strays upwards, and how much more downwards.
        season_damping: `damping` under a season.
        season_common: `common` under a season, whose own swings are most of what was measured.
        season_tails: `tails` under a season, whose draws differ by their size and delay instead.
        season_alike: the share of the variance of that size and delay that all regions have.
    """

    trend: float
    common: float
    damping: float = 0.55
    trend_damping: float = 0.92
    restraint: float = 0.05
    noticed: float = 0.001
    carry: float = 1.0
    lead: float = 0.58
    early_carry: float = 3.9
    early_excess: float = 0.55
    early_braking: float = 3.0
    spread: float = 1.0
    tails: float = 0.3
    drift: float = 0.075
    drift_damping: float = 0.96
    severity_step: float = 0.09
    reporting_step: float = 0.1
    step_damping: float = 0.93
    blend: float = 0.92
    led_blend: float = 0.31
    regions_differ: float = 0.085
    growth_damping: float = 0.74
    alone_doubt: float = 1.0
    season_weight: float = 0.75
    season_sharpness: float = 1.0
    season_memory: float = 0.85
    season_calm: float = 0.81
    season_burden: float = 0.36
    panic: float = 0.085
    case_step: float = 0.35
    season_pull: float = 0.18
    season_trend: float = 0.6
    early_blend: float = 0.85
    season_skew: float = 0.45
    season_damping: float = 0.18
    season_common: float = 0.45
    season_tails: float = 0.0
    season_alike: float = 0.95
