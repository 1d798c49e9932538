"""What a planner must be told about a plan, and about the forecast behind it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxplan.analysis.backtest.verb import BACKTESTED_DAYS
from jaxplan.analysis.labelled import spans
from jaxplan.analysis.prepare import Prepared, central_only, integrated, solved
from jaxplan.analysis.tradeoff import share_granted
from jaxplan.calibration.forecast.course import fitted_paths
from jaxplan.calibration.signals import WEEK
from jaxplan.epidemic.integrate import Solver, Trajectory
from jaxplan.epidemic.model import Epidemic
from jaxplan.epidemic.patients import VENTILATED_SHARE
from jaxplan.errors import ComputationError
from jaxplan.fits.notices import about_chance, about_season
from jaxplan.names import listing
from jaxplan.notices import Notice, caveat, detail
from jaxplan.rules import Rule
from jaxplan.scenario import Scenario
from jaxplan.solution import ResourceSolution
from jaxplan.study.study import Study

_CONTRADICTS = 1.25  # A factor between an assumed share and the reported one.


def about_resource(study: Study, name: str, solution: ResourceSolution) -> Iterator[Notice]:
    spec, supply = study.spec.resources[name], np.asarray(solution.supply)
    demand, allocated = np.asarray(solution.demand), np.asarray(solution.allocated)
    floors = study.values[f"resources.{name}.allocation.min_share"] * demand.sum(axis=1)
    if (scaled := supply < floors * (1 - 1e-9)).any():
        yield Notice(
            "shares-scaled",
            f"{name}: supply cannot cover the guaranteed shares on {scaled.sum()} days "
            f"({spans(study.dates[scaled])}). On those days they are scaled down evenly.",
        )
    paper = (
        isinstance(spec.allocation.weights, str) and spec.allocation.weights == "remaining-demand"
    )
    if paper and len(study.regions) > 1 and (allocated - demand).max() >= 1:
        yield Notice(
            "spare-units-sent",
            f"{name}: the paper's weights send spare units to the regions that need them least. "
            f'Set resources.{name}.allocation.surplus = "keep" to hold them at the centre, or '
            'weights = "equal-fill" to spread them by need.',
        )
    yield from _about_target(study, name, solution)
    yield from _about_left_out(study, name, solution)
    yield from _about_ventilation(study, name)
    if (
        solution.futures is not None
        and spec.kind == "single-use"
        and study.spec.rule(name) is Rule.COSTS
    ):
        yield Notice(
            "schedule-with-foresight",
            f"{name}: each outcome gets its own best schedule, as if the wave were known once "
            "it starts, so the model's cost is optimistic.",
        )
    if not demand.any() and not (solution.futures and np.any(solution.futures.demand)):
        yield Notice(
            "no-demand",
            f"{name}: there is no demand in the horizon. Check its dates and the per_ keys.",
        )


def _about_left_out(study: Study, name: str, solution: ResourceSolution) -> Iterator[Notice]:
    """An optimal split can give a region nothing. Nobody should sign that unawares."""
    demand, allocated = np.asarray(solution.demand), np.asarray(solution.allocated)
    others_have = allocated.sum(axis=1, keepdims=True) >= 1
    days = ((demand >= 1) & (allocated < 1e-6) & others_have).sum(axis=0)
    if days.any() and solution.rehearsal is None:
        own = f"resources.{name}.on_hand" in study.values
        remedy = "Lending (lendable)" if own else "A guaranteed share (min_share)"
        yield caveat(
            "region-left-out",
            f"{study.regions[days.argmax()]} has no {_label(study, name)} on {days.max():,} "
            f"day{'s' * int(days.max() > 1)} when other regions are supplied. {remedy} would "
            "share what there is.",
        )


def missed_targets(study: Study, name: str, chance: float, share: float) -> dict[str, float]:
    """What an order reaches of each target that it misses, on the days that it can reach.

    The risk of later orders is measured on other draws than it was tuned on, so it has some slack.
    """
    prefix, slack = f"resources.{name}.", {"service_level": 0.0, "fill_rate": 0.0}
    targets = {key: float(study.values.get(prefix + key, 0)) for key in slack}
    if study.spec.rule(name) is Rule.ALL_DEMAND:
        targets["fill_rate"] = 1
    if study.spec.resources[name].reorder is not None and study.spec.uncertainty is not None:
        slack = {"service_level": 0.02, "fill_rate": (1 - targets["fill_rate"]) / 4}
    reached = {"service_level": 1 - chance, "fill_rate": 1 - share}
    return {key: at for key, at in reached.items() if at < targets[key] - slack[key] - 1e-7}


def _about_target(study: Study, name: str, placed: ResourceSolution) -> Iterator[Notice]:
    """A target that is out of reach must not pass for met."""
    prefix, share = f"resources.{name}.", float(placed.unmet_share)
    chance = float(placed.futures.shortage_chance if placed.futures else share > 1e-9)
    if placed.rehearsal is not None:
        chance, share = (
            float(placed.rehearsal.reached_chance),
            float(placed.rehearsal.reached_share),
        )
    wanted = None if placed.choice is None else placed.choice.wanted
    perishes = study.values.get(f"{prefix}shelf_life_days", np.inf) < len(study.dates)
    limit = "the shelf life" if perishes else "what can be delivered"
    if not study.spec.rule(name).sizes:
        limit = "the given stock"
    elif study.spec.budget is not None and wanted is not None and wanted > placed.purchase:
        limit = "the budget"
    if study.spec.budget is not None and share_granted(placed) < 0.99:
        limit = "the budget"
    if placed.initial_stock >= study.values.get(f"{prefix}max_initial_stock", np.inf):
        limit = "max_initial_stock"
    for key, level in missed_targets(study, name, chance, share).items():
        if target := float(study.values.get(prefix + key, 0)):
            digits = next(n for n in range(3, 9) if round(level, n) < target)
            outcome = f"reaches {round(level, digits):.8g}"
            if key == "service_level" and placed.futures is None:  # Then it is all or nothing.
                outcome = f"leaves {100 * share:.3g}% of demand unmet"
            if placed.rehearsal is not None and placed.rehearsal.early_chance:
                outcome += " on the days after it can first arrive"
            text = f"{name}: {limit} does not allow {key} = {target:g}. This order {outcome}."
            yield Notice("target-missed", text)


def _about_ventilation(study: Study, name: str) -> Iterator[Notice]:
    spec, fit = study.spec.resources[name], study.fit
    told, regions = fit and fit.signals.get("ventilated"), np.array(study.regions)
    if fit is None or not isinstance(told, np.ndarray) or not told.any():
        if spec.per_ventilated_patient is not None:
            yield Notice(
                "ventilation-assumed",
                f"{name}: no ventilated counts are fitted, so {VENTILATED_SHARE:.0%} of ICU "
                "patients are taken to be ventilated. If you know the share, use per_icu_patient.",
            )
        return
    share = np.exp(np.asarray(fit.estimate.latest.ventilation))
    if spec.per_ventilated_patient is not None and not told.all():
        yield detail(
            "ventilation-borrowed",
            f"{name}: there is no usable count of the ventilated in {listing(regions[~told])}, so "
            f"the share is borrowed from the others: {share[~told].mean():.0%} of ICU patients.",
        )
    if spec.per_ventilated_patient is not None and (many := told & (share > 1)).any():
        yield Notice(
            "more-ventilated-than-icu",
            f"{name}: more patients are reported on a ventilator than in ICU in "
            f"{listing(regions[many])}. If that count includes other illnesses, leave it out.",
        )
    use = study.values.get(f"resources.{name}.per_icu_patient", 0.0) + 0 * share
    # A bed or a monitor goes to every ICU patient, and so is told apart by a use of 1 or more.
    named = re.search("vent|respirat", f"{name} {spec.label}", re.IGNORECASE)
    like_ventilators = (use > 0) & (bool(named) | (use < 1)) & (spec.kind == "durable")
    far = like_ventilators & told & ((use > _CONTRADICTS * share) | (share > _CONTRADICTS * use))
    if far.any() and spec.per_ventilated_patient is None:
        shares = (
            f"{s:.2f} in {region}" for s, region in zip(share[far], regions[far], strict=True)
        )
        yield Notice(
            "ventilation-contradicted",
            f"{name}: per_icu_patient is {use[far].mean():.2g}, but by the reports the share of "
            f"ICU patients who are ventilated is {listing(shares)}. If it serves those patients, "
            "set per_ventilated_patient = 1 in its place.",
        )


_FAST = 1.5  # A reproduction number.


def about_forecast(study: Study, forecast: Trajectory | None) -> Iterator[Notice]:
    if study.fit is None:
        return
    first, end, last = study.dates[0], study.dates[-1], study.fit.last_date
    if first < last:
        yield caveat(
            "hindsight",
            f"The horizon starts on {first:%Y-%m-%d}, before the data end on {last:%Y-%m-%d}. Up "
            "to then the plan has hindsight. To plan from today, start the horizon after the data.",
        )
    estimate, r0 = study.fit.estimate, study.fit.disease["r0"]
    growing = (estimate.youth > 0) & (r0 * np.exp(estimate.knots[:, -1, 0]) > _FAST)
    if growing.any() and end > last:
        yield caveat(
            "young-outbreak",
            f"The outbreak in {listing(np.array(study.regions)[growing])} is under ten weeks old "
            "and growing fast. The forecast takes it to slow sharply, as outbreaks did under the "
            "measures of 2020. If none are coming, raise epidemic.transmission_scale. Forecasts "
            "this early are rough, and their ranges have proved too narrow.",
        )
    seasonal, tested = list(about_season(study.fit, end)), last + pd.Timedelta(days=BACKTESTED_DAYS)
    if end > tested and not any(each.code == "season-miss" for each in seasonal):
        yield caveat(
            "far-forecast",
            f"After {tested:%Y-%m-%d} the forecast is more than {BACKTESTED_DAYS} days past the "
            "data, and much less sure. Read that part as a scenario, and plan again as reports "
            "come in.",
        )
    yield from seasonal
    if study.spec.uncertainty is not None and forecast is not None and end > last:
        uses = {key for each in study.spec.resources.values() for key in each.given}
        used = [forecast.ward] * ("per_ward_patient" in uses)
        used += [forecast.icu] * bool(uses & {"per_icu_patient", "per_ventilated_patient"})
        peaks = (np.sum(np.asarray(census), axis=1).max() for census in used)
        yield from about_chance(study.fit, min(peaks, default=np.inf))


_GROWING = 1.3  # A reproduction number.
_MUCH_MORE = 1.5  # A factor on the need.
_STILL_RISING = 0.02  # A day, which doubles demand in five weeks.
_PATHS = ("transmission", "severity", "criticality")

Solutions = Mapping[str, ResourceSolution]


def about_wave(prepared: Prepared, central: Solutions, solver: Solver = None) -> Iterator[Notice]:
    """`central` is the plan for the central forecast alone."""
    yield from _about_slowdown(prepared, central, solver)
    yield from _about_cut_wave(prepared.study, central)


def _about_slowdown(prepared: Prepared, central: Solutions, solver: Solver) -> Iterator[Notice]:
    """The forecast takes fast growth to fade. Say what the plan would be if it did not."""
    study, fit = prepared.study, prepared.study.fit
    if fit is None or study.dates[-1] <= fit.last_date:
        return
    susceptible = fit.estimate.people.susceptible / fit.population
    # The last days' infections are not yet in the reports, so the fit's last R already fades.
    highest = np.exp(fitted_paths(fit.estimate).transmission[-1 - WEEK :]).max(axis=0)
    r = np.asarray(fit.disease["r0"] * highest * susceptible)
    if not (fast := r > _GROWING).any():
        return
    try:
        scenario = _held(central_only(prepared.scenario), fit.estimate.days, fast)
        held = solved(integrated(scenario, solver)[0]).resources
    except ComputationError:
        outcome = "the need would be too large to compute"
    else:
        needs = {
            name: [_need(study, name, each[name]) for each in (central, held)] for name in held
        }
        times = {
            name: more / max(planned, 1)
            for name, (planned, more) in needs.items()
            if more >= _MUCH_MORE * planned + 1
        }
        if not times:
            return
        first, *others = sorted(times, key=times.__getitem__, reverse=True)[:2]
        outcome = f"the need for {_label(study, first)} would be {times[first]:,.1f} times as large"
        outcome += "".join(f", and for {_label(study, n)} {times[n]:,.1f} times" for n in others)
    yield caveat(
        "wave-may-not-slow",
        f"The forecast assumes a slowdown. If last week's pace held, {outcome}. R reached "
        f"{r.max():.1f} in {study.regions[r.argmax()]}. To plan for a worse wave, raise "
        "epidemic.transmission_scale.",
    )


def _need(study: Study, name: str, solution: ResourceSolution) -> float:
    """A durable's on its busiest day, and a single-use item's over all days."""
    daily = np.sum(np.asarray(solution.demand), axis=1)
    return float(daily.max() if study.spec.resources[name].kind == "durable" else daily.sum())


def _label(study: Study, name: str) -> str:
    return study.spec.resources[name].label or name


def _held(scenario: Scenario, fitted_days: int, regions: np.ndarray) -> Scenario:
    """With those regions' course kept at its highest in the last week of data."""

    def hold(path: Array | None) -> Array | None:
        if path is None:
            return None
        daily = np.array(path)
        daily[fitted_days:, regions] = daily[fitted_days - 1 - WEEK : fitted_days, regions].max(0)
        return jax.device_put(daily)

    epidemic = scenario.epidemic
    assert isinstance(epidemic, Epidemic)
    paths: dict = {name: hold(getattr(epidemic.course, name)) for name in _PATHS}
    return replace(scenario, epidemic=replace(epidemic, course=replace(epidemic.course, **paths)))


def _about_cut_wave(study: Study, central: Solutions) -> Iterator[Notice]:
    growth = {name: _last_growth(np.sum(each.demand, axis=1)) for name, each in central.items()}
    if rising := [_label(study, name) for name in growth if growth[name] >= _STILL_RISING]:
        yield caveat(
            "still-rising",
            f"Demand for {listing(rising, 3)} is still rising by {max(growth.values()):.0%} a day "
            f"when the horizon ends on {study.dates[-1]:%Y-%m-%d}, so the plan does not cover the "
            "peak of that wave. To cover it, make horizon.end later.",
        )


def _last_growth(demand: np.ndarray) -> float:
    """Daily, on the last day and over the last week, whichever is less. Zero for a small wave."""
    if len(demand) <= WEEK or demand[-1] < max(demand.max() / 2, 1):
        return 0.0
    day, week = demand[-1] / np.maximum(demand[[-2, -1 - WEEK]], 1e-9)
    return float(min(day, week ** (1 / WEEK))) - 1
