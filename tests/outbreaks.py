"""Made-up reports for the tests of calibration, from an integration that shares no code with it.

All have one size, so that the tests share one compilation of the fit.
"""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from jaxplan.study.load import load_study

REGIONS, DAYS, POPULATION = 32, 126, 4e6
NAMES = [f"R{index:02}" for index in range(REGIONS)]
DATES = pd.date_range("2031-03-01", periods=DAYS)
ALL_SIGNALS = ("cumulative_cases", "cumulative_deaths", "hospital", "icu")


def simulate(r, *, severity=1.0, criticality=1.0, exposed=3000.0):
    """Daily series [days, regions] of Hill's model, under a daily basic reproduction number."""
    severe, critical = (
        np.broadcast_to(share * odds / (1 - share + share * odds), r.shape)
        for share, odds in ((0.2, severity), (0.25, criticality))
    )

    def field(t, y, r, severe, critical):
        s, e, mild, ward, icu = y.reshape(8, -1)[:5]
        beta = r / (6 + severe * 0.2 * (6 + critical * 8)) / POPULATION
        new = beta * (mild + 0.2 * ward + 0.2 * icu) * s
        admitted, worse = severe * mild / 6, critical * ward / 6
        changes = [-new, new - e / 5, e / 5 - mild / 6, admitted - ward / 6, worse - icu / 8]
        return np.concatenate([*changes, 0.4 * mild / 6, admitted, 0.4 * icu / 8])

    y = np.zeros((8, r.shape[1]))
    y[0], y[1] = POPULATION - exposed, exposed
    days = [y]
    for today in zip(r, severe, critical, strict=True):
        end = solve_ivp(field, (0, 1), days[-1].ravel(), args=today, rtol=1e-6).y[:, -1]
        days.append(end.reshape(y.shape))
    s, _, _, ward, icu = np.stack(days, axis=1)[:5, 1:]
    cases, admissions, deaths = np.diff(np.stack(days, axis=1)[5:], axis=1)
    return {
        "rt": r * s / POPULATION,
        "new_cases": cases,
        "new_deaths": deaths,
        "admissions": admissions,
        "hospital": ward + icu,
        "ward": ward,
        "icu": icu,
        "ventilated": 0.9 * icu,
    }


def two_waves():
    """A wave, a lockdown and a second wave, at a different time and strength in each region."""
    rng = np.random.default_rng(0)
    days = np.arange(DAYS)[:, None] - rng.uniform(-7, 7, REGIONS)
    path = np.interp(days, [25, 45, 70, 90], np.log([2.2, 0.7, 0.7, 1.4]))
    return simulate(np.exp(path * rng.uniform(0.8, 1.2, REGIONS)))


def reported(truth, signals=ALL_SIGNALS, seed=1, daily_noise=0.1):
    """Poisson counts, with further noise in each day's flow."""
    rng, reports = np.random.default_rng(seed), {}
    for signal in signals:
        series = signal.replace("cumulative", "new")
        noise = daily_noise if series.startswith(("new", "admissions")) else 0.0
        counts = rng.poisson(truth[series] * rng.lognormal(0, noise, truth[series].shape)) * 1.0
        reports[signal] = counts.cumsum(axis=0) if "cumulative" in signal else counts
    return reports


def study_of(reports, **keys):
    days = len(next(iter(reports.values())))
    index = pd.MultiIndex.from_product([DATES[:days], NAMES], names=["date", "region"])
    table = pd.DataFrame({signal: grid.ravel() for signal, grid in reports.items()}, index)
    return load_study(
        {
            "regions": dict.fromkeys(NAMES, POPULATION),
            "horizon": {"start": DATES[0].date(), "end": DATES[-1].date()},
            "data": [{"file": table.dropna(how="all").reset_index()}],
            "resources": {"beds": {"kind": "durable", "per_icu_patient": 1, "shortage_cost": 1}},
            **keys,
        }
    )
