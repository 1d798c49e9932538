"""Forecasts of a season, months ahead, and what a backtest makes of them."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxplan
from jaxplan.analysis.ranges import earlier_seasons
from jaxplan.errors import InputError
from jaxplan.fits.notices import about_season
from tests.winters import ORIGIN, POPULATIONS, WEEKS, admissions, reports, study_of

AHEAD, DAY = 26, WEEKS[ORIGIN]


def at_origin(study):
    return jaxplan.backtest(study, start=DAY, end=DAY, weeks=AHEAD, hub="wk inc")


def medians(result):
    rows = result.forecasts.query("output_type_id == 0.5")
    return rows.pivot(index="horizon", columns="location", values="value").to_numpy()


@pytest.fixture(scope="module")
def result():
    return at_origin(study_of(reports()))


@pytest.fixture(scope="module")
def fit():
    return jaxplan.calibrate(study_of(reports().query("date <= @DAY"))).fit


def test_the_next_season_is_recovered(result):
    truth, found = admissions()[ORIGIN + 1 :], medians(result)
    assert (truth.max(axis=0) > 8 * truth[0]).all()
    assert_allclose(found.argmax(axis=0), truth.argmax(axis=0), atol=2)
    assert_allclose(found.sum(axis=1).max(), truth.sum(axis=1).max(), rtol=0.2)
    peaks = result.peaks.query("measure == 'peak' and location in @POPULATIONS")
    assert_allclose(peaks["q0.5"], truth.max(axis=0), rtol=0.3)
    assert_allclose(found.sum(axis=0), truth.sum(axis=0), rtol=0.25)
    assert (result.peaks["q0.025"] < result.peaks["observed"]).all()
    assert (result.peaks["q0.975"] > result.peaks["observed"]).all()


def test_a_study_can_switch_the_season_off():
    found = medians(at_origin(study_of(reports(), season=False)))
    assert (found.max(axis=0) < admissions()[ORIGIN:].max(axis=0) / 2).all()


def test_the_peak_and_the_sum_are_those_of_the_weeks_ahead(result):
    later = reports().query("date > @DAY").groupby("date")["admissions"].sum()
    total = result.peaks.query("location not in @POPULATIONS").set_index("measure")
    assert total["observed"].to_dict() == {"peak": later.max(), "sum": later.sum()}
    error = abs(total.loc["peak", "q0.5"] / later.max() - 1)
    assert result.overall["peak_error"].item() == pytest.approx(error)
    assert len(result.peaks) == 2 * (1 + len(POPULATIONS))


def test_a_round_has_the_hubs_dates_and_horizons(result):
    ((name, rows),) = result.rounds.items()
    assert name == "2033-04-23-jaxplan-seird.csv"
    assert set(rows["target"]) == {"wk inc"}
    first = rows.query("horizon == 0")
    assert set(first["target_end_date"]) == set(first["reference_date"]) == {WEEKS[ORIGIN + 1]}
    assert first["value"].tolist() == result.forecasts.query("horizon == 1")["value"].tolist()


def test_later_vintages_do_not_change_a_forecast():
    def forecast(later):
        table = reports()
        first = table.assign(as_of=table["date"] + pd.Timedelta(days=4))
        first["admissions"] = (0.8 * first["admissions"]).round()
        second = table.assign(as_of=table["date"] + pd.Timedelta(days=11))
        both = pd.concat([first, second], ignore_index=True)
        both.loc[both["as_of"] > DAY + pd.Timedelta(days=4), "admissions"] *= later
        return at_origin(study_of(both)).forecasts

    pd.testing.assert_frame_equal(forecast(1), forecast(3), check_exact=True)


def test_a_saved_season_gives_the_same_forecast(fit, tmp_path):
    (tmp_path / "fit.json").write_text(fit.to_json())
    assert json.loads(fit.to_json())["format"] == 4
    days = fit.estimate.days + 7 * AHEAD
    first, again = (f.future(days).knots for f in (fit, jaxplan.load_fit(tmp_path / "fit.json")))
    np.testing.assert_array_equal(first, again)
    kinds = (
        [(each.code, each.severity) for each in f.notices]
        for f in (fit, jaxplan.load_fit(tmp_path / "fit.json"))
    )
    assert next(kinds) == next(kinds) != []


def test_more_infections_so_far_leave_fewer_in_the_next_weeks(fit):
    def to_come(burden):
        season = fit.estimate.season
        season = season._replace(burden=burden * np.exp(season.curve).sum(axis=1))
        more = dataclasses.replace(fit, estimate=dataclasses.replace(fit.estimate, season=season))
        return jaxplan.simulate(study_of(reports()), more)["ward"].to_numpy()[: 3 * 56].sum()

    assert to_come(0.3) < 0.8 * to_come(0.0)


def test_a_plan_is_told_when_the_season_peaks(fit):
    peak = WEEKS[ORIGIN + admissions()[ORIGIN:].sum(axis=1).argmax()]
    (notice,) = about_season(fit, WEEKS[ORIGIN + 4])
    assert [each.code for each in about_season(fit, WEEKS[-1])] == ["season", "season-miss"]
    named = pd.Timestamp(f"{notice.split('around ')[1].split('.')[0]} {peak.year}")
    assert abs(named - peak).days <= 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"weeks": 27}, "too far"), ({"weeks": 0}, "not a number"), ({"hub": "icu=x"}, "admissions")],
)
def test_impossible_options_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        jaxplan.backtest(study_of(reports()), **arguments)


@pytest.mark.parametrize(
    ("season", "message"),
    [({"amplitude": 0.2}, "peak"), ({"amplitude": 20}, "share below 1"), ("yes", "not a season")],
)
def test_an_impossible_season_is_refused(season, message):
    with pytest.raises(InputError, match=message):
        study_of(reports(), season=season)


def test_earlier_seasons_are_moved_onto_the_horizon(fit):
    table = earlier_seasons(study_of(reports())._with_fit(fit))
    admitted = table.query("signal == 'admissions' and date > @DAY").groupby("season")["value"]
    truth = admissions().sum(axis=1)
    expected = {"2032": truth[ORIGIN - 51 : -52].sum(), "2031": truth[ORIGIN - 103 : -104].sum()}
    assert admitted.sum().to_dict() == pytest.approx(expected, rel=0.03)
