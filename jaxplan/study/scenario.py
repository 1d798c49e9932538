"""From a validated study to the arrays that the pipeline takes."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxplan import limits
from jaxplan.allocation.rule import Allocation
from jaxplan.calibration.forecast.course import fitted_paths
from jaxplan.epidemic.census import opening
from jaxplan.epidemic.model import Change, Course, Disease, Epidemic
from jaxplan.epidemic.patients import GivenForecast
from jaxplan.errors import InputError
from jaxplan.keys import EpidemicKeys, StayKeys, keys_of
from jaxplan.names import listing, locate
from jaxplan.scenario import Budget, Reorder, Resource, Scenario, Setting, Variants
from jaxplan.study.buying import has_futures
from jaxplan.study.journeys import dated_loads, journeys
from jaxplan.study.patients import GivenPatients
from jaxplan.study.study import Study, Timing

if TYPE_CHECKING:
    from jaxplan.fits.fit import Fit


def given_forecast(study: Study, own: GivenPatients) -> dict[str, Any]:
    """The fields of a `Scenario` that stand in place of its epidemic."""
    stays = {field: study.values[f"epidemic.{field}"] for field in keys_of(StayKeys)}
    forecast = GivenForecast(signals=own.central, **stays)  # type: ignore[arg-type]
    return {"epidemic": forecast, "first_day": own.earlier} | _futures(study, own)


def _futures(study: Study, own: GivenPatients) -> dict[str, Any]:
    """Each variant has all its forecast's futures, side by side. A sweep's sample has just one."""
    spec, variants = study.spec, study.variants
    differ = variants is not None and bool(variants.patients)
    if spec.uncertainty is None or (own.regional is None and not differ):
        return {}
    if variants is not None and own.regional is not None and spec.samples_its_sweep:
        chosen = _spread_evenly(_odds(own), len(variants), spec.uncertainty.seed)
        return {"draws": {signal: each[chosen] for signal, each in own.regional.items()}}
    each = [own] if variants is None else variants.patients or [own] * len(variants)
    cells = len(each) * own.futures * sum(grid.size for grid in own.central.values())
    limits.DRAW_CELLS.check("forecast", cells)
    draws = {
        signal: np.vstack(
            [one.regional[signal] if one.regional else one.central[signal][None] for one in each]
        )
        for signal in own.central
    }
    return {"draws": draws, "odds": np.hstack([_odds(one) for one in each])}


def _odds(own: GivenPatients) -> np.ndarray:
    return np.ones(own.futures) if own.probability is None else own.probability * own.futures


def _spread_evenly(odds: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Futures in a random order, each about as often as its odds say."""
    places = (np.random.default_rng(seed).permutation(count) + 0.5) / count
    return np.searchsorted(np.cumsum(odds) / odds.sum(), places)


def build_scenario(study: Study) -> Scenario:
    """The study's arrays. If it has data, it must already have its fit."""
    scenario = Scenario(
        regions=study.regions,
        days=len(study.dates),
        resources={name: resource_of(study, name) for name in study.spec.resources},
        population=study.population,  # type: ignore[arg-type]
        budget=None if study.spec.budget is None else Budget(**_section(study, "budget.")),
        variants=_variants(study),
        **_section(study, "uncertainty."),
    )
    if study.spec.has_epidemic:
        scenario = dataclasses.replace(scenario, **_epidemic(study))
    elif study.patients is not None:
        scenario = dataclasses.replace(scenario, **given_forecast(study, study.patients))
    # Equinox would take a Python number for structure, and recompile when it changed.
    return jax.tree.map(_on_device, scenario)


def _on_device(leaf: Any) -> jax.Array:
    return leaf if isinstance(leaf, jax.Array) else jax.device_put(np.asarray(leaf))


def _section(study: Study, prefix: str) -> dict[str, Any]:
    keys = {key: key.removeprefix(prefix) for key in study.values if key.startswith(prefix)}
    return {field: study.values[key] for key, field in keys.items() if "." not in field}


def resource_of(study: Study, name: str) -> Resource:
    spec = study.spec.resources[name]
    fields = _section(study, f"resources.{name}.")
    rule = _section(study, f"resources.{name}.allocation.")
    for values, weights in ((fields, spec.weights), (rule, spec.allocation.weights)):
        if isinstance(weights, str):
            values["weighting"] = weights
    if name in study.demand:
        fields |= _own_forecast(study, name)
    if name in study.on_order:
        fields["deliveries"] = study.on_order[name].reindex(study.dates, fill_value=0.0).to_numpy()
    if spec.reorder is not None:
        pack: Any = float(spec.pack) if spec.pack > 1 else None
        fields["reorder"] = Reorder(**_section(study, f"resources.{name}.reorder."), pack=pack)
    if (expiring := _expiring(study, name)) is not None:
        fields["expiring"] = expiring
    if (lots := study.owned_lots.get(name)) is not None:
        by_day = lots.pivot(index="expires", columns="place", values="units")
        by_day = by_day.reindex(index=study.dates, columns=study.regions)
        fields["retiring"] = by_day.fillna(0.0).to_numpy(float)
    if spec.transport is not None:
        ends = () if expiring is None else np.flatnonzero(expiring.any(axis=1))
        dated = dated_loads(study, name)
        if dated is not None:
            fields.setdefault("expiring", np.zeros(study.roads[name].arrivals.shape))
        fields["roads"] = journeys(study.roads[name], spec.transport, study.dates, ends, dated)
    return Resource(
        perishes=bool(fields.get("shelf_life_days", np.inf) < len(study.dates)),
        futures=_source_of_futures(study, name),
        kind=spec.kind,
        has_shortage_cost="shortage_cost" in spec.given,
        allocation=Allocation(**rule, keep_surplus=spec.allocation.surplus == "keep"),
        **fields,
    )


def _expiring(study: Study, name: str) -> np.ndarray | None:
    """As shares of each place's stock, so that they hold for any other `on_hand`."""
    if (lots := study.lots.get(name)) is None:
        return None
    days, places = len(study.dates), len(study.regions) + 1
    shares, soon = np.zeros((days, places)), lots.expires < days
    share = lots.units / np.bincount(lots.place, lots.units, places)[lots.place]
    np.add.at(shares, (lots.expires[soon].astype(int), lots.place[soon]), share[soon])
    return shares


def _source_of_futures(study: Study, name: str) -> Literal["stated", "sampled", "fitted"]:
    if not has_futures(study, name):
        return "stated"
    own = study.demand.get(name, study.patients)
    if own is None and study.fit is not None and study.spec.resources[name].uses_patients:
        return "fitted"
    drawn = own is not None and own.regional is not None and own.probability is None
    return "sampled" if drawn or study.spec.samples_its_sweep else "stated"


def _own_forecast(study: Study, name: str) -> dict[str, Any]:
    """Each variant's draws lie side by side. A forecast without draws is its own only one."""
    own, variants = study.demand[name], study.variants
    each = [own] if variants is None else variants.demand.get(name, [own] * len(variants))
    differ = variants is not None and name in variants.demand
    if study.spec.uncertainty is None or (own.regional is None and not differ):
        return {"demand": own.central}
    draws = [one.central[None] if one.regional is None else one.regional for one in each]
    limits.DRAW_CELLS.check(f"resources.{name}.demand", len(draws) * draws[0].size)
    even = np.ones(len(draws[0]))
    odds = [even if one.probability is None else one.probability * len(even) for one in each]
    return {"demand": own.central, "demand_draws": np.vstack(draws), "odds": np.hstack(odds)}


def _start(study: Study) -> pd.Timestamp:
    """The date of the epidemic's first day."""
    return study.dates[0] if study.fit is None else study.fit.start


def _epidemic(study: Study) -> dict[str, Any]:
    fit, values = study.fit, _section(study, "epidemic.")
    days = max((study.dates[-1] - _start(study)).days + 1, 1)
    disease = Disease(**{key: values[key] for key in keys_of(Disease) if key in values})
    if fit is None:
        season = study.spec.epidemic.season
        factors = np.ones(days) if season is None else season.factors(_start(study), days)
        course = Course(jnp.asarray(np.outer(factors, np.ones(len(study.regions)))))
        epidemic = Epidemic(
            disease,
            course,
            season_at_start=None if season is None else factors[0],
            **{key: values[key] for key in keys_of(EpidemicKeys) if key in values},
        )
    else:
        epidemic = dataclasses.replace(fit.epidemic(days), admitted=_admitted(fit, days))
        disease = dataclasses.replace(disease, r0=epidemic.disease.r0)
    changes = [
        Change(
            *_when_and_where(study, Timing(change.date, change.regions, change.until)),
            **_section(study, f"epidemic.changes.{index}."),
        )
        for index, change in enumerate(study.spec.epidemic.changes)
    ]
    epidemic = dataclasses.replace(
        epidemic,
        disease=disease,
        changes=tuple(changes),
        transmission_scale=values["transmission_scale"],
    )
    if epidemic.in_hospital is not None:
        _require_room(study, epidemic)
    first_day = (study.dates[0] - _start(study)).days
    ventilated = None
    if fit is not None and "ventilated" in fit.signals:
        ventilated = _fitted_factor(fit, "ventilation", first_day + np.arange(len(study.dates)))
    return {
        "epidemic": epidemic,
        "draws": _draws(study, days, first_day),
        "first_day": first_day,
        "ventilated_share": ventilated,
    }


def _require_room(study: Study, epidemic: Epidemic) -> None:
    infected, _ = opening(epidemic, study.population, np)
    people: Any = sum(infected)
    if (crowded := people >= study.population).any():
        places = listing(np.array(study.regions)[crowded])
        raise InputError(
            "epidemic.in_hospital",
            f"so many patients, at this pace, take more infected people than live in {places}",
            "Check the population, the doubling time and epidemic.severe_share.",
        )


def _when_and_where(study: Study, timing: Timing) -> tuple[int, Any, int | None]:
    """The first fields of a `Change`."""

    def day_of(date: datetime.date) -> int:
        return (pd.Timestamp(date) - _start(study)).days

    named = locate("epidemic.changes", timing.regions or study.regions, study.regions)
    until = None if timing.until is None else day_of(timing.until)
    return day_of(timing.date), np.isin(np.arange(len(study.regions)), named), until


def _variants(study: Study) -> Variants | None:
    if (variants := study.variants) is None:
        return None
    limits.DRAW_CELLS.check("uncertainty", len(variants) * len(study.dates) * len(study.regions))

    def change(timings: Sequence[Timing]) -> Change:
        days, regions, ends = zip(*(_when_and_where(study, each) for each in timings), strict=True)
        until = np.array([np.iinfo(np.int32).max if end is None else end for end in ends])
        return Change(np.array(days), np.array(regions), until, transmission=np.ones(len(days)))  # type: ignore[arg-type]

    settings: Any = zip(variants.values.values(), variants.applies.values(), strict=True)
    return Variants(
        odds=variants.odds,  # type: ignore[arg-type]
        settings=dict(zip(variants.values, map(Setting._make, settings), strict=True)),
        changes=None if variants.changes is None else tuple(map(change, variants.changes)),
    )


def _draws(study: Study, days: int, first_day: int) -> Course | None:
    """A sample of the sweep is one draw of the fit. A named scenario has all of them.

    They start where the data end, or with the horizon if that starts sooner.
    """
    uncertainty, variants = study.spec.uncertainty, study.variants
    if uncertainty is None or study.fit is None:
        return None
    count, copies = uncertainty.draws, 1
    if variants is not None:
        count, copies = (
            (len(variants), 1) if uncertainty.over == "sweep" else (count, len(variants))
        )
    since = min(max(first_day, 0), study.fit.estimate.days)
    cells = copies * count * (days - since) * len(study.regions)
    limits.DRAW_CELLS.check("uncertainty.draws", cells)
    draws = study.fit.draws(days, count, uncertainty.seed, since)
    return draws if copies == 1 else jax.tree.map(lambda x: jnp.concatenate([x] * copies), draws)


def _admitted(fit: "Fit", days: int) -> Any:
    """Only beds beside admissions can show that the model's admissions are off."""
    if "admissions" not in fit.signals or fit.signals.keys().isdisjoint({"hospital", "ward"}):
        return None
    return _fitted_factor(fit, "admissions", np.arange(days))


def _fitted_factor(fit: "Fit", path: str, days: np.ndarray) -> Any:
    """On those days of the epidemic. Outside the data, it is that of the nearest day in them."""
    logs = getattr(fitted_paths(fit.estimate), path)
    return logs.__array_namespace__().exp(logs[np.clip(days, 0, len(logs) - 1)])
