"""From the model's compartments to what a health department would report."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxplan.calibration.signals import WEEK as WEEK
from jaxplan.epidemic.integrate import Trajectory
from jaxplan.epidemic.model import Course, Disease, Jump

#: How far each day of a week has come from the knot before it to the knot at its end.
PROGRESS = (np.arange(WEEK) + 0.5) / WEEK


class Paths(NamedTuple):
    """All that the fit lets change with time, as logarithms.

    Attributes:
        transmission: of the factor on `r0`.
        severity: of the factor on the odds of `severe_share`.
        criticality: of the factor on the odds of `critical_share`.
        ascertainment: of the odds that an infection is reported as a case.
        deaths: of reported deaths over the model's, which all come from the ICU.
        admissions: of reported admissions over the model's.
        ventilation: of ventilated patients over ICU patients.
    """

    transmission: Array
    severity: Array
    criticality: Array
    ascertainment: Array
    deaths: Array
    admissions: Array
    ventilation: Array


def course_of(paths: Paths, jump: Jump | None = None) -> Course:
    return Course(
        jnp.exp(paths.transmission), jnp.exp(paths.severity), jnp.exp(paths.criticality), jump=jump
    )


def expected_reports(
    trajectory: Trajectory, paths: Paths, disease: Disease
) -> list[Float[Array, "days regions"]]:
    """The daily value of each of `SERIES`."""
    # Counting a case as it leaves the mild stage stands for the delay of testing and reporting.
    cases = trajectory.mild / jnp.reshape(disease.mild_days, (1, -1))
    return [
        cases * jax.nn.sigmoid(paths.ascertainment),
        trajectory.deaths * jnp.exp(paths.deaths),
        trajectory.admissions * jnp.exp(paths.admissions),
        trajectory.ward + trajectory.icu,
        trajectory.ward,
        trajectory.icu,
        trajectory.icu * jnp.exp(paths.ventilation),
    ]


def stabilise(count: Any, dispersion: Any) -> Any:
    """A scale on which a count of mean μ and variance μ + (dispersion · μ)² has variance 1."""
    xp = count.__array_namespace__()
    return 2 / dispersion * xp.arcsinh(dispersion * xp.sqrt(count + 0.375))
