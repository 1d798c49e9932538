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
    return load_fit(RELEASED / "release_1/fit.json")


def assert_as_stored(fit, stored):
    """The files hold every 14th day, from the last day of data on."""
    days = fit.estimate.days + 70
    for kind, course in {
        "central": fit.epidemic(days).course,
        "draws": fit.draws(days, 2, 7),
    }.items():
        assert_allclose(course.jump.factors, stored[kind]["jump"], rtol=1e-9)
        for name in DRIVERS:
            found = np.asarray(getattr(course, name))[..., -71::14, :]
            assert_allclose(found, stored[kind][name], rtol=1e-9)


@pytest.mark.parametrize(("case", "youth"), [("as stored", [0, 0, 0]), ("young", [1, 0.5, 0])])
def test_a_fit_of_format_1_gives_the_forecast_and_the_draws_that_it_gave(released, case, youth):
    """The release wrote `forecast-1.json`."""
    estimate = dataclasses.replace(released.estimate, youth=np.array(youth, dtype=float))
    stored = json.loads((RELEASED / "release_1/forecast-1.json").read_text())[case]
    assert_as_stored(dataclasses.replace(released, estimate=estimate), stored)


def test_a_fit_of_format_2_opens_whole_and_gives_the_forecast_that_it_gave():
    """It has a season and waning, and was fitted to the made-up years of `tests/winters.py`."""
    fit = load_fit(RELEASED / "release_2/fit-2.json")
    assert fit.to_json() == (RELEASED / "release_2/fit-2.json").read_text()
    assert_as_stored(fit, json.loads((RELEASED / "release_2/forecast-2.json").read_text()))


def assert_as_stored_with_luck(fit, path):
    stored = json.loads(path.read_text())
    assert_as_stored(fit, stored)
    luck = fit.draws(fit.estimate.days + 70, 2, 7, since=fit.estimate.days).luck
    assert np.asarray(luck.normal)[:, ::14].tolist() == stored["luck"]


def test_a_fit_of_format_3_gives_the_forecast_and_the_luck_that_it_gave_when_saved_again(tmp_path):
    """It was fitted to the made-up years of `tests/winters.py`, and is written back as format 4."""
    fit = load_fit(RELEASED / "fit_format_3/fit-3.json")
    (tmp_path / "fit.json").write_text(fit.to_json())
    again = load_fit(tmp_path / "fit.json")
    assert again.to_json() == fit.to_json()
    for each in (fit, again):
        assert_as_stored_with_luck(each, RELEASED / "fit_format_3/forecast-3.json")


def test_a_fit_of_format_4_opens_whole_and_gives_the_forecast_and_the_luck_that_it_gave():
    """It was fitted to the same years."""
    fit = load_fit(RELEASED / "fit_format_4/fit-4.json")
    assert fit.to_json() == (RELEASED / "fit_format_4/fit-4.json").read_text()
    assert_as_stored_with_luck(fit, RELEASED / "fit_format_4/forecast-4.json")


def test_a_region_that_has_yet_to_report_is_read_back(released, tmp_path):
    signals = {name: flags & (np.arange(3) > 0) for name, flags in released.signals.items()}
    (tmp_path / "fit.json").write_text(dataclasses.replace(released, signals=signals).to_json())
    assert set(load_fit(tmp_path / "fit.json").table()["region"]) == set(released.regions[1:])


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
