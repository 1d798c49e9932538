"""Each region's own stock: how long it would last alone, how it fares, and what expires."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxplan.allocation.rule import follow_rule
from jaxplan.analysis.labelled import labels_at
from jaxplan.arrays import Either, in_batches
from jaxplan.keys import CENTRE
from jaxplan.pipeline.needs import needs_of
from jaxplan.pipeline.products import PRODUCT, alone
from jaxplan.programs import stored
from jaxplan.scenario import Scenario
from jaxplan.solution import Futures, ResourceSolution
from jaxplan.study.journeys import dated_loads
from jaxplan.study.study import Study
from jaxplan.supply.own_stock import own_stock
from jaxplan.supply.targets import rounding

Grid = Float[np.ndarray, "days regions"]
_HAIR = 1e-9  # A shortage within this share of the busiest day's demand is rounding.


class Holdings(NamedTuple):
    """The stock on hand, and the units of each region's that it may lend."""

    regions: Float[np.ndarray, " regions"]
    centre: float
    lendable: Float[np.ndarray, " regions"]


def holdings(study: Study, name: str) -> Holdings:
    keys = {key: study.values.get(f"resources.{name}.{key}") for key in ("owned", "lendable")}
    on_hand = study.values.get(f"resources.{name}.on_hand", np.zeros(()))
    stock: Any = own_stock(on_hand, len(study.regions), **keys)
    return Holdings(stock.regions, float(stock.centre), stock.regions - stock.kept)


def regions_table(
    study: Study, scenario: Scenario, name: str, solution: ResourceSolution
) -> pd.DataFrame:
    """From an integrated scenario and its plan. A lone region has the centre's stock too."""
    demand, stock = np.asarray(solution.demand), holdings(study, name).regions
    expiring = lots_expiring(study, scenario, name)
    if len(stock) == 1:
        stock = np.array([solution.on_hand])
    if expiring is not None:
        expiring = expiring.sum(axis=1, keepdims=True) if len(stock) == 1 else expiring[:, :-1]
    durable, unmet = study.spec.resources[name].kind == "durable", unmet_of(solution)
    table = {
        "region": study.regions,
        "on_hand": stock,
        "runs_out_alone": _first(study, _alone(demand, stock, durable, expiring) < 0),
        "days_of_supply": days_of_supply(demand, stock, durable, expiring),
        "first_short": _first(study, unmet > 0),
        "unmet": unmet.sum(axis=0),
    }
    if solution.futures is None:
        return pd.DataFrame(table)
    chance: Any = solution.rehearsal and solution.rehearsal.region_chance
    if chance is None:
        short = np.asarray(_short_regions(alone(scenario, name), solution.futures))
        chance = np.minimum(solution.futures.probability @ short, 1)
    return pd.DataFrame(table | {"shortage_chance": chance})


def lots_expiring(study: Study, scenario: Scenario, name: str) -> np.ndarray | None:
    """The units on hand whose last day is each day, by place."""
    if (shares := scenario.resources[name].expiring) is None:
        return None
    own = holdings(study, name)
    return np.asarray(shares) * np.append(own.regions, own.centre)


def days_of_supply(
    demand: Grid, stock: np.ndarray, durable: bool, expiring: Grid | None = None
) -> np.ndarray:
    """The days that a stock covers, with the part of a day on which a single-use one ends.

    Beyond the horizon it is known only where the same amount is used every day, and nothing has a
    date. Otherwise, NaN.
    """
    left = _alone(demand, stock, durable, expiring)
    short, region = (left < 0).any(axis=0), np.arange(demand.shape[1])
    day = np.where(short, (left < 0).argmax(axis=0), len(demand) - 1)
    if durable:
        return np.where(short, day, np.nan)
    rate = np.where(demand[day, region] > 0, demand[day, region], np.nan)
    known = short | (np.ptp(demand, axis=0) == 0) & (expiring is None)
    return np.where(known, day + np.maximum(left[day, region] + rate, 0) / rate, np.nan)


def _alone(demand: Grid, stock: np.ndarray, durable: bool, expiring: Grid | None) -> Grid:
    """What a stock has left after each day's use, if nothing comes. It is negative once short."""
    used = demand if durable else np.cumsum(demand, axis=0)
    left = stock - used
    if expiring is not None:
        gone = np.cumsum(expiring, axis=0)
        wasted = gone if durable else np.maximum.accumulate(np.maximum(gone - used, 0), axis=0)
        left[1:] -= wasted[:-1]
    return np.where(np.abs(left) > rounding(left) * stock, left, 0)


def unmet_of(solution: ResourceSolution) -> Grid:
    """What each region lacks on each day of the central forecast, as every table has it."""
    # A rule for later orders is fitted to the futures, and meets their mean a little less exactly.
    hair = _HAIR if solution.later_spend is None else 1e-6
    return _lack(np.asarray(solution.demand), np.asarray(solution.allocated), hair)


def _lack(demand: Either, allocated: Either, hair: float = _HAIR) -> Either:
    xp, lack = demand.__array_namespace__(), demand - allocated
    return xp.where(lack > hair * demand.sum(axis=1).max(), lack, 0.0)


def _first(study: Study, days: np.ndarray) -> pd.DatetimeIndex:
    return study.dates[days.argmax(axis=0)].where(days.any(axis=0))


@stored
def _short_regions(scenario: Scenario, fared: Futures) -> Bool[Array, "futures regions"]:
    """Whether each future's own allocation leaves each region short on some day."""
    rule, needs = scenario.resources[PRODUCT].allocation, needs_of(scenario, PRODUCT).futures
    assert needs is not None

    def short(future: Array) -> Array:
        demand, own = needs.demand[future], None if needs.own is None else needs.own[future]
        supply = fared.supply[future]
        allocated, _ = follow_rule(rule, demand, supply, scenario.population, own, sort=False)
        return (_lack(demand, allocated) > 0).any(axis=0)

    # A region is short only where the whole is, and that is in few futures.
    lacks = fared.peak_shortage > 0
    batches = in_batches(jnp.argsort(~lacks), len(lacks), "edge")
    return lax.fori_loop(
        0,
        -(-lacks.sum() // batches.shape[1]),
        lambda at, found: found.at[batches[at]].set(jax.vmap(short)(batches[at])),
        jnp.zeros((len(lacks), len(scenario.regions)), bool),
    )


def expiry_table(
    study: Study, scenario: Scenario, name: str, placed: ResourceSolution
) -> pd.DataFrame:
    """Each dated lot, and what expires unused. A lot that has moved expires where it then is."""
    assert placed.expiry is not None
    units, expired = lots_expiring(study, scenario, name), np.asarray(placed.expiry)
    units = np.zeros_like(expired) if units is None else units
    new = _new_stock(study, name, placed)
    if (dated := dated_loads(study, name)) is not None:
        loads = dated.share * study.roads[name].arrivals[dated.day, dated.place]
        np.add.at(units, (dated.last_day, dated.place), loads)
        np.subtract.at(new, (dated.day, dated.place), loads)
    if scenario.resources[name].perishes:
        life = max(int(study.values[f"resources.{name}.shelf_life_days"]), 1)
        units[life - 1 :] += new[: len(units) - life + 1]
    expired = np.where(expired > 1e-9 * placed.initial_stock, expired, 0)
    day, place = np.nonzero((units > 0) | (expired > 0))
    columns = [day, place, units[day, place], expired[day, place]]
    if (lots := study.lots.get(name)) is not None:
        own, later = holdings(study, name), np.isfinite(lots.expires) & (lots.expires >= len(units))
        counted = np.bincount(lots.place, lots.units)[lots.place]
        held = lots.units * np.append(own.regions, own.centre)[lots.place] / counted
        beyond = lots.expires, lots.place, held, 0 * held
        columns = [np.append(a, b[later]) for a, b in zip(columns, beyond, strict=True)]
    order = np.lexsort(columns[1::-1])
    day, place, units, expired = (column[order] for column in columns)
    expires = study.dates[:1].to_numpy() + day.astype(int).astype("timedelta64[D]")
    table = {"place": labels_at([*study.regions, CENTRE], place), "expires": expires}
    return pd.DataFrame(table | {"units": units, "expired": expired})


def _new_stock(study: Study, name: str, placed: ResourceSolution) -> np.ndarray:
    """What is bought or produced, by the day and the place of its arrival."""
    days, rehearsal = len(study.dates), placed.rehearsal
    new = (
        study.roads[name].arrivals.copy()
        if name in study.roads
        else np.zeros((days, len(study.regions) + 1))
    )
    lead = math.ceil(study.values.get(f"resources.{name}.purchase_lead_days", 0))
    new[:, -1] += placed.production + placed.purchase * (np.arange(days) == lead)
    if rehearsal is not None and rehearsal.later is not None:
        on = np.asarray(rehearsal.later.on_days)
        np.add.at(new[:, -1], rehearsal.later.arrives[on], rehearsal.central.order[on])
    return new
