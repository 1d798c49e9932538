"""From the optimiser's minimum to the present state, and to how fast it has been changing."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxplan.arrays import Either
from jaxplan.calibration.anchor import anchor_of
from jaxplan.calibration.estimate import Estimate, Outlook, People
from jaxplan.calibration.recent import recent_of
from jaxplan.calibration.reports import READ_SERIES, Reports
from jaxplan.calibration.season import season_of
from jaxplan.calibration.signals import SERIES
from jaxplan.calibration.state import FACTORS, State, with_transmission
from jaxplan.calibration.week import Week
from jaxplan.epidemic.model import Disease, Infected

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
    estimate = Estimate(
        initial_exposed=people.exposed[:, 0],
        knots=with_transmission(states.transmission, factors),
        present=xp.stack(present, axis=-1),
        anchor=anchor_of(present, reports, People(*(count[:, -2] for count in people))),
        covariance=_covariance(covariance, free[:, -1])
        + _borrowed(factors[:, -1], free[:, -1] > 0, trusted, reports),
        volatility=volatility,
        youth=xp.clip((_GROWN_WEEKS - active.sum(axis=1)) / (_GROWN_WEEKS - _FIRST_WEEKS), 0, 1),
        dispersion=inputs.dispersion[:, -1, np.unique(READ_SERIES, return_index=True)[1]],
    )
    estimate = replace(
        estimate,
        recent=recent_of(reports, estimate, disease, trusted),
        season=season_of(people.exposed + people.mild, inputs, population, trusted),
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
