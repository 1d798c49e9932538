"""Fitting every region to its reports, as one batch."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxplan.calibration import priors
from jaxplan.calibration.estimate import Estimate, Outlook
from jaxplan.calibration.gauss_newton import Minimum, Problem, minimise
from jaxplan.calibration.noise import dispersions
from jaxplan.calibration.observation import WEEK
from jaxplan.calibration.present import summarise
from jaxplan.calibration.reports import (
    READ_SERIES,
    Readings,
    Reports,
    weekly_readings,
)
from jaxplan.calibration.state import CONTROLS, STATE, Control
from jaxplan.calibration.week import Week, step
from jaxplan.epidemic.model import Disease

# Regions times weeks in one batch. That bounds memory, and a batch that fits the cache is faster.
_CHUNK_WEEKS = 768


class _Pass(NamedTuple):
    """The residuals' degrees of freedom, and when to stop."""

    tails: float
    tolerance: float
    max_steps: int = 100


# Heavy tails have many local minima, so light ones lead the way.
_ROUGH, _FINAL = _Pass(tails=50.0, tolerance=1.0), _Pass(tails=8.0, tolerance=0.1)


class Fitted(NamedTuple):
    """Attributes:
    free: the factors that a region's own reports decided.
    """

    estimate: Estimate
    outlook: Outlook
    free: Bool[np.ndarray, "regions factors"]
    converged: Bool[np.ndarray, " regions"]


def fit_regions(
    reports: Reports, disease: Disease, population: Float[np.ndarray, " regions"], room: int = 0
) -> Fitted:
    """Fit each region alone, then again with priors centred on what the others showed.

    Args:
        disease: with one value a region in every field.
        room: days of reports to compile for. Fits with the same room share one compilation, and
            the result does not depend on it.
    """
    weeks = 8 * math.ceil(_weeks(max(room, reports.shape[1])) / 8)
    opening = weeks - _weeks(reports.shape[1])
    readings = weekly_readings(reports, weeks)
    seen = priors.series_seen(readings)
    free = priors.identified(seen.max(axis=1))
    centre = priors.first_centre(free, weeks)
    inputs: Any = Week(**_inputs(readings, free, centre, population, opening))
    solve = partial(_solve_in_chunks, disease, population, substeps=substeps_for(disease))
    alone = solve(inputs, np.zeros((len(population), weeks, CONTROLS)), _ROUGH)

    level, departures = Control.of(alone.controls)
    informed = priors.identified(seen) & free[:, None]
    pooled = priors.pooled_centre(centre, departures, informed, free)
    departures = (centre + departures - pooled) * free[:, None]
    departures[:, :opening] = 0
    inputs = inputs._replace(centre=_ends(pooled))
    found = solve(inputs, Control(level, departures).vector(), _FINAL)

    found = found._replace(states=found.states[:, opening:])
    inputs = jax.tree.map(lambda leaf: leaf[:, opening:], inputs)
    estimate, outlook = summarise(found, inputs, reports, disease, population)
    outlook = jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else float(leaf), outlook)
    return Fitted(estimate, outlook, free, np.asarray(found.converged))


def substeps_for(disease: Disease) -> int:
    """Steps a day, for an error far below the noise of any report, up to an R of 4."""
    onset, leaving = 1 / np.asarray(disease.latent_days), 1 / np.asarray(disease.mild_days)
    decay = np.sqrt((onset - leaving) ** 2 / 4 + 4 * onset * leaving) + (onset + leaving) / 2
    stay = np.minimum(disease.ward_days, disease.icu_days)
    return math.ceil(np.max(np.maximum(decay, 1 / stay)))


def _weeks(days: int) -> int:
    """The opening week, the lead-in, and the weeks that hold reports."""
    return 1 + priors.LEAD_IN + math.ceil(days / WEEK)


def _inputs(
    readings: Readings, free: np.ndarray, centre: np.ndarray, population: np.ndarray, opening: int
) -> dict[str, Any]:
    """The fields of `Week`, for every region and week."""
    shape = centre.shape[:2]

    def by_week(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, (*shape, values.shape[-1]))

    return readings._asdict() | {
        "dispersion": by_week(dispersions(readings)[:, None, READ_SERIES]),
        "opening": np.broadcast_to(np.arange(shape[1]) <= opening, shape),
        "centre": _ends(centre),
        "free": by_week(free[:, None] * 1.0),
        "keep": by_week(priors.KEEP),
        "scale": priors.step_scales(readings, population, opening),
    }


def _ends(centre: priors.Factors) -> np.ndarray:
    return np.stack([np.concatenate([centre[:, :1], centre[:, :-1]], axis=1), centre], axis=2)


def _solve_in_chunks(
    disease: Disease,
    population: np.ndarray,
    inputs: Week,
    controls: np.ndarray,
    rule: _Pass,
    *,
    substeps: int,
) -> Minimum:
    regions, weeks = controls.shape[:2]
    chunks = math.ceil(regions / max(_CHUNK_WEEKS // weeks, 1))
    # The last chunk repeats a region to fill up, so that all have one shape.
    rows = np.minimum(np.arange(chunks * math.ceil(regions / chunks)), regions - 1)
    batch, parts = (disease, population, inputs, controls), []
    for chunk in rows.reshape(chunks, -1):
        part = jax.tree.map(lambda leaf, chunk=chunk: leaf[chunk], batch)
        parts.append(jax.device_get(_solve(*part, rule, substeps)))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:regions], *parts)


@partial(jax.jit, static_argnums=5)
@partial(jax.vmap, in_axes=(0, 0, 0, 0, None, None))
def _solve(
    disease: Disease, population: Array, inputs: Week, controls: Array, rule: _Pass, substeps: int
) -> Minimum:
    problem = Problem(partial(step, disease, population, substeps), inputs, STATE, rule.tails)
    return minimise(problem, controls, tolerance=rule.tolerance, max_steps=rule.max_steps)
