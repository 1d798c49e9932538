"""The studies that lead from an old plan to a new one, with one kind of change at each step.

The old study first takes the new reports, and then the new horizon. What is left is its keys.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxplan.analysis.prepare import integrated, prepare
from jaxplan.errors import InputError
from jaxplan.fits.fit import Fit, load_fit
from jaxplan.names import listing
from jaxplan.results.digests import differing, digests, inputs_of
from jaxplan.results.snapshot import as_forecast, by_signal, field_at, long_table
from jaxplan.results.stored_plan import StoredPlan, read_csv
from jaxplan.scenario import Scenario, without_draws
from jaxplan.study.counts import Counts
from jaxplan.study.load import load_study
from jaxplan.study.lookup import entries
from jaxplan.study.readers.futures import Forecast
from jaxplan.study.study import Study
from jaxplan.tables.file import AlreadyRead

# What both kinds of comparison look at.
FIELDS = ("purchase", "spend", "shortage", "unmet_share", "shortage_chance", "later_spend")

# Any other input may shape the fit.
_AFTER_THE_FIT: tuple[str, ...] = (
    "resources",
    "budget",
    "horizon",
    "uncertainty",
    "scenarios",
    "sweep",
)
_AFTER_THE_FIT += ("epidemic.changes", "epidemic.transmission_scale", "read.demand")
_AFTER_THE_FIT += ("read.variants", "read.roads", "read.lots", "inventory", "catalogue")


def outcome(outputs: Mapping[str, Any], name: str) -> dict[str, float]:
    """Those of `FIELDS` that a resource has, from a plan's outputs."""
    return {f: float(outputs[f"{name}.{f}"]) for f in FIELDS if f"{name}.{f}" in outputs}


def as_in_format_1(scenario: Scenario) -> Scenario:
    """As the releases that wrote that format sized it: all moves at once, and keeps for ever."""
    resources = {
        name: dataclasses.replace(each, roads=None, perishes=False, keeps_always=True)
        for name, each in scenario.resources.items()
    }
    return dataclasses.replace(scenario, resources=resources)


def shapes_fit(name: str) -> bool:
    """Whether a calibration may depend on the key or the input of this name."""
    return not any(f"{name}.".startswith(f"{later}.") for later in _AFTER_THE_FIT)


def needs_another_fit(study: Study, version: Study) -> bool:
    """Whether the version would be calibrated, and to another fit than the study."""
    if version.counts is None or version.fit is not None:
        return False
    return any(map(shapes_fit, differing(digests(inputs_of(study)), inputs_of(version))))


def with_new_reports(study: Study, old: StoredPlan, new: StoredPlan, keys: Iterable[str]) -> Study:
    """The old study under the new fit and own forecasts. `keys` are those that changed."""
    assert new.study is not None
    study = with_horizon(study, new.dates if new.follows_forecast else study.dates, new.study)
    if study.fit is None and new.study.fit is None:
        return study
    if new.study.fit is None:
        raise InputError("fit", "the old plan rests on reports and the new one on none", "")
    return study._with_fit(_fit_of_new_reports(study, old, new, keys) or new.study.fit)


def _fit_of_new_reports(
    study: Study, old: StoredPlan, new: StoredPlan, keys: Iterable[str]
) -> Fit | None:
    """Where the new fit holds changed keys too, a fit that holds only the new reports."""
    shaping = [key for key in keys if shapes_fit(key) and key not in ("title", "currency")]
    if not shaping or new.counts is None or "reported dates" not in new.arrays:
        return None
    counts = _of_regions(new.counts, study.regions)
    if old.counts is not None and counts.table().equals(old.counts.table()):
        return study.fit

    from jaxplan.analysis.fit.verb import calibrate  # Optax is slow to import.

    return calibrate(dataclasses.replace(study, counts=counts, fit=None)).fit


def with_horizon(study: Study, dates: pd.DatetimeIndex, later: Study) -> Study:
    """With the forecasts of `later`, and its keys on the days that the study does not have."""
    overrides: dict[str, Any] = {"horizon": {"start": dates[0], "end": dates[-1]}}
    overrides |= dict(_keys_by_day(study, dates, later))
    return study.replace(overrides | _forecasts(study, later, dates))


def with_stock_carried(study: Study, new: StoredPlan) -> Study:
    """With the stock, the orders and the budget that the new plan took over from its last one."""
    if new.study is None or not new.carried:
        return study
    prefixes = ["inventory", *["budget."] * (study.spec.budget is not None)]
    prefixes += [f"resources.{name}." for name in study.spec.resources]
    unrouted = {
        f"resources.{n}.transport.in_transit" for n in study.spec.resources.keys() - study.roads
    }
    keys = [key for key in new.carried if key.startswith(tuple(prefixes)) and key not in unrouted]
    study = study.replace({key: field_at(new.document, key) for key in keys})
    return study._with_books_of(new.study)


def _keys_by_day(study: Study, dates: pd.DatetimeIndex, later: Study) -> Iterator[tuple[str, Any]]:
    for key, _ in entries(study.spec):
        value = study.values.get(key.name, np.zeros(()))
        if "days" not in key.axes or value.ndim < len(key.axes):
            continue
        extended = pd.DataFrame(value, study.dates).reindex(dates)
        if (other := later.values.get(key.name)) is not None and later.regions == study.regions:
            other = np.broadcast_to(other, (len(later.dates), *value.shape[1:]))
            extended = extended.fillna(pd.DataFrame(other, later.dates))
        nearest = pd.DataFrame(value, study.dates).reindex(dates, method="nearest")
        grid = extended.fillna(nearest).to_numpy()
        by_region = value.ndim > 1
        yield key.name, long_table("value", grid, dates, study.regions) if by_region else grid[:, 0]


def _forecasts(study: Study, later: Study, dates: pd.DatetimeIndex) -> dict[str, Any]:
    """By key, the later study's forecasts, and the study's own on the dates that those lack."""
    (own_signals, own_demand), (signals, demand) = _given(study), _given(later)
    found: dict[str, Any] = {
        f"resources.{name}.demand": _spliced(own, demand.get(name, own), dates)
        for name, own in own_demand.items()
    }
    if own_signals and signals:
        regions = study.regions
        found["forecast"] = {
            signal: _spliced(own_signals.get(signal, _among(each, regions)), each, dates)
            for signal, each in signals.items()
        }
    return {key: {"file": AlreadyRead(each)} for key, each in found.items()}


def _given(study: Study) -> tuple[dict[str, Forecast], ...]:
    """`[forecast]` by signal, and demand by resource."""
    return tuple(
        {name: as_forecast(name, own, study.dates[-1], study.regions) for name, own in each.items()}
        for each in ({} if study.patients is None else by_signal(study.patients), study.demand)
    )


def _spliced(own: Forecast, later: Forecast, dates: pd.DatetimeIndex) -> Forecast:
    later = _among(later, own.regions)
    if dates.isin(later.dates).all():
        return later
    dates = pd.date_range(min(own.dates[0], later.dates[0]), dates[-1], unit="us")

    def joined(values: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        values = _on(dates, later.dates, values)
        return np.where(np.isnan(values), _on(dates, own.dates, earlier), values)

    regional = later.regional
    if regional is not None:  # Draws of two forecasts pair off only if they are as many.
        paired = own.regional is not None and len(own.regional) == len(regional)
        regional = joined(regional, own.regional if paired else own.central)  # type: ignore[arg-type]
    central = joined(later.central, own.central)
    return dataclasses.replace(later, dates=dates, central=central, regional=regional)


def _among(forecast: Forecast, regions: tuple[str, ...]) -> Forecast:
    columns, regional = _positions(regions, forecast.regions), forecast.regional
    regional = None if regional is None else regional[..., columns]
    central = forecast.central[:, columns]
    return dataclasses.replace(forecast, regions=regions, central=central, regional=regional)


def _on(dates: pd.DatetimeIndex, own_dates: pd.DatetimeIndex, values: np.ndarray) -> np.ndarray:
    days = own_dates.get_indexer(dates)
    return np.where(days[:, None] < 0, np.nan, values[..., days, :])


def _positions(regions: tuple[str, ...], among: tuple[str, ...]) -> list[int]:
    if gone := [region for region in regions if region not in among]:
        raise InputError("regions", f"the new plan lacks {listing(gone)}", "")
    return [among.index(region) for region in regions]


def _of_regions(counts: Counts, regions: tuple[str, ...]) -> Counts:
    columns = _positions(regions, counts.regions)
    parts: dict = {
        part: {signal: each[..., columns] for signal, each in getattr(counts, part).items()}
        for part in ("values", "period", "trusted")
    }
    return dataclasses.replace(counts, regions=regions, **parts)


def stand_ins(old: StoredPlan, new: StoredPlan) -> tuple[Study | None, Study | None]:
    """For an old plan without a record: a study that gives its forecast, and one to step from.

    The second has the new plan's keys, with the old fit and horizon. The folder's `fit.json` may
    be another study's, so it counts only if it gives the folder's `forecast.csv`.
    """
    path, horizon = old.folder / "fit.json", {"start": old.dates[0], "end": old.dates[-1]}
    bare = stepping = None
    if not path.is_file():
        return None, None
    with suppress(InputError):
        bare = load_study({"fit": path.absolute(), "horizon": horizon})
        if new.study is not None and new.study.fit is not None and not new.study.demand:
            stepping = with_horizon(new.study._with_fit(load_fit(path)), old.dates, new.study)
    for study in (stepping, bare):
        if study is not None and _gives_forecast(study, old):
            return study, stepping
    return None, None


def _gives_forecast(study: Study, old: StoredPlan) -> bool:
    stored = read_csv(old.folder / "forecast.csv")
    _, forecast = integrated(without_draws(prepare(study, plans=False).scenario))
    if stored is None or forecast is None or "icu" not in stored:
        return False
    icu = np.ravel(forecast.icu)
    return len(stored) == len(icu) and np.allclose(
        pd.to_numeric(stored["icu"], "coerce"), icu, 1e-6
    )
