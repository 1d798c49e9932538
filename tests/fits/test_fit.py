import dataclasses
import json
from importlib.resources import files

import jax
import numpy as np
import pytest

from jaxplan.epidemic.integrate import integrate
from jaxplan.errors import InputError
from jaxplan.fits.fit import load_fit

EXAMPLE = files("jaxplan") / "example" / "fit.json"
AHEAD, DRAWS = 364, 400


@pytest.fixture(scope="module")
def fit():
    return load_fit(EXAMPLE)


@pytest.fixture(scope="module")
def futures(fit):
    days = fit.estimate.days + AHEAD
    epidemic = fit.epidemic(days)

    def run(course):
        return integrate(dataclasses.replace(epidemic, course=course), fit.population, substeps=2)

    return run(epidemic.course), jax.vmap(run)(fit.draws(days, DRAWS, seed=0))


def test_a_saved_fit_is_read_back_exactly(fit):
    assert fit.to_json() == EXAMPLE.read_text(encoding="utf-8")
    assert "COVID Tracking Project" in fit.credit


def test_a_region_keeps_its_forecast_among_other_regions(fit):
    whole, part = fit.epidemic(400).course, fit.select(["ca", "NY"]).epidemic(400).course
    np.testing.assert_allclose(part.transmission, whole.transmission[:, [2, 0]], rtol=1e-12)
    with pytest.raises(InputError, match='no region "TX"'):
        fit.select(["TX"])


@pytest.mark.parametrize("days", [1, 100, 300])
def test_draws_are_seeded_and_do_not_depend_on_the_horizon(fit, days):
    long, short = fit.draws(400, 5, seed=3), fit.draws(days, 5, seed=3)
    np.testing.assert_array_equal(short.transmission, long.transmission[:, :days])
    assert all(len(leaf) == 5 for leaf in jax.tree.leaves(short))
    assert not np.array_equal(long.transmission, fit.draws(400, 5, seed=4).transmission)


def test_draws_share_the_past_and_surround_the_central_forecast(fit, futures):
    (central, drawn), now = futures, fit.estimate.days
    np.testing.assert_allclose(drawn.icu[7, :now], central.icu[:now], rtol=1e-9)
    below = np.mean(np.asarray(drawn.icu)[:, now:] < np.asarray(central.icu)[now:], axis=0)
    assert np.abs(below[:28] - 0.5).max() < 0.1
    assert np.abs(below - 0.5).max() < 0.25


def test_draws_stay_plausible_for_a_year(fit, futures):
    central, drawn = futures
    names = ("susceptible", "exposed", "mild", "ward", "icu", "recovered", "dead")
    people = np.stack([getattr(drawn, name) for name in names])
    assert people.min() >= 0
    np.testing.assert_allclose(people.sum(axis=0) / fit.population[None, None], 1, rtol=1e-9)
    worst_seen = np.max(np.asarray(central.icu) / fit.population)
    peaks = np.max(np.asarray(drawn.icu)[:, fit.estimate.days :] / fit.population, axis=(1, 2))
    assert np.median(peaks) < worst_seen < np.quantile(peaks, 0.99) < 10 * worst_seen


def test_regions_move_together(fit, futures):
    later = np.log(futures[1].ward[:, fit.estimate.days + 56])
    correlations = np.corrcoef(later.T)[np.triu_indices(3, 1)]
    assert correlations.mean() == pytest.approx(fit.outlook.common, abs=0.12)


def test_the_fitted_series_come_without_the_reports(fit):
    table = fit.table()
    assert list(table.columns) == ["date", "region", "signal", "fitted"]
    assert "icu" not in set(table.query("region == 'FL'")["signal"])
    assert table["date"].max() == fit.last_date


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.update(format=5), "Upgrade jaxplan"),
        (lambda file: file.pop("format"), "format: the fit is damaged"),
        (lambda file: file["regions"][1]["knots"]["severity"].pop(), "differ in length"),
        (lambda file: file["regions"][1]["knots"].pop("deaths"), "knots must have the keys"),
        (lambda file: file["regions"][0].update(population=np.nan), "regions.0.population"),
        (lambda file: file["regions"][0]["disease"].update(severe_share=2), "severe_share"),
        (lambda file: file["regions"][0]["present"].update(susceptible=1e12), "more people"),
        (lambda file: file["regions"][0].update(name="FL"), "the same region"),
        (lambda file: file["forecast"].update(damping=3), "forecast.damping"),
        (lambda file: file["forecast"].update(noticed=0), "forecast.noticed"),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(tmp_path, damage, message):
    file = json.loads(EXAMPLE.read_text(encoding="utf-8"))
    damage(file)
    (tmp_path / "fit.json").write_text(json.dumps(file))
    with pytest.raises(InputError, match=message):
        load_fit(tmp_path / "fit.json")


@pytest.mark.parametrize("content", [None, b"", b"[]", b"\xff\xfe\xfd", EXAMPLE.read_bytes()[:900]])
def test_what_is_no_fit_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "fit.json").write_bytes(content)
    with pytest.raises(InputError, match=r"fit\.json"):
        load_fit(tmp_path / "fit.json")
