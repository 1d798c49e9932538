"""Published files, read as they are. The spot values were looked up in the files' own text."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest

from jaxplan.study.load import load_study

STUDIES = Path(__file__).parents[2] / "docs" / "studies"


@pytest.fixture
def load(real_data, monkeypatch):
    monkeypatch.chdir(real_data / "studies")

    def load(name, overrides=None):
        ours = STUDIES / f"{name}.toml"
        source = tomllib.loads(ours.read_text()) if ours.exists() else f"{name}.toml"
        return load_study(source, overrides)

    return load


def grid(study, signal):
    return pd.DataFrame(study.counts.values[signal], study.counts.dates, list(study.regions))


@pytest.mark.parametrize("name", ["three-states", "us-states"])
def test_covid_tracking(load, name):
    icu = grid(load(name), "icu")
    assert (icu["NY"].max(), icu["NY"].idxmax()) == (5225, pd.Timestamp("2020-04-14"))
    assert icu["FL"].isna().all()


def test_the_resaved_file_gives_the_rows_of_its_source(load):
    source, resaved = (
        load("three-states", {"data.0.file": f"../data/covidtracking/{name}.csv"}).counts.table()
        for name in ("all-states-history", "resaved-day-first")
    )
    assert len(source) > 3000
    pd.testing.assert_frame_equal(source, resaved)


def test_italy(load):
    study = load("italy", {"data.0.until": None})
    published = pd.read_csv(study.sources[1], parse_dates=["data"])
    icu = published.pivot(index="data", columns="denominazione_regione", values="terapia_intensiva")
    assert (grid(study, "icu").to_numpy() == icu[list(study.regions)].to_numpy()).all()
    assert grid(study, "icu").loc["2020-04-03"].sum() == 4068
    assert study.notices == ()


def test_jhu_counties_sum_to_states(load):
    study = load("jhu")
    assert grid(study, "cumulative_deaths").loc["2020-09-12", "New York"] == 33023
    states = pd.read_csv(study.sources[0]).groupby("Province_State").sum().loc[:, "1/22/20":]
    assert (grid(study, "cumulative_cases").to_numpy() == states.T[list(study.regions)]).all().all()


def test_jhu_codes_match_the_census(load):
    counties = {"file": "../data/populations/us-counties.csv", "where": {"region": [6001, 36061]}}
    by_code = {"data.1": None, "data.0.columns.region": "FIPS", "data.0.exclude": {"FIPS": ""}}
    study = load("jhu", {"regions": counties, **by_code})
    assert (study.regions, study.population[0]) == (("06001", "36061"), 1_671_329)
    assert grid(study, "cumulative_cases").loc["2020-03-31", "06001"] == 313


def test_flusight(load):
    study = load("flusight")
    assert grid(study, "admissions").loc["2026-06-27", "55"] == 3
    assert (study.counts.period["admissions"] == 7).all()
    assert (len(study.regions), study.regions[0], study.population[0]) == (52, "01", 5_157_699)
    assert study.notices[0].endswith("left out: US.")
    assert "If it is their total" in load("flusight", {"regions.exclude": None}).notices[0]


def test_counties(load):
    counties = {"regions": "../data/populations/us-counties.csv", "epidemic": None}
    study = load("before-a-pandemic", counties)
    assert (len(study.regions), study.regions[0], study.population[0]) == (3142, "01001", 55869)
