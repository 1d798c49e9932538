"""A wave that may be larger than the plan: it may not slow, or may peak after the horizon."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxplan.analysis.caveat import Caveat
from jaxplan.analysis.prepare import Prepared, integrated, solved
from jaxplan.calibration.course import fitted_paths
from jaxplan.calibration.signals import WEEK
from jaxplan.epidemic.integrate import Solver
from jaxplan.epidemic.model import Epidemic
from jaxplan.errors import ComputationError
from jaxplan.names import listing
from jaxplan.scenario import Scenario, without_draws
from jaxplan.solution import ResourceSolution
from jaxplan.study.study import Study

_GROWING = 1.3  # A reproduction number.
_MUCH_MORE = 1.5  # A factor on the need.
_STILL_RISING = 0.02  # A day, which doubles demand in five weeks.
_PATHS = ("transmission", "severity", "criticality")

Solutions = Mapping[str, ResourceSolution]


def about_wave(prepared: Prepared, central: Solutions, solver: Solver = None) -> Iterator[str]:
    """`central` is the plan for the central forecast alone."""
    yield from _about_slowdown(prepared, central, solver)
    yield from _about_cut_wave(prepared.study, central)


def _about_slowdown(prepared: Prepared, central: Solutions, solver: Solver) -> Iterator[str]:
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
    places = listing((f"{r[i]:.1f} in {study.regions[i]}" for i in np.argsort(-r) if fast[i]), 4)
    opening = "The forecast assumes a slowdown. If last week's pace held,"
    try:
        scenario = _held(without_draws(prepared.scenario), fit.estimate.days, fast)
        held = solved(integrated(scenario, solver)[0]).resources
    except ComputationError:
        yield Caveat(f"{opening} with R at {places}, the need would be too large to compute.")
        return
    needs = (_Need.of(study, name, central[name], held[name]) for name in central)
    if greater := [need for need in needs if need.held >= _MUCH_MORE * need.planned + 1]:
        yield Caveat(f"{opening} {', and '.join(need.in_brief() for need in greater[:2])}.")
        yield (
            f"In the last week R reached {places}. If that held, "
            f"{'; and '.join(need.in_full() for need in greater)}. To plan for less of a slowdown, "
            "raise epidemic.transmission_scale."
        )


class _Need(NamedTuple):
    """A resource's need on the central forecast and if R held, and the two stocks in words."""

    words: str
    planned: float
    held: float
    stocks: str

    @classmethod
    def of(cls, study: Study, name: str, plan: ResourceSolution, held: ResourceSolution) -> "_Need":
        durable = study.spec.resources[name].kind == "durable"
        daily = np.array([np.sum(each.demand, axis=1) for each in (plan, held)])
        before, after = daily.max(axis=1) if durable else daily.sum(axis=1)
        stock = "the central forecast's stock" if study.spec.uncertainty else "the stock"
        stocks = f", and {stock} {held.initial_stock:,.0f}, not {plan.initial_stock:,.0f}"
        words = f"the {'peak ' * durable}need for {_label(study, name)}"
        return cls(words, before, after, stocks * bool(held.initial_stock > plan.initial_stock + 1))

    def in_brief(self) -> str:
        return f"{self.words} would be {self.held / max(self.planned, 1):,.1f} times as large"

    def in_full(self) -> str:
        return f"{self.words} would be {self.held:,.0f}, not {self.planned:,.0f}{self.stocks}"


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


def _about_cut_wave(study: Study, central: Solutions) -> Iterator[str]:
    growth = {name: _last_growth(np.sum(each.demand, axis=1)) for name, each in central.items()}
    if rising := [_label(study, name) for name in growth if growth[name] >= _STILL_RISING]:
        yield Caveat(
            f"Demand for {listing(rising, 3)} is still rising by {max(growth.values()):.0%} a day "
            f"when the horizon ends on {study.dates[-1]:%Y-%m-%d}, so the plan does not cover the "
            "peak of that wave. To cover it, make horizon.end later."
        )


def _last_growth(demand: np.ndarray) -> float:
    """Daily, on the last day and over the last week, whichever is less. Zero for a small wave."""
    if len(demand) <= WEEK or demand[-1] < max(demand.max() / 2, 1):
        return 0.0
    day, week = demand[-1] / np.maximum(demand[[-2, -1 - WEEK]], 1e-9)
    return float(min(day, week ** (1 / WEEK))) - 1
