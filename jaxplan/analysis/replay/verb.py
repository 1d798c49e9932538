"""The cycle of re-planning, run on history and scored against what was then reported."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxplan.allocation.shipments import ship
from jaxplan.allocation.split import allocate
from jaxplan.allocation.weights import equal_fill, negligible_demand
from jaxplan.analysis.calibrate import LEAST_DAYS, reported_counts
from jaxplan.analysis.display import Displayed
from jaxplan.analysis.frames import by_resource, daily_frame
from jaxplan.analysis.origins import Date, choose_origins, fits_at, known_at
from jaxplan.analysis.prepare import integrated, prepare, solved
from jaxplan.analysis.replay.need import implied_need, last_known, reported_patients
from jaxplan.arrays import as_floats
from jaxplan.errors import InputError
from jaxplan.fits.fit import Fit
from jaxplan.names import listing
from jaxplan.solution import Solution
from jaxplan.study.study import Study

POLICIES = ("plan", "equal-fill", "pro-rata", "population", "hindsight")
_DAY, _HISTORY_DAYS = pd.Timedelta(days=1), 2 * LEAST_DAYS


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Displayed):
    """How each policy would have split the same supply, and what went unmet.

    Attributes:
        table: date, resource, policy, region, demand and allocated. Demand is the need that the
            reports imply, and is missing where there is no report.
        summary: by resource and policy: `unmet` unit-days and their share of need, the region with
            the largest unmet share, the units moved, and the region-days scored and left out.
    """

    study: Study
    origins: pd.DatetimeIndex
    table: pd.DataFrame
    summary: pd.DataFrame
    notices: tuple[str, ...]


def replay(
    study: Study,
    *,
    start: Date | None = None,
    end: Date | None = None,
    every: int = 7,
    progress: Callable[[int, int], None] | None = None,
) -> Replay:
    """At each origin, calibrate on the data so far, plan, and follow that plan until the next.

    Args:
        start: the first origin. By default, four weeks into the reports, and within the horizon.
        end: no origin is later. By default, they run to the end of the reports or the horizon.
        every: days between origins.
        progress: is called with the number of origins done, and of all origins.
    """
    counts = reported_counts(study)
    origins = _origins(study, start, end, every)
    reported = reported_patients(counts)
    names = [
        name
        for name in study.spec.resources
        if name not in study.demand
        and not np.isnan(implied_need(study, name, reported, None)).all()
    ]
    if not names:
        remedy = "Give the counts that a resource is used by: ICU, ward or hospital, and cases."
        raise InputError("data", "the reports imply the need of no resource", remedy)

    last = min(origins[-1] + every * _DAY, counts.dates[-1], study.dates[-1])
    stocks: dict[str, float] = {}
    spells: dict[str, list[dict[str, Any]]] = {name: [] for name in names}
    fits = zip(origins, [*origins[1:], last], fits_at(study, origins), strict=True)
    for done, (origin, until, fit) in enumerate(fits, start=1):
        solution = _plan_from(study, fit, origin, stocks)
        known = reported_patients(known_at(study, origin))
        days, reports = (
            dates.slice_indexer(origin + _DAY, until) for dates in (study.dates, counts.dates)
        )
        for name, each in solution.resources.items():
            stocks[name] = float(each.stock[days][-1])
        for name in names:
            each, need = solution.resources[name], implied_need(study, name, reported, fit)[reports]
            latest = last_known(implied_need(study, name, known, fit), study.values["regions"])
            guides = (each.demand[days], latest, study.values["regions"], np.nan_to_num(need))
            splits = [each.allocated[days], *(_in_proportion(g, each.supply[days]) for g in guides)]
            spells[name].append({"need": need} | dict(zip(POLICIES, splits, strict=True)))
        if progress is not None:
            progress(done, len(origins))

    runs = {
        name: jax.tree.map(lambda *parts: np.concatenate(parts), *spells[name]) for name in names
    }
    dates = pd.date_range(origins[0] + _DAY, last)
    return Replay(
        study=study,
        origins=origins,
        table=by_resource({name: _table(study, dates, run) for name, run in runs.items()}),
        summary=by_resource({name: _summary(study, name, run) for name, run in runs.items()}, 0),
        notices=(*study.notices, *_notices(study, runs)),
    )


def _origins(study: Study, start: Date | None, end: Date | None, every: int) -> pd.DatetimeIndex:
    counts, (first, last) = reported_counts(study), study.dates[[0, -1]]
    history = max(_HISTORY_DAYS, (first - counts.dates[0]).days - 1)
    origins = pd.DatetimeIndex([])
    if start is not None or first <= counts.dates[-1]:
        origins = choose_origins(counts, start, end, every, history=history, ahead=1)
        origins = origins[origins < last]
    if origins.empty or origins[0] + _DAY < first:
        cause = f"the days to replay are not within {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        remedy = f"Set horizon.start to an earlier day, such as {counts.dates[0]:%Y-%m-%d}."
        raise InputError("horizon", cause, remedy)
    return origins


def _plan_from(study: Study, fit: Fit, origin: pd.Timestamp, stocks: dict[str, float]) -> Solution:
    """The plan after the origin. Earlier days are emptied, so that the shapes stay the same."""
    if stocks and study.spec.uncertainty is not None:
        study = study.replace({"uncertainty": None})  # The draws serve only to buy the stock.
    scenario = integrated(prepare(study, fit).scenario)[0]
    ahead = np.asarray(study.dates > origin, dtype=float)
    scenario = dataclasses.replace(
        scenario,
        epidemic=jax.tree.map(lambda patients: patients * ahead[:, None], scenario.epidemic),
        draws=jax.tree.map(lambda patients: patients * ahead[None], scenario.draws),
    )
    values = {f"resources.{name}.initial_stock": stock for name, stock in stocks.items()}
    for name, resource in scenario.resources.items():
        values[f"resources.{name}.production"] = np.asarray(resource.production) * ahead
        if resource.weights is not None or resource.weighting == "equal":
            weights = 1 / ahead.sum() if resource.weights is None else np.asarray(resource.weights)
            values[f"resources.{name}.weights"] = weights * ahead
    return solved(scenario.replace(values))


def _in_proportion(guide: Any, supply: Any) -> np.ndarray:
    """Equal fill of what the guide takes the need to be."""
    guide = as_floats(np.broadcast_to(guide, (len(supply), guide.shape[-1])))
    return np.asarray(allocate(guide, supply, weights=equal_fill(guide, negligible_demand(guide))))


def _table(study: Study, dates: pd.DatetimeIndex, run: dict[str, np.ndarray]) -> pd.DataFrame:
    frames = []
    for policy in POLICIES:
        frames.append(
            daily_frame(dates, study.regions, {"demand": run["need"], "allocated": run[policy]})
        )
        frames[-1].insert(1, "policy", policy)
    return pd.concat(frames, ignore_index=True)


def _summary(study: Study, name: str, run: dict[str, np.ndarray]) -> pd.DataFrame:
    need, missing, rows = np.nansum(run["need"], axis=0), np.isnan(run["need"]), []
    for policy in POLICIES:
        unmet = np.nansum(np.maximum(run["need"] - run[policy], 0), axis=0)
        shares = unmet / np.where(need > 0, need, 1)
        moves = ship(run[policy], durable=study.spec.resources[name].kind == "durable")
        rows.append(
            {
                "policy": policy,
                "unmet": unmet.sum(),
                "unmet_share": unmet.sum() / (need.sum() or 1),
                "worst_region": study.regions[shares.argmax()] if shares.max() > 1e-9 else "",
                "worst_region_unmet_share": shares.max(),
                "units_moved": moves.units.sum(),
                "region_days_scored": (~missing).sum(),
                "region_days_unreported": missing.sum(),
            }
        )
    return pd.DataFrame(rows)


def _notices(study: Study, runs: dict[str, dict[str, np.ndarray]]) -> Iterator[str]:
    if skipped := [name for name in study.spec.resources if name not in runs]:
        yield f"The reports do not imply the need for {listing(skipped)}, so it is left out."
    for name, run in runs.items():
        missing = np.isnan(run["need"])
        if missing.any():
            share = f"{missing.sum():,} of {missing.size:,}"
            yield f"{name}: {share} region-days have no report, and are not scored."
        if (silent := np.array(study.regions)[missing.all(axis=0)]).size:
            yield (
                f"{name}: the need of {listing(silent)} is never reported. Hindsight sends nothing "
                "there and the other policies do, which flatters it. Leave such regions out."
            )
        if study.values[f"resources.{name}.per_exposure"]:
            yield (
                f"{name}: exposures are not reported. They are taken as the week's mean of new "
                "cases, scaled up by the share of infections that each origin's fit finds reported."
            )
