"""From the optimiser's minimum to the present state, and to how fast it has been changing."""

import numpy as np
from jaxtyping import Bool, Float

from jaxplan.calibration.estimate import Estimate, Outlook
from jaxplan.calibration.gauss_newton import Minimum
from jaxplan.calibration.reports import READ_SERIES, Reports
from jaxplan.calibration.signals import FLOWS, SERIES
from jaxplan.calibration.week import PEOPLE, Week
from jaxplan.epidemic.model import Disease

Weekly = Float[np.ndarray, "regions weeks"]

_MOST_ANCHOR = 0.35  # A last report that is further from the fit is more likely a slip.
_LEAST_COUNT = 10.0  # With less in a week, the fitted R is mostly its prior.
_FIRST_WEEKS = 6  # An outbreak's first swings, as testing starts, do not recur.
_GROWN_WEEKS = 10
_LAG = 3
_MOST_SPREAD = 0.8
_LENDERS_DIFFER = 0.3
# What moves with the log odds of severity, and of criticality: the census that follows from it, and
# against it the factor on deaths. The columns are those of `Estimate.covariance`.
_WITH_SHARE = np.array(
    [[0, 0, 0.9, 0.9, 0, 1, 0, 0, -0.9, 0, 0], [0, 0, 0, 0.75, 0, 0, 1, 0, -0.75, 0, 0]]
)
# What is assumed until a history speaks, and the number of weeks that the assumption is worth.
_VOLATILITY, _COMMON, _PRIOR_WEEKS = 0.12, 0.5, 12.0


def summarise(
    found: Minimum, inputs: Week, reports: Reports, disease: Disease, population: np.ndarray
) -> tuple[Estimate, Outlook]:
    """`found` and `inputs` start with the week in which the epidemic is seeded."""
    states, free = np.asarray(found.states), np.asarray(inputs.free)
    people = population[:, None, None] * np.exp(states[..., :PEOPLE])
    factors = inputs.centre[:, :, 1] + free * states[..., PEOPLE + 1 :]
    log_r = states[..., PEOPLE] + states[..., 0] + np.log(disease.r0)[:, None]
    active = np.max(inputs.values, axis=-1) >= _LEAST_COUNT
    volatility, common = _surprises(log_r, active & (active.cumsum(axis=1) > _FIRST_WEEKS))
    estimate = Estimate(
        initial_exposed=people[:, 0, 1],
        knots=np.concatenate([states[..., PEOPLE, None], factors], axis=-1),
        present=people[:, -1],
        anchor=_anchor(people[:, -1, 3:], reports),
        covariance=_covariance(np.asarray(found.covariance), free[:, -1])
        + _borrowed(factors[:, -1], free[:, -1] > 0, reports),
        volatility=volatility,
        youth=np.clip((_GROWN_WEEKS - active.sum(axis=1)) / (_GROWN_WEEKS - _FIRST_WEEKS), 0, 1),
        dispersion=np.asarray(inputs.dispersion)[:, -1, np.unique(READ_SERIES, True)[1]],
    )
    trend = np.sum(log_r[:, -1], where=active[:, -1]) / max(active[:, -1].sum(), 1)
    return estimate, Outlook(trend=float(trend), common=common)


def _anchor(fitted: Float[np.ndarray, "regions 2"], reports: Reports) -> np.ndarray:
    """Where only one of ward and ICU is known, the other is taken to be off by as much."""
    last = dict(zip(SERIES[len(FLOWS) :], reports[len(FLOWS) :, -1], strict=True))

    def gap(reported: np.ndarray, fit: np.ndarray) -> np.ndarray:
        return np.log((np.maximum(reported, 0) + 1) / (fit + 1))

    def first(*choices: np.ndarray) -> np.ndarray:
        stacked = np.stack([*choices, np.zeros(len(fitted))])
        return np.choose(np.isnan(stacked).argmin(axis=0), stacked)

    ward = [gap(count, fitted[:, 0]) for count in (last["ward"], last["hospital"] - last["icu"])]
    icu = [gap(count, fitted[:, 1]) for count in (last["icu"], last["hospital"] - last["ward"])]
    both = gap(last["hospital"], fitted.sum(axis=1))
    anchor = np.stack([first(*ward, both, *icu), first(*icu, both, *ward)], axis=1)
    return np.clip(anchor, -_MOST_ANCHOR, _MOST_ANCHOR)


def _covariance(covariance: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Without S, which is the population less the rest, and the factors that were held."""
    kept = np.concatenate([np.ones((len(free), PEOPLE)), free], axis=1)
    # Counts near zero bound a logarithm from above only, which a normal law cannot say.
    spread = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)[:, 1:]))
    kept /= np.maximum(spread / _MOST_SPREAD, 1)
    return covariance[:, 1:, 1:] * kept[:, :, None] * kept[:, None]


def _borrowed(
    factors: Float[np.ndarray, "regions factors"],
    free: Bool[np.ndarray, "regions factors"],
    reports: Reports,
) -> np.ndarray:
    """A borrowed share is as unsure as the lenders differ, and so is the census that follows it."""
    only_cases, no_icu = (
        ~np.any(series > 0, axis=(0, 1)) for series in (reports[1:], reports[-2:])
    )
    covariance = np.zeros((len(free), *_WITH_SHARE.shape[1:] * 2))
    for factor, unseen in enumerate([only_cases, no_icu]):
        lent = factors[free[:, factor], factor]
        if lent.size:
            variance = (lent.size * lent.var() + _LENDERS_DIFFER**2) / lent.size
            moves = np.outer(_WITH_SHARE[factor], _WITH_SHARE[factor])
            covariance[unseen & ~free[:, factor]] += variance * moves
    return covariance


def _surprises(
    log_r: Weekly, usable: Bool[np.ndarray, "regions weeks"]
) -> tuple[np.ndarray, float]:
    """The size of a week's surprise in log R, and the share of its variance that is common.

    Both are measured over `_LAG` weeks, since the fit smooths single weeks and adds noise to them.
    """
    keep = Outlook.damping ** np.arange(_LAG + 1)
    usable = usable[:, _LAG:] & usable[:, :-_LAG]
    surprises = (
        usable * (log_r[:, _LAG:] - keep[-1] * log_r[:, :-_LAG]) / np.hypot.reduce(keep[:-1])
    )
    weeks, squares = usable.sum(axis=1), np.sum(surprises**2, axis=1)
    pooled = (squares.sum() + _PRIOR_WEEKS * _VOLATILITY**2) / (weeks.sum() + _PRIOR_WEEKS)
    volatility = np.sqrt((squares + 2 * _PRIOR_WEEKS * pooled) / (weeks + 2 * _PRIOR_WEEKS))

    scaled, regions = surprises / volatility[:, None], usable.sum(axis=0)
    squares, paired = np.sum(scaled**2, axis=0), regions > 1
    products = (scaled.sum(axis=0) ** 2 - squares)[paired] / (regions * (regions - 1))[paired]
    total = np.sum(squares[paired] / regions[paired])
    common = (products.sum() + _PRIOR_WEEKS * _COMMON) / (total + _PRIOR_WEEKS)
    return np.minimum(volatility, 1.0), float(np.clip(common, 0, 1))
