"""What a user must know about a fit: what it assumed, borrowed or could not see."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxplan.calibration.estimate import PHASES, YEAR_WEEKS, Season
from jaxplan.calibration.fit.fitting import Fitted
from jaxplan.calibration.fit.week import FACTORS
from jaxplan.calibration.signals import CENSUSES, SERIES, Reports
from jaxplan.fits.fit import Fit
from jaxplan.names import listing
from jaxplan.notices import Notice, caveat, detail

#: The code of the notice that a search stopped far from its minimum.
UNCONVERGED = "fit-unconverged"

_SHORT_DAYS, _STALE_DAYS = 28, 14
_UNDER_WAY = 1e-5  # A first report above this share of the population is not an outbreak's start.


def fit_notices(
    fitted: Fitted, reports: Reports, regions: np.ndarray, population: np.ndarray
) -> Iterator[Notice]:
    known = ~np.isnan(reports).all(axis=0)
    reported, active = known.any(axis=0), (reports > 0).max(axis=(0, 1))
    first, since = known.argmax(axis=0), known[::-1].argmax(axis=0)
    opening = np.fmax.reduce(reports[:, first, np.arange(len(regions))])
    doubts = [
        (
            "no-counts",
            reported & ~active,
            "No count above zero was reported for {}, so next to no demand is forecast there.",
        ),
        (
            "no-reports",
            ~reported,
            "There is no usable report for {}. The fit there is a guess: do not plan on it.",
        ),
        (
            "short-reports",
            reported & (len(known) - first - since < _SHORT_DAYS),
            "The reports of {} span under four weeks, so the fit leans on its priors.",
        ),
        (
            "reports-start-late",
            (first > _SHORT_DAYS) & (opening > _UNDER_WAY * population),
            "The reports of {} start late, in mid-outbreak. Earlier days are extrapolated.",
        ),
        (
            "reports-stop-early",
            since > _STALE_DAYS,
            "The reports of {} stop over two weeks early. Later days are extrapolated.",
        ),
        (
            "few-susceptible",
            fitted.estimate.people.susceptible < population / 5,
            "The fit leaves under a fifth of {} susceptible. Check the population and "
            "severe_share.",
        ),
        (
            UNCONVERGED,
            ~fitted.settled,
            "The fit did not converge for {}. Compare it with the reports in fit.csv.",
        ),
    ]
    yield from _borrowings(fitted.free, reports, regions, active)
    for code, there, text in doubts:
        if there.any():
            yield Notice(code, text.format(listing(regions[there], 20)))


def _borrowings(
    free: np.ndarray, reports: Reports, regions: np.ndarray, active: np.ndarray
) -> Iterator[Notice]:
    seen = dict(zip(SERIES, (reports > 0).max(axis=1), strict=True))
    care = np.any([seen[series] for series in ("admissions", *CENSUSES)], axis=0)
    severity, criticality = (free[:, FACTORS.index(name)] for name in ("severity", "criticality"))
    if not active.any():
        return
    if not care.any() and not seen["new_deaths"].any():
        yield Notice(
            "cases-alone",
            "Cases alone cannot identify severity. The study's severe_share and critical_share "
            "stand, and every infection is taken to be reported.",
        )
        return
    shares = {
        "severe_share": (severity, "share of infections admitted to hospital"),
        "critical_share": (criticality, "share of hospital patients who need intensive care"),
    }
    for key, (known, words) in shares.items():
        if not known.any():
            yield Notice(
                "share-assumed",
                f"These signals cannot identify the {words}, so the study's {key} stands.",
            )
        elif (active & ~known).any():
            yield Notice(
                "share-borrowed",
                f"The reports of {listing(regions[active & ~known], 20)} cannot identify severity "
                f"(the {words}), so it is borrowed from the regions whose reports can.",
            )
    if not care.any():
        yield Notice(
            "deaths-alone",
            "No hospital counts were given, so hospital use is inferred from deaths, as if all "
            "were in intensive care. That overstates it where many die elsewhere.",
        )


# What a planner must be told about the forecast that a fit gives.

_FAR_WEEKS = 8
_FOLLOWED, _FIRM, _STEADY = 0.25, 0.7, 0.5


def about_season(fit: Fit, end: pd.Timestamp) -> Iterator[Notice]:
    """For a forecast to that day. A study that states its season knows what it stated."""
    season, ahead, origin = fit.estimate.season, end - fit.last_date, fit.origin()
    if ahead.days <= 0:
        return
    if fit.estimate.chance is not None and (steady := np.asarray(origin.steady) > _STEADY).any():
        yield Notice(
            "steady-counts",
            f"The counts of {listing(np.array(fit.regions)[steady])} have varied little more than "
            "chance would make them, so the forecast is level there and allows for no new wave. "
            "If you expect one, state it in [[epidemic.changes]] or [epidemic.season].",
        )
        if steady.all():
            return
    if fit.forcing is not None:
        return
    far = ahead > pd.Timedelta(weeks=_FAR_WEEKS)
    trust = 0.0 if season is None else np.average(season.trust, weights=fit.population)
    if season is None or trust <= (_FOLLOWED if isinstance(season, Season) else 0):
        if far:
            yield Notice(
                "no-season",
                "The forecast has no season, since the reports show no firm yearly pattern. If you "
                "expect one, state it in [epidemic.season].",
            )
        return
    weeks = np.argmax(fit.population @ np.exp(season.curve)) * YEAR_WEEKS / PHASES
    peak = fit.last_date + pd.Timedelta(weeks=float(weeks))
    weak = (
        " The evidence for it is thin, so it does so only in part, and may fall short of the peak."
    )
    yield (Notice if trust < _FIRM else detail)(
        "season",
        f"The forecast follows the yearly pattern of the reports, in which infections peak around "
        f"{peak.day} {peak.month_name()}.{weak if trust < _FIRM else ''} Set "
        "epidemic.season = false to leave it out.",
    )
    if far:
        yield caveat("season-miss", _MISSES)


# As measured in docs/forecasting.md, under "Whole seasons".
_MISSES = (
    "A season's size cannot be known months ahead. Forecasts like this one have on average missed "
    "its total by a factor of 1.7, up or down, and its peak by three weeks. Buy in stages if you "
    "can, and plan again as reports come."
)

_SMALL_CENSUS = 100  # Poisson's spread is then a tenth of the mean.


def about_chance(fit: Fit, census: float) -> Iterator[Notice]:
    """For a risk that rests on the fit's draws, of patients who number at most so many."""
    if fit.estimate.chance is None and census < _SMALL_CENSUS:
        yield caveat(
            "fit-without-chance",
            "The saved fit is from an earlier release, and leaves out the chance in how many "
            f"patients come. With only about {max(census, 1):.0f} at a time, the risk of shortage "
            "is higher than stated, perhaps far higher. Run `jaxplan calibrate` again.",
        )
