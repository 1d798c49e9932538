import dataclasses
import json
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxplan.fits.fit import load_fit

RELEASED = Path(__file__).parents[1] / "released"
DRIVERS = ("transmission", "severity", "criticality")


@pytest.fixture(scope="module")
def released():
    return load_fit(RELEASED / "fit.json")


@pytest.mark.parametrize(("case", "youth"), [("as stored", [0, 0, 0]), ("young", [1, 0.5, 0])])
def test_a_fit_of_format_1_gives_the_forecast_and_the_draws_that_it_gave(released, case, youth):
    """The release wrote `forecast-1.json`: every 14th day, from the last day of data on."""
    estimate = dataclasses.replace(released.estimate, youth=np.array(youth, dtype=float))
    fit, days = dataclasses.replace(released, estimate=estimate), estimate.days + 70
    courses = {"central": fit.epidemic(days).course, "draws": fit.draws(days, 2, 7)}
    for kind, expected in json.loads((RELEASED / "forecast-1.json").read_text())[case].items():
        assert_allclose(courses[kind].jump.factors, expected["jump"], rtol=1e-9)
        for name in DRIVERS:
            found = np.asarray(getattr(courses[kind], name))[..., -71::14, :]
            assert_allclose(found, expected[name], rtol=1e-9)


def test_the_gradient_of_the_draws_agrees_with_differences(released):
    parts = {name: getattr(released, name) for name in ("estimate", "outlook", "disease")}
    random = np.random.default_rng(0)
    along = jax.tree.map(lambda leaf: leaf * random.normal(size=np.shape(leaf)), parts)
    along = eqx.tree_at(lambda p: p["estimate"].covariance, along, released.estimate.covariance)

    def total(step):
        moved = jax.tree.map(lambda leaf, change: leaf + step * change, parts, along)
        course = dataclasses.replace(released, **moved).draws(released.estimate.days + 70, 2, 7)
        return sum(jnp.sum(getattr(course, name)) for name in DRIVERS) + course.jump.factors.sum()

    differences = (total(1e-4) - total(-1e-4)) / 2e-4
    assert_allclose(jax.jit(jax.grad(total))(0.0), differences, rtol=1e-5)
