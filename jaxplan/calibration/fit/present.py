"""From the optimiser's minimum to the present state, and to how fast it has been changing."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxplan.arrays import Either
from jaxplan.calibration.estimate import Estimate, Outlook, People, Recent
from jaxplan.calibration.fit.chance import chance_of
from jaxplan.calibration.fit.season import season_of
from jaxplan.calibration.fit.week import FACTORS, State, Week, with_transmission
from jaxplan.calibration.observation import READ_SERIES, Readings
from jaxplan.calibration.signals import FLOWS, SERIES, WEEK, Reports
from jaxplan.epidemic.model import Disease, Infected

# How far the last reported census lies from the fit, so that a forecast can start from it.

MOST_ANCHOR = 0.35  # In logs. A last report that is further from the fit is more likely a slip.
_MOST_CHANCE = 3.0  # In a small census, it may be so many of Poisson's standard deviations.
_BORNE_OUT = 3  # If so many of a week's reports agree, they may be three times as far.


def anchor_of(
    fitted: People, reports: Reports, week_before: People | None = None, most: float = MOST_ANCHOR
) -> Float[np.ndarray, "regions 2"]:
    """The log of the last reported census over the fitted one, for the ward and for the ICU.

    A report that is far from the fit is dropped, and nothing is derived from it, unless the days
    before it bear it out. Where only one of ward and ICU is known, the other is taken to be off by
    as much. Given the fit of the week before, a census whose last days are blank is carried forward
    from its last report in the week.
    """
    xp, fits = reports.__array_namespace__(), _censuses(fitted)
    ages = np.arange(WEEK if week_before else 1)[:, None]
    weeks, last = {name: reports[SERIES.index(name), ::-1][: len(ages)] for name in fits}, {}
    for name, before in _censuses(week_before or fitted).items():
        known, growth = weeks[name] >= 0, (fits[name] + 1) / (before + 1)
        carried = xp.where(known, weeks[name], 0.0) * growth[None] ** (ages / WEEK)
        latest = xp.take_along_axis(carried, xp.argmax(known, axis=0)[None], axis=0)[0]
        last[name] = xp.where(known.any(axis=0), latest, np.nan)

    def gap(reported: Any, fit: Any, week: Any = None) -> Any:
        # A blank is taken out before the logarithm, whose gradient it would spoil.
        found = xp.log1p(xp.where(reported >= 0, reported, 0.0)) - xp.log1p(fit)
        limit = most * xp.maximum(1, _MOST_CHANCE / MOST_ANCHOR / xp.sqrt(fit + 1))
        if week is not None:
            near = xp.abs(xp.log((week + 1) / (reported + 1)[None])) <= most / 2
            limit = xp.where(near.sum(axis=0) >= _BORNE_OUT, xp.maximum(limit, 3 * most), limit)
        return xp.where((reported >= 0) & (xp.abs(found) <= limit), found, np.nan)

    def first(*choices: Any) -> Any:
        return reduce(lambda a, b: xp.where(xp.isnan(a), b, a), [*choices, 0.0])

    gaps = {name: gap(last[name], fit, weeks[name]) for name, fit in fits.items()}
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


# What the last two weeks of reports say by themselves, in each region and in all together.
#
# The fit takes each region alone, and it explains a bend in the counts by a larger bend in the
# infections that came weeks before. With one signal nothing checks those, and they overshoot.

# The stage that each series shows, with the most telling series first.
_STAGE = {"admissions": "mild", "new_cases": "mild", "hospital": "ward", "ward": "ward"}
_STAGE |= {"icu": "icu", "ventilated": "icu", "new_deaths": "icu"}
_CENSUS_DAYS, _LEAST_FLOW_DAYS, _STALE_DAYS = 3, 4, 10
_ADDED = 3.0  # To each count, so that a small one gives no wild ratio.
_REGIONS_DIFFER, _USUAL_GROWTH = 0.15, 0.5  # In logs, by the week.


def recent_of(
    reports: Reports,
    estimate: Estimate,
    disease: Disease,
    trusted: Bool[np.ndarray, " regions"],
) -> Recent:
    """Each region's growth comes from the earliest stage that it reported in both weeks."""
    people, latest = estimate.people, estimate.latest
    xp = people.mild.__array_namespace__()
    odds = disease.severe_share * xp.exp(latest.severity)
    share_of_mild = {
        "admissions": odds / (1 - disease.severe_share + odds) * xp.exp(latest.admissions),
        "new_cases": 1 / (1 + xp.exp(-latest.ascertainment)),
    }
    zero = xp.zeros_like(people.mild)
    found: dict[str, Any] = dict.fromkeys(set(Recent._fields) - {"pooled", "alone"}, zero)
    for series in reversed(_STAGE):
        index, flow = SERIES.index(series), series in FLOWS
        now, before, days, age = _two_weeks(reports[index], WEEK if flow else _CENSUS_DAYS)
        known = days >= (_LEAST_FLOW_DAYS if flow else 1)
        if not flow:
            now, before = now / xp.maximum(days, 1), before / xp.maximum(days, 1)
        own = {
            "stage": Infected._fields.index(_STAGE[series]),
            "growth": xp.log((now + _ADDED) / (before + _ADDED)),
            "noise": 1 / (now + _ADDED)
            + 1 / (before + _ADDED)
            + 2 * estimate.dispersion[:, index] ** 2,
            "age": age + WEEK / 2,
            "level": 0.0,
            "whole": (series in share_of_mild) & (days == WEEK),
        }
        if series in share_of_mild:
            fitted = WEEK * share_of_mild[series] * people.mild / disease.mild_days
            own["level"] = xp.log((now + _ADDED) / (fitted + _ADDED))
        found = {name: xp.where(known, own[name], found[name]) for name in found}

    weights = trusted * (found["stage"] > 0) / (found["noise"] + _REGIONS_DIFFER**2)
    pooled = xp.sum(weights * found["growth"]) / (weights.sum() + _USUAL_GROWTH**-2)
    lately = (reports[:, -2 * WEEK :] >= 0).max(axis=1)
    led = lately[SERIES.index("new_cases")] & (lately.sum(axis=0) > 1)
    return Recent(**found, pooled=pooled + zero, alone=1.0 - led)


def _two_weeks(grid: Float[np.ndarray, "days regions"], days: int) -> tuple[Any, Any, Any, Any]:
    """The sums of those days to each region's last report, and of the same days a week before.

    A day counts only if both were reported. The number of such days follows, and their mean age.
    """
    xp, span = grid.__array_namespace__(), _STALE_DAYS + 2 * WEEK
    by_age = xp.pad(grid[::-1][:span], ((0, max(span - len(grid), 0)), (0, 0)), constant_values=-1)
    ages = xp.argmax(by_age[: _STALE_DAYS + 1] >= 0, axis=0)[None] + np.arange(days)[:, None]
    now, before = (xp.take_along_axis(by_age, ages + shift, axis=0) for shift in (0, WEEK))
    paired = (now >= 0) & (before >= 0)
    now, before, ages = (xp.where(paired, x, 0.0).sum(axis=0) for x in (now, before, ages + 0.5))
    return now, before, paired.sum(axis=0), ages / xp.maximum(paired.sum(axis=0), 1)


Weekly = Float[np.ndarray, "regions weeks"]

_LEAST_COUNT = 10.0  # With less in a week, the fitted R is mostly its prior.
_FIRST_WEEKS = 6  # An outbreak's first swings, as testing starts, do not recur.
_GROWN_WEEKS = 10
_LAG, _KEEP = 3, 0.6  # Surprises are measured over weeks that each keep this share of log R.
_MOST_SPREAD = 0.8
_LENDERS_DIFFER = 0.3
# What is assumed until a history speaks, and the number of weeks that the assumption is worth.
_VOLATILITY, _COMMON, _PRIOR_WEEKS = 0.12, 0.5, 12.0

# The rows of `Estimate.covariance`: a state without S, which is the population less the rest.
_UNCERTAIN = (*Infected._fields, "transmission", *FACTORS)
_ROWS = np.array([(*People._fields, "transmission", *FACTORS).index(n) for n in _UNCERTAIN])
# What moves with the log odds of a share: the census that follows from it, and against it the
# factor on deaths.
_MOVES_WITH = {
    "severity": {"severity": 1, "ward": 0.9, "icu": 0.9, "deaths": -0.9},
    "criticality": {"criticality": 1, "icu": 0.75, "deaths": -0.75},
}
# Any of these series pins that census down.
_PINNED_BY = {"severity": set(SERIES) - {"new_cases"}, "criticality": {"icu", "ventilated"}}


def summarise(
    vectors: Float[np.ndarray, "regions weeks state"],
    covariance: Float[Either, "regions state state"],
    inputs: Week,
    reports: Reports,
    disease: Disease,
    population: np.ndarray,
    trusted: Bool[np.ndarray, " regions"],
) -> tuple[Estimate, Outlook]:
    """The states and `inputs` start with the week in which the epidemic is seeded.

    Only the trusted regions have a say in what all share.
    """
    xp, states, free = vectors.__array_namespace__(), State.of(vectors), inputs.free
    people = People(*(population[:, None] * xp.exp(share) for share in states.people))
    present = People(*(count[:, -1] for count in people))
    factors = inputs.centre[:, :, -1] + free * states.departures
    log_r = states.transmission + states.people.susceptible + xp.log(disease.r0)[:, None]
    active = xp.max(inputs.values, axis=-1) >= _LEAST_COUNT
    heard = active & trusted[:, None]
    volatility, common = _surprises(log_r, heard & (active.cumsum(axis=1) > _FIRST_WEEKS))
    # A small region may never be active, and yet its outbreak grows old.
    age = xp.maximum(
        active.sum(axis=1), (inputs.values > 0).any(axis=-1).sum(axis=1) - _FIRST_WEEKS
    )
    estimate = Estimate(
        initial_exposed=people.exposed[:, 0],
        knots=with_transmission(states.transmission, factors),
        present=xp.stack(present, axis=-1),
        anchor=anchor_of(present, reports, People(*(count[:, -2] for count in people))),
        covariance=_covariance(covariance, free[:, -1])
        + _borrowed(factors[:, -1], free[:, -1] > 0, trusted, reports),
        volatility=volatility,
        youth=xp.clip((_GROWN_WEEKS - age) / (_GROWN_WEEKS - _FIRST_WEEKS), 0, 1),
        dispersion=inputs.dispersion[:, -1, np.unique(READ_SERIES, return_index=True)[1]],
    )
    chance = chance_of(reports, people, estimate, disease, trusted)
    # A census that was not counted is taken to be off by as much as the other, less its chance.
    shown = xp.where(chance.counted > 0, 1.0, chance.lasting[:, ::-1])
    readings = Readings(inputs.values, inputs.weights)
    estimate = replace(
        estimate,
        anchor=shown * estimate.anchor,
        youth=(1 - chance.steady) * estimate.youth,
        chance=chance,
        recent=recent_of(reports, estimate, disease, trusted),
        season=season_of(people.exposed + people.mild, readings, population, trusted),
    )
    trend = xp.sum(log_r[:, -1], where=heard[:, -1]) / xp.maximum(heard[:, -1].sum(), 1)
    return estimate, Outlook(trend=trend, common=common)


def _covariance(covariance: Either, free: Either) -> Either:
    """Without the factors that were held."""
    xp, covariance = free.__array_namespace__(), covariance[:, _ROWS][:, :, _ROWS]
    kept = xp.concatenate([xp.ones((len(free), len(_UNCERTAIN) - len(FACTORS))), free], axis=1)
    # Counts near zero bound a logarithm from above only, which a normal law cannot say.
    variance = xp.abs(xp.diagonal(covariance, axis1=1, axis2=2))
    kept /= xp.sqrt(xp.maximum(variance / _MOST_SPREAD**2, 1))
    return covariance * kept[:, :, None] * kept[:, None]


def _borrowed(
    factors: Float[np.ndarray, "regions factors"],
    free: Bool[Either, "regions factors"],
    trusted: Bool[np.ndarray, " regions"],
    reports: Reports,
) -> Any:
    """A borrowed share is as unsure as the lenders differ, and so is the census that follows it."""
    xp, seen = factors.__array_namespace__(), (reports > 0).any(axis=1)

    def covariance(name: str) -> np.ndarray:
        values, own = factors[:, FACTORS.index(name)], free[:, FACTORS.index(name)]
        lends = own & trusted
        lenders = xp.maximum(lends.sum(), 1)
        squares = lends * (values - xp.sum(lends * values) / lenders) ** 2
        variance = own.any() * (squares.sum() + _LENDERS_DIFFER**2) / lenders
        pinned = (seen & np.isin(SERIES, list(_PINNED_BY[name]))[:, None]).any(axis=0)
        moves = [_MOVES_WITH[name].get(row, 0.0) for row in _UNCERTAIN]
        return (variance * (~pinned & ~own))[:, None, None] * np.outer(moves, moves)

    return sum(map(covariance, _MOVES_WITH))


def _surprises(log_r: Weekly, usable: Bool[np.ndarray, "regions weeks"]) -> tuple[np.ndarray, Any]:
    """The size of a week's surprise in log R, and the share of its variance that is common.

    Both are measured over `_LAG` weeks, since the fit smooths single weeks and adds noise to them.
    """
    xp, keep = log_r.__array_namespace__(), _KEEP ** np.arange(_LAG + 1)
    usable = usable[:, _LAG:] & usable[:, :-_LAG]
    surprises = (
        usable * (log_r[:, _LAG:] - keep[-1] * log_r[:, :-_LAG]) / np.hypot.reduce(keep[:-1])
    )
    weeks, squares = usable.sum(axis=1), xp.sum(surprises**2, axis=1)
    pooled = (squares.sum() + _PRIOR_WEEKS * _VOLATILITY**2) / (weeks.sum() + _PRIOR_WEEKS)
    volatility = xp.sqrt((squares + 2 * _PRIOR_WEEKS * pooled) / (weeks + 2 * _PRIOR_WEEKS))

    scaled, regions = surprises / volatility[:, None], usable.sum(axis=0)
    squares = xp.sum(scaled**2, axis=0)
    products = (scaled.sum(axis=0) ** 2 - squares) / xp.maximum(regions * (regions - 1), 1)
    total = xp.sum((regions > 1) * squares / xp.maximum(regions, 1))
    common = (products.sum() + _PRIOR_WEEKS * _COMMON) / (total + _PRIOR_WEEKS)
    return xp.minimum(volatility, 1.0), xp.clip(common, 0, 1)
