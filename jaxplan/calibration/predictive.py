"""Draws of what will be reported: draws of the epidemic, seen through the noise of reporting."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxplan.calibration.course import by_day
from jaxplan.calibration.estimate import Estimate, People
from jaxplan.calibration.fitting import substeps_for
from jaxplan.calibration.forecast import Future
from jaxplan.calibration.observation import WEEK, Paths, course_of, expected_reports
from jaxplan.calibration.signals import FLOWS
from jaxplan.epidemic.integrate import integrate
from jaxplan.epidemic.model import Compartments, Disease, Epidemic, Jump

Weekly = Float[np.ndarray, "draws series weeks regions"]


def expected_weeks(
    estimate: Estimate, futures: Future, disease: Disease, population: np.ndarray
) -> Weekly:
    """For each week after the data: a flow's sum over it, and a census on its last day."""
    return np.asarray(
        run_weeks(futures, estimate.people, disease, population, substeps_for(disease))
    )


def with_noise(expected: Weekly, estimate: Estimate, seed: int) -> Weekly:
    """Poisson counts, whose means are off by each series' dispersion."""
    random, dispersion = np.random.default_rng([seed, 1]), estimate.dispersion.T[:, None]
    return random.poisson(expected * np.exp(dispersion * random.standard_normal(expected.shape)))


@partial(jax.jit, static_argnums=4)
@partial(jax.vmap, in_axes=(0, None, None, None, None))
def run_weeks(
    future: Future, people: People, disease: Disease, population: Array, substeps: int
) -> Array:
    nobody = jnp.zeros_like(population)
    paths = Paths(*map(by_day, future.knots))
    epidemic = Epidemic(disease, course_of(paths, Jump(0, jnp.exp(jnp.stack(future.jump)))))
    start = Compartments(**people._asdict(), recovered=population - sum(people), dead=nobody)
    days = integrate(epidemic, population, substeps=substeps, start=start)
    weeks = [s.reshape(-1, WEEK, len(population)) for s in expected_reports(days, paths, disease)]
    flows, censuses = weeks[: len(FLOWS)], weeks[len(FLOWS) :]
    return jnp.stack([flow.sum(axis=1) for flow in flows] + [census[:, -1] for census in censuses])
