"""One plan for a study, as labelled tables."""

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxplan.analysis.labelled import Displayed, by_resource, daily_frame
from jaxplan.analysis.plan.after import Handover, carry_over, last_plan
from jaxplan.analysis.plan.evidence import Evidence, gather_evidence
from jaxplan.analysis.plan.notices import about_forecast, about_resource, about_wave
from jaxplan.analysis.plan.orders import (
    as_placed,
    following,
    orders,
    orders_table,
    spend_of,
    within_reserve,
    without_later_orders,
)
from jaxplan.analysis.plan.own_stock import expiry_table, holdings, regions_table, unmet_of
from jaxplan.analysis.plan.pooling import pooling_table
from jaxplan.analysis.plan.risk import Lacking, lacking, risk_curve, risk_table
from jaxplan.analysis.plan.roads import no_loads
from jaxplan.analysis.plan.sampling import sampling_intervals, too_few_draws
from jaxplan.analysis.plan.shipping import (
    Carried,
    all_shipments,
    carry,
    in_whole_packs,
    instant_shipments,
    meeting_the_target,
    sharing_last_packs,
)
from jaxplan.analysis.plan.summary import Order, about_orders, lasting, short_days, summary_row
from jaxplan.analysis.prepare import Prepared, central_only, integrated, prepare, solved
from jaxplan.analysis.ranges import quantile_table
from jaxplan.epidemic.integrate import Solver, Trajectory
from jaxplan.epidemic.model import Compartments
from jaxplan.errors import InputError
from jaxplan.fits.fit import reported_dead
from jaxplan.programs import Result, aside, side_by_side
from jaxplan.rules import Rule
from jaxplan.scenario import Scenario, without_draws
from jaxplan.solution import ResourceSolution
from jaxplan.study.buying import price_of
from jaxplan.study.study import Study

if TYPE_CHECKING:
    from jaxplan.analysis.fit.verb import Calibration
    from jaxplan.fits.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """What to buy, when to release it and where to send it. `save` writes it to a folder.

    The tables have the columns of the files of the same names, and describe the order as placed.

    Attributes:
        study: the study, with its fit.
        outputs: the scalar results, by names such as `ppe.initial_stock`.
        summary: a row for each resource.
        forecast: the epidemic, or the ward and ICU that `[forecast]` gives. None without either.
        regions: each region's own stock, when it runs out, and what it lacks under the plan.
        curve: stock against risk, which is `risk.csv`.
        risk: with futures, how the chosen stock fares beside the one for the central forecast.
        quantiles: only with futures.
        lacking: by resource, what each day would lack if nothing were bought.
        evidence: what the page shows beside the plan.
        transport: a row for each resource with a `transport` table, as `summary.json` has it.
        holdings, worth: only for those resources.
        orders: today's order of each resource, and the later ones.
        expiry: only if some stock has a date.
        calibration: only if the study was calibrated for this plan.
        after: only if it started from another plan: what became of that one's stock.
    """

    study: Study
    outputs: dict[str, float]
    summary: pd.DataFrame
    forecast: pd.DataFrame | None
    supply: pd.DataFrame
    allocation: pd.DataFrame
    shipments: pd.DataFrame
    pooling: pd.DataFrame
    risk: pd.DataFrame | None
    quantiles: pd.DataFrame | None
    calibration: "Calibration | None"
    notices: tuple[str, ...]
    regions: pd.DataFrame
    curve: pd.DataFrame
    lacking: dict[str, Lacking]
    evidence: Evidence | None
    transport: pd.DataFrame | None = None
    holdings: pd.DataFrame | None = None
    worth: pd.DataFrame | None = None
    after: Handover | None = None
    orders: pd.DataFrame | None = None
    expiry: pd.DataFrame | None = None


def simulate(study: Study, fit: "Fit | None" = None, *, solver: Solver = None) -> pd.DataFrame:
    """The study's epidemic over its horizon: compartments and `rt`, by date and region."""
    if not study.spec.has_epidemic:
        raise InputError("epidemic", "the study has only its own forecasts", "Use `plan`.")
    prepared = prepare(study, fit, plans=False)
    _, forecast = integrated(without_draws(prepared.scenario), solver)
    return _forecast_table(prepared.study, forecast)


def plan(
    study: Study,
    fit: "Fit | None" = None,
    *,
    solver: Solver = None,
    after: str | os.PathLike[str] | None = None,
) -> Plan:
    """Plan a study.

    Args:
        fit: use this fit, where a study with data would be calibrated.
        solver: a Diffrax solver for the epidemic, in place of the built-in Runge–Kutta.
        after: start from the plan in this folder, as if it had been carried out up to today.

    Raises:
        ComputationError: if a solver's answer cannot be trusted.
    """
    return plan_study(study, fit, solver, after)


def plan_study(
    study: Study,
    fit: "Fit | None",
    solver: Solver,
    after: str | os.PathLike[str] | None,
    *,
    explain: bool = True,
) -> Plan:
    if after is None:
        return plan_prepared(prepare(study, fit), solver, explain=explain)
    last = last_plan(study, after)  # A wrong folder is refused before the wait for a fit.
    prepared, handover = carry_over(prepare(study, fit), last)
    return replace(plan_prepared(prepared, solver, explain=explain), after=handover)


def plan_prepared(prepared: Prepared, solver: Solver = None, *, explain: bool = True) -> Plan:
    """`explain` gathers the evidence for the page, which takes dozens more plans."""
    scenario, forecast = integrated(prepared.scenario, solver)
    loads = {name: no_loads(prepared.study, name) for name in prepared.study.roads}
    found = solved(scenario, loads).resources
    resources = {name: found[name] for name in prepared.study.spec.resources}
    # None of these three waits for another, and each has programs of its own to compile.
    with aside(2) as start:
        ranges = start(quantile_table, prepared.study, prepared.scenario, scenario, solver)
        shown = start(gather_evidence, prepared, scenario, resources, solver) if explain else None
        tables = _tabulated(prepared, scenario, forecast, resources, solver)
        evidence = None if shown is None else shown.result()
        return replace(tables, quantiles=ranges.result(), evidence=evidence)


def _tabulated(
    prepared: Prepared,
    scenario: Scenario,
    forecast: Trajectory | None,
    resources: dict[str, ResourceSolution],
    solver: Solver,
) -> Plan:
    """The plan without its quantiles and its evidence."""
    study = prepared.study
    central, risk = _central_and_risk(scenario, resources)
    units, intervals = orders(study, resources), sampling_intervals(study, scenario, resources)

    placed, shipments, carried = _placed(prepared, scenario, resources, units, solver)
    units |= {
        name: round(float(placed[name].purchase)) for name in resources if placed[name].rehearsal
    }
    ordered = {n: Order(units[n], each, placed[n]) for n, each in resources.items()}
    shown = {name: _shown(each) for name, each in ordered.items()}
    gaps = _of_each(lambda n: lacking(study, scenario, n, resources[n], placed[n]), resources)

    notices = [*prepared.notices, *about_forecast(study, forecast)]
    notices += about_wave(prepared, central, solver)
    notices += [*carried.notices, *about_orders(study, ordered)]
    summary, certain = [], central_only(scenario)
    for name, order in ordered.items():
        notices += about_resource(study, name, order.placed)
        if name in intervals:
            stock = float(order.solution.initial_stock)
            notices += too_few_draws(study, name, intervals[name], stock)
        moved = int(shipments[name]["units"].sum())
        row = summary_row(study, scenario, name, order, moved, intervals.get(name))
        if study.spec.rule(name) is not Rule.COSTS:
            waits = order.placed.rehearsal is not None
            basis = (
                (scenario, name, _by_the_rule(order)) if waits else (certain, name, central[name])
            )
            row |= lasting(study, order, gaps[name], partial(_short_with, *basis, order.units))
        summary.append(row)

    pooling = _of_each(
        lambda n: pooling_table(certain, n, central[n], holdings(study, n).regions), resources
    )
    regions = _of_each(lambda n: regions_table(study, scenario, n, placed[n]), resources)
    curve = {
        n: risk_curve(each, placed[n], units[n], price_of(study.values, n))
        for n, each in resources.items()
    }
    expiry = {
        n: expiry_table(study, scenario, n, each)
        for n, each in placed.items()
        if each.expiry is not None
    }
    later = by_resource({n: orders_table(study, n, each, units[n]) for n, each in placed.items()})
    return Plan(
        study=study,
        outputs={
            f"{name}.{field}": float(value)
            for name, each in resources.items()
            for field, value in each.outputs.items()
        },
        summary=pd.DataFrame(summary).set_index("resource"),
        forecast=_forecast_table(study, forecast) if forecast else _given_table(study, scenario),
        supply=by_resource({name: _supply(study, each) for name, each in shown.items()}),
        allocation=by_resource({name: _allocation(study, each) for name, each in shown.items()}),
        shipments=all_shipments(shipments),
        pooling=by_resource(pooling, 0),
        risk=risk,
        quantiles=None,
        calibration=prepared.calibration,
        notices=tuple(notices),
        regions=by_resource(regions, 0),
        curve=by_resource(curve, 0),
        lacking=gaps,
        evidence=None,
        transport=carried.transport,
        holdings=carried.holdings,
        worth=carried.worth,
        orders=later.sort_values("date", kind="stable", ignore_index=True),
        expiry=by_resource(expiry, 0) if expiry else None,
    )


def _placed(
    prepared: Prepared,
    scenario: Scenario,
    resources: dict[str, ResourceSolution],
    units: dict[str, int],
    solver: Solver,
) -> tuple[dict[str, ResourceSolution], dict[str, pd.DataFrame], Carried]:
    """Each resource's plan for its order in whole packs, and the shipments that carry it out."""
    study, resources = prepared.study, dict(resources)

    def place(name: str, extra: int = 0, **more: Any) -> ResourceSolution:
        return as_placed(study, scenario, name, resources[name], units[name] + extra, **more)

    money = float(study.values.get("budget.total", np.inf)) * (1 + 1e-12) - sum(
        spend_of(each) if each.later_spend else units[name] * price_of(study.values, name)
        for name, each in resources.items()
    )
    for name, each in resources.items():
        if each.later_spend and np.isfinite(money):
            money += spend_of(each)
            resources[name] = within_reserve(study, scenario, name, each, units[name], money)
            money -= spend_of(place(name))
    carried = carry(study, (prepared.scenario, scenario), place, solver, money)
    placed, shipments = dict(carried.placed), dict(carried.shipments)
    money -= sum(
        float(each.spend) - units[n] * price_of(study.values, n) for n, each in placed.items()
    )

    def at_once(name: str, **more: Any) -> tuple[ResourceSolution, ResourceSolution, pd.DataFrame]:
        order = Order(units[name] + more.get("extra", 0), resources[name], place(name, **more))
        loads = instant_shipments(study, name, scenario.resources[name], _shown(order), order.units)
        return in_whole_packs(study, name, order.placed, loads), order.placed, loads

    for name, found in _of_each(at_once, [n for n in resources if n not in study.roads]).items():
        if resources[name].later_spend and study.spec.resources[name].pack > 1:
            found, money = meeting_the_target(study, name, partial(at_once, name), found, money)
        unopened, shared, shipments[name] = found
        placed[name], told = sharing_last_packs(name, unopened, shared)
        carried = replace(carried, notices=(*carried.notices, *told))
    return {n: placed[n] for n in resources}, {n: shipments[n] for n in resources}, carried


def _of_each(function: Callable[[str], Result], names: Collection[str]) -> dict[str, Result]:
    return dict(zip(names, side_by_side(function, list(names)), strict=True))


def _shown(order: Order) -> ResourceSolution:
    """The plan that the daily tables hold. Rounding a closed form up to a unit changes none."""
    rounded_up = 0 <= order.units - order.solution.purchase < 1
    rounded_up &= order.placed.shortage <= order.solution.shortage * (1 + 1e-9)
    return order.solution if rounded_up and order.solution.rehearsal is None else order.placed


def _by_the_rule(order: Order) -> ResourceSolution:
    """The order as placed, with the rule's loads, which would follow a cut in use."""
    assert order.placed.choice is not None and order.solution.choice is not None
    choice = order.placed.choice._replace(loads=order.solution.choice.loads)
    return replace(order.placed, choice=choice)


def _short_with(
    scenario: Scenario, name: str, solution: ResourceSolution, units: int, use: float
) -> bool:
    """Later orders stay as they are, where their rule would follow the use down."""
    if (later := solution.choice and solution.choice.orders) is not None:
        later = later._replace(rule=later.rule._replace(scale=later.rule.scale / use))
    cut = following(scenario, name, solution, purchase=units, use=use, orders=later)
    return bool(short_days(cut).any())


def _central_and_risk(
    scenario: Scenario, chosen: dict[str, ResourceSolution]
) -> tuple[dict[str, ResourceSolution], pd.DataFrame | None]:
    """The plan for the central forecast alone, and how its stock and ours fare over the futures."""
    hedged = [name for name, each in chosen.items() if each.futures is not None]
    if not hedged and not any(each.waits for each in chosen.values()):
        return chosen, None
    central = solved(central_only(scenario)).resources
    if not hedged:
        return central, None
    tried = _of_each(
        lambda n: without_later_orders(scenario, n, chosen[n], float(central[n].purchase)), hedged
    )
    return central, by_resource({name: risk_table(chosen[name], tried[name]) for name in hedged}, 0)


def _forecast_table(study: Study, forecast: Trajectory | None) -> pd.DataFrame:
    columns = {name: getattr(forecast, name) for name in (*Compartments._fields, "rt")}
    if study.fit is not None and forecast is not None:
        columns |= reported_dead(study.fit, study.dates, forecast)
    return daily_frame(study.dates, study.regions, columns)


def _given_table(study: Study, integrated: Scenario) -> pd.DataFrame | None:
    if study.patients is None:
        return None
    columns = {name: getattr(integrated.epidemic, name) for name in ("ward", "icu")}
    return daily_frame(study.dates, study.regions, columns)


def _supply(study: Study, each: ResourceSolution) -> pd.DataFrame:
    columns = {"demand": each.demand.sum(axis=1), "supply": each.supply, "stock": each.stock}
    return pd.DataFrame({"date": study.dates} | columns | {"unmet": unmet_of(each).sum(axis=1)})


def _allocation(study: Study, each: ResourceSolution) -> pd.DataFrame:
    lack = np.subtract(each.demand, each.allocated)
    # A difference within rounding of the day's total is no surplus.
    lack = np.where(np.abs(lack) > 1e-13 * each.demand.sum(axis=1, keepdims=True), lack, 0.0)
    columns = {"demand": np.asarray(each.demand), "allocated": np.asarray(each.allocated)}
    columns |= {"shortage": unmet_of(each), "surplus": np.maximum(-lack, 0) + 0.0}
    return daily_frame(study.dates, study.regions, columns)
