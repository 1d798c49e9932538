import numpy as np
import pandas as pd

from jaxplan.analysis.check import check
from jaxplan.study.load import load_study

DATES = pd.date_range("2020-03-01", periods=70)


def series_of(**columns):
    frame = pd.DataFrame(columns, index=DATES)
    return check(load_study({"regions": {"North": 1e7}, "data": [frame]})).series.set_index(
        "signal"
    )


def test_gaps_falls_and_backlogs():
    daily = np.full(70, 100.0)
    daily[[20, 40]] = -300, 2000
    cumulative = daily.cumsum()
    cumulative[[0, 10, 11, 12, 13, 14]] = np.nan
    row = series_of(cumulative_cases=cumulative).loc["cumulative_cases"]
    assert row.tolist() == ["North", DATES[1], DATES[-1], "daily", 64, 5, 1, 1]


def test_a_weekly_series_has_its_gaps_in_weeks():
    weekly = np.where(np.isin(np.arange(70), [0, 7, 14, 35, 42]), 50, np.nan)
    row = series_of(admissions=weekly).loc["admissions"]
    assert row[["cadence", "reports", "gaps"]].tolist() == ["weekly", 5, 2]


def test_growth_and_a_weekly_rhythm_are_no_backlogs():
    series = series_of(new_cases=1.2 ** np.arange(70), new_deaths=700 * (np.arange(70) % 7 == 0))
    assert series["backlogs"].tolist() == [0, 0]


def test_own_forecasts():
    forecast = pd.DataFrame({"demand": [1, 5, 2]}, index=DATES[:3])
    beds = {"kind": "durable", "demand": forecast, "initial_stock": 4000}
    found = check(load_study({"resources": {"beds": beds}}))
    assert found.horizon == (DATES[0].date(), DATES[2].date())
    assert found.resources.iloc[0].tolist() == ["beds", "durable", "own forecast", "4,000 on hand"]
    assert found.forecasts.iloc[0].tolist() == ["beds", "all", 8, 5, DATES[1], 1]
    assert found.series.empty
