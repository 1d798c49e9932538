"""Exact derivatives of every output, at the study's own values.

Reverse mode gives one output's derivative with respect to every input at once, daily and regional
ones included. It knows nothing of kinks, so a tiny step to each side of each key looks for them.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxplan.analysis.prepare import Prepared
from jaxplan.epidemic.model import Course, Epidemic
from jaxplan.keys import FITTED_KEYS, Key
from jaxplan.pipeline import solve
from jaxplan.scenario import Scenario
from jaxplan.study.lookup import describe

_STEP = 1e-6


class Inputs(NamedTuple):
    """Each key's values, spread over its regions, and a factor on every day's transmission."""

    values: dict[str, Array]
    transmission: Float[Array, "days regions"] | None


def inputs_of(prepared: Prepared) -> Inputs:
    study, values = prepared.study, {}
    for name, value in study.values.items():
        if study.fit is None or name not in FITTED_KEYS:
            if "regions" in describe(study, name).axes:
                value = describe(study, name).spread(value, len(study.regions))
            elif name.endswith(".production"):
                value = np.broadcast_to(value, len(study.dates))
            values[name] = jnp.asarray(value)
    epidemic = prepared.scenario.epidemic
    factor = jnp.ones_like(epidemic.course.transmission) if isinstance(epidemic, Epidemic) else None
    return Inputs(values, factor)


@eqx.filter_jit
def outputs_at(inputs: Inputs, scenario: Scenario) -> dict[str, Array]:
    scenario = scenario.replace(inputs.values)
    if isinstance(epidemic := scenario.epidemic, Epidemic):
        daily = jnp.asarray(inputs.transmission)

        def scaled(course: Course) -> Course:
            factor = jnp.broadcast_to(daily, course.transmission.shape)
            return dataclasses.replace(course, transmission=course.transmission * factor)

        scenario = dataclasses.replace(
            scenario,
            epidemic=dataclasses.replace(epidemic, course=scaled(epidemic.course)),
            draws=scaled(scenario.draws) if isinstance(scenario.draws, Course) else None,
        )
    return solve(scenario, sort=False).outputs


def gradients(inputs: Inputs, scenario: Scenario) -> dict[str, Inputs]:
    """One output at a time, through one compiled function, which keeps memory to one gradient's."""
    names = list(outputs_at(inputs, scenario))
    picks = ({name: jnp.asarray(float(name == output)) for name in names} for output in names)
    return {
        name: jax.device_get(_gradient(inputs, scenario, pick))
        for name, pick in zip(names, picks, strict=True)
    }


@eqx.filter_jit
def _gradient(inputs: Inputs, scenario: Scenario, pick: dict[str, Array]) -> Inputs:
    return jax.vjp(lambda inputs: outputs_at(inputs, scenario), inputs)[1](pick)[0]


def derivative_rows(
    prepared: Prepared,
    inputs: Inputs,
    outputs: dict[str, float],
    found: dict[str, Inputs],
    probe_regions: bool,
) -> Iterator[pd.DataFrame]:
    """For each key, its own row and then a row for each region, for each output.

    A key with many values moves them all: by one amount for the derivative, and by one share for
    the elasticity.
    """
    study, levels = prepared.study, np.array(list(outputs.values()))[:, None]
    for name, values in jax.device_get(inputs.values).items():
        key = describe(study, name)
        regions = key.places(study.regions) if len(key.places(study.regions)) > 1 else ()
        by_part = np.reshape(values, (-1, len(regions) or 1))
        gradient = np.stack(
            [found[output].values[name].reshape(by_part.shape) for output in outputs]
        )

        def with_whole(parts: np.ndarray, keep: int = len(regions)) -> np.ndarray:
            return np.hstack([parts.sum(axis=1, keepdims=True), parts[:, :keep]])

        derivative = with_whole(gradient.sum(axis=1))
        elasticity = with_whole((gradient * by_part).sum(axis=1)) / np.where(levels, levels, np.nan)
        sides = np.full((2, *derivative.shape), np.nan)
        for column in range(derivative.shape[1] if probe_regions else 1):
            region = column - 1 if column else None
            sides[..., column] = _kink(
                prepared.scenario, inputs, key, region, outputs, derivative[:, column]
            )
        # At the edge of a key's range only one side exists, and that side is the derivative.
        derivative = np.where(
            np.isnan(sides).sum(axis=0) == 1, np.nansum(sides, axis=0), derivative
        )
        parts = [values, *by_part.T[: len(regions)]]
        yield pd.DataFrame(
            {
                "output": np.repeat(list(outputs), len(parts)),
                "parameter": [name, *(f"{name}.{region}" for region in regions)] * len(outputs),
                "value": [np.nan if np.ptp(part) else part.flat[0] for part in parts]
                * len(outputs),
                "derivative": derivative.ravel() + 0.0,
                "elasticity": elasticity.ravel() + 0.0,
                "below": sides[0].ravel(),
                "above": sides[1].ravel(),
                "key": name,
            }
        )


def _kink(
    scenario: Scenario,
    inputs: Inputs,
    key: Key,
    region: int | None,
    outputs: dict[str, float],
    slope: np.ndarray,
) -> Float[np.ndarray, "2 outputs"]:
    """The slopes just below and just above, where either departs from `slope`; otherwise NaN."""
    values, levels = np.asarray(inputs.values[key.base]), np.array(list(outputs.values()))
    part = ... if region is None else (..., region)
    size = np.min(values[part], where=values[part] > 0, initial=values[part].max()) or 1.0
    sides = np.full((2, len(outputs)), np.nan)
    for side, step in enumerate((-_STEP * size, _STEP * size)):
        moved = values.copy()
        moved[part] += step
        if key.valid(moved).all():
            there = outputs_at(
                inputs._replace(values=inputs.values | {key.base: jnp.asarray(moved)}), scenario
            )
            sides[side] = (np.array([there[name] for name in outputs]) - levels) / step
    # Curvature and rounding stay well inside this, and a change of piece that matters does not.
    differs = np.abs(sides - slope) > 1e-3 * np.abs(slope) + 1e-4 * np.abs(levels) / size + 1e-12
    return np.where(differs.any(axis=0), sides, np.nan)
