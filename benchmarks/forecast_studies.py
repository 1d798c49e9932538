"""The studies on published counts that forecasts are chosen and scored on."""

import contextlib
import functools
import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxplan.analysis.backtest.scores import target_values
from jaxplan.analysis.fit.origins import known_at
from jaxplan.analysis.fit.source import source_of
from jaxplan.analysis.fit.verb import fit_counts, reported_counts
from jaxplan.calibration.estimate import Outlook
from jaxplan.calibration.fit.fitting import substeps_for
from jaxplan.calibration.fit.season import History, Learning, history_of, learn
from jaxplan.calibration.forecast.course import fitted_paths
from jaxplan.calibration.observation import course_of, weekly_readings
from jaxplan.calibration.signals import SERIES, WEEK
from jaxplan.epidemic.integrate import integrate
from jaxplan.epidemic.model import Disease, Epidemic
from jaxplan.fits.fit import Fit, load_fit
from jaxplan.study.load import load_study
from jaxplan.study.study import Study

DOCUMENTED = Path(__file__).parents[1] / "docs" / "studies"
_ALONE = ("icu", "hospital")


def data_folder() -> Path:
    return Path(os.environ["JAXPLAN_DATA"]).resolve()


@functools.cache
def study_named(name: str) -> Study:
    """A study of the data folder, or one of the docs read as if it were there.

    `NAME-icu` and `NAME-hospital` have that count alone, and `NAME-vintages` has the counts as they
    stood each week. `NAME-later` has all of its file.
    """
    folder, (file, _, variant) = data_folder() / "studies", name.rpartition("-")
    path = folder / f"{file if variant in (*_ALONE, 'vintages', 'later') else name}.toml"
    path = path if path.exists() else DOCUMENTED / path.name
    document = tomllib.loads(path.read_text(encoding="utf-8"))
    data = document["data"][0]
    if variant in _ALONE:
        data["columns"] = {
            k: v for k, v in data["columns"].items() if k in ("date", "region", variant)
        }
    if variant == "vintages":
        data["file"] = str(Path(data["file"]).with_name("vintages.csv.gz"))
    if variant == "later":
        del data["until"]
    with contextlib.chdir(folder):
        return load_study(document)


_INFLUENZA = {"r0": 1.3, "latent_days": 1.5, "mild_days": 3, "ward_days": 4, "icu_days": 5}
_INFLUENZA |= {"severe_share": 0.012, "critical_share": 0.15, "fatal_share": 0.15}
_PEOPLE = 3e6  # FluSurv gives rates, which are taken as counts of so many people.

#: The long weekly series: the file, its column, the signal, and a round population of a region.
WINTERS = {
    "flusurv": ("flusurv-2003-2020.csv", "rate", "admissions", _PEOPLE),
    "flusurv-later": ("flusurv-2018-2025.csv", "rate", "admissions", _PEOPLE),
    "germany": ("germany-flu-cases.csv", "cases", "new_cases", 7e6),
    "ontario-flu": ("ontario-beds.csv", "flu", "hospital", 2.5e6),
    "ontario-rsv": ("ontario-beds.csv", "rsv", "hospital", 2.5e6),
    "ontario-covid": ("ontario-beds.csv", "covid", "hospital", 2.5e6),
}


@functools.cache
def weekly_counts(name: str) -> pd.DataFrame:
    """By week and region, from the first count above zero: ten regions that report throughout."""
    file, column, _, people = WINTERS[name]
    table = pd.read_csv(data_folder() / "data" / "seasons" / file, parse_dates=["date"])
    counts = table.pivot(index="date", columns="region", values=column).asfreq("7D")
    counts = counts[counts.count().sort_values(ascending=False, kind="stable").index[:10]]
    counts = (counts * people / 1e5).round() if column == "rate" else counts
    return counts[counts.sum(axis=1).cumsum() > 0]


def winters(name: str, since: pd.Timestamp, until: pd.Timestamp) -> Study:
    """A study of one of `WINTERS` between those days, with round figures for influenza."""
    _, _, signal, people = WINTERS[name]
    counts = weekly_counts(name).loc[since:until]
    rows = counts.stack().dropna().rename(signal).reset_index()
    regions = dict.fromkeys(counts.columns, people)
    return load_study({"regions": regions, "data": [{"file": rows}], "epidemic": _INFLUENZA})


# The past days on which forecasts are chosen and scored.

AHEAD, MOST_WEEKS = 26, 240  # The weeks that are forecast, and the most that are fitted.
_integrate = jax.jit(integrate, static_argnames="substeps")
_WEEK = pd.Timedelta(weeks=1)


class Past(NamedTuple):
    """One origin in one series.

    Attributes:
        group: `season` has four years of history, and `short…` 13 to 24 months from `since`.
    """

    group: str
    name: str
    origin: pd.Timestamp
    since: pd.Timestamp | None = None

    @property
    def season(self) -> int:
        """The year in whose autumn it began."""
        return (self.origin - pd.Timedelta(days=200)).year

    @property
    def disease(self) -> str:
        if self.name.startswith(("us-states", "italy", "ontario-covid")):
            return "COVID-19"
        return "RSV" if self.name == "ontario-rsv" else "influenza"


#: Every season with earlier ones, but for the two that a pandemic replaced.
_SEASONS = {
    "flusurv": [2007, 2008, *range(2010, 2020)],
    "germany": [year for year in range(2005, 2025) if year not in (2009, 2020)],
    "flusurv-later": [2022, 2023, 2024],
    "ontario-flu": [2024, 2025],
    "ontario-rsv": [2024, 2025],
    "ontario-covid": [2023, 2024, 2025],
}
_SHORT = {
    "flusurv": ["2010-10-01", "2012-10-01", "2014-10-01", "2017-10-01"],
    "germany": ["2005-07-01", "2011-10-01", "2014-01-01", "2016-07-01", "2022-07-01"],
    "flusurv-later": ["2022-09-01"],
    "ontario-flu": ["2022-11-20", "2024-01-01"],
    "ontario-rsv": ["2022-11-20", "2024-01-01"],
    "ontario-covid": ["2020-03-01", "2021-07-01", "2022-07-01", "2023-04-01", "2024-03-01"],
}
#: A group, a study, its first and last origin, and the days between origins.
SPELLS = [
    *(("covid", n, "2020-05-09", "2021-01-30", 14) for n in ("us-states", "italy", "italy-icu")),
    ("young", "us-states", "2020-03-28", "2020-04-25", 14),
    ("young", "italy", "2020-03-14", "2020-04-25", 14),
    ("hub", "flusight-vintages", "2023-10-07", "2024-04-27", 14),
    ("hub", "flusight-vintages", "2024-11-16", "2025-05-24", 14),
    ("hub", "flusight-vintages", "2025-11-15", "2026-05-23", 14),
    ("short2202", "flusight", "2023-03-11", "2023-09-30", 28),
    ("short2002", "italy-later", "2021-04-03", "2021-11-30", 28),
    ("season", "flusight", "2023-10-21", "2023-11-04", 7),
    ("season", "flusight", "2024-10-26", "2024-11-02", 7),
    ("season", "flusight", "2025-10-25", "2025-11-01", 7),
]


def pasts() -> Iterator[Past]:
    """A season's origins are in late October, a week later, and then through the wave."""
    for name, years in _SEASONS.items():
        for year in years:
            # Ontario's file ends too soon for a later start.
            early = name.startswith("ontario") and year == 2025
            first = pd.Timestamp(year, 9, 17) if early else pd.Timestamp(year, 10, 22)
            yield from _reported(
                "season", name, [first + n * _WEEK for n in (0, 1, 6, 11, 14, 16, 19)]
            )
    for name, starts in _SHORT.items():
        for since in map(pd.Timestamp, starts):
            days = [since + weeks * _WEEK for weeks in range(57, 105, 4)]
            yield from _reported(f"short{since:%y%m}", name, days, since)
    for group, name, first, last, every in SPELLS:
        yield from (Past(group, name, day) for day in pd.date_range(first, last, freq=f"{every}D"))


def _reported(
    group: str, name: str, days: list[pd.Timestamp], since: pd.Timestamp | None = None
) -> Iterator[Past]:
    counts = weekly_counts(name)
    for origin in counts.index[counts.index.searchsorted(days)]:
        if counts.loc[origin].notna().any() and origin <= counts.index[-5]:
            yield Past(group, name, origin, since or origin - 4 * 52 * _WEEK)


class Kept(NamedTuple):
    """An origin's fit, and what it learns its season from if it has one."""

    fit: Fit
    history: History | None

    def under(self, settings: Mapping[str, float]) -> Fit:
        """The fit with these fields of `Outlook` and `Learning`, and the defaults of the rest."""
        outlook, learning = apply(settings, self.fit.outlook.trend, self.fit.outlook.common)
        season = self.history and learn(self.history, learning)
        return replace(
            self.fit, outlook=outlook, estimate=replace(self.fit.estimate, season=season)
        )


def apply(settings: Mapping[str, Any], trend: Any, common: Any) -> tuple[Outlook, Learning]:
    learning = {key: settings[key] for key in settings if key in Learning._fields}
    outlook = {key: settings[key] for key in settings if key not in learning}
    return Outlook(trend, common, **outlook), Learning(**learning)


def kept_at(past: Past, folder: Path) -> Kept:
    """The folder keeps the fits, which take a quarter of an hour. Empty it if the fit changes."""
    path = folder / f"{past.group}_{past.name}_{past.origin:%Y-%m-%d}.json"
    if not path.exists():
        if past.since is None:
            study = study_named(past.name)
            counts = known_at(study, past.origin)
        else:
            study = winters(past.name, past.since, past.origin)
            counts = reported_counts(study)
        # Whole years of room let many origins share a compilation.
        fit = fit_counts(study, counts, room=370 * (len(counts.dates) // 370 + 1))
        folder.mkdir(parents=True, exist_ok=True)
        if fit.estimate.season is not None:
            np.savez(path.with_suffix(".npz"), *_history(fit, source_of(counts).reports))
        path.write_text(fit.to_json(), encoding="utf-8")
    fit = load_fit(path)
    return Kept(fit, fit.estimate.season and History(*np.load(path.with_suffix(".npz")).values()))


def _history(fit: Fit, reports: np.ndarray) -> History:
    """`fit.json` does not hold it, so the fitted past is run again."""
    first, days = fit.estimate.initial_exposed, fit.estimate.days
    spare = ((0, WEEK * MOST_WEEKS - days), (0, 0))
    paths = jax.tree.map(lambda path: np.pad(path, spare, "edge"), fitted_paths(fit.estimate))
    epidemic = Epidemic(Disease(**fit.disease), course_of(paths), initial_exposed=first)
    run = _integrate(epidemic, fit.population, substeps=substeps_for(epidemic.disease))
    infected = np.vstack([first, np.add(run.exposed, run.mild)[WEEK - 1 : days : WEEK]]).T
    readings = weekly_readings(reports, infected.shape[1])
    return history_of(infected, readings, fit.population, np.ones(len(first), bool))


def truth_after(past: Past, fit: Fit) -> np.ndarray:
    """The reports by series, week and region, from the fit's last day on."""
    weeks = pd.date_range(fit.last_date, periods=AHEAD + 1, freq="7D")
    if past.since is None:
        grids = _targets(past.name)
    else:
        grids = {WINTERS[past.name][2]: weekly_counts(past.name)}
    return np.stack(
        [grids.get(s, pd.DataFrame()).reindex(weeks, columns=fit.regions) for s in SERIES]
    ).astype(float)


@functools.cache
def _targets(name: str) -> dict[str, pd.DataFrame]:
    counts = reported_counts(study_named(name))
    grids = (pd.DataFrame(grid, counts.dates, counts.regions) for grid in target_values(counts))
    return dict(zip(SERIES, grids, strict=True))
