"""From a scenario to a plan: one pure function through the three pillars.

A single plan, a sweep, a gradient and an ensemble are all `solve`, under `jit`, `vmap` and `grad`.
"""

import dataclasses
from functools import partial

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxplan.allocation.rule import follow_rule
from jaxplan.arrays import as_floats, in_lanes, largest, positive_part, total
from jaxplan.epidemic.demand import Patients
from jaxplan.epidemic.integrate import Trajectory, integrate
from jaxplan.epidemic.model import Course, Epidemic
from jaxplan.scenario import Resource, Scenario
from jaxplan.solution import Futures, ResourceSolution, Solution
from jaxplan.supply.durable import Stockpile, solve_durable
from jaxplan.supply.hedge import Hedge, Solver, hedged_stock, solve_futures, tail_weights
from jaxplan.supply.single_use import Schedule, solve_single_use
from jaxplan.supply.terms import Terms, demand_weights, make_terms

_SOLVERS: dict[str, Solver] = {"durable": solve_durable, "single-use": solve_single_use}
DRAWS_AT_ONCE = 20


@eqx.filter_jit
def solve(
    scenario: Scenario, *, solver: diffrax.AbstractSolver | None = None, sort: bool = True
) -> Solution:
    """Forecast, stockpile and allocate.

    Args:
        solver: a Diffrax solver for the epidemic, in place of the built-in Runge–Kutta.
        sort: find each day's allocation threshold by sorting. False finds the same threshold by
            Newton steps, which is several times faster in a batch.
    """
    scenario, forecast, resolved = with_patients(scenario, solver)
    resources = {
        name: _plan_resource(scenario, resource, sort)
        for name, resource in scenario.resources.items()
    }
    return Solution(resources, forecast, resolved)


def _plan_resource(scenario: Scenario, resource: Resource, sort: bool) -> ResourceSolution:
    if resource.demand is None:
        uses = resource.per_exposure, resource.per_ward_patient, resource.per_icu_patient
        demand, needed = _demand_and_total(scenario.epidemic, *map(as_floats, uses))
        draws = scenario.draws.demand(*uses) if isinstance(scenario.draws, Patients) else None
    else:
        demand, needed, draws = resource.demand, resource.demand.sum(axis=1), resource.demand_draws
    answer, futures, gap = plan_supply(resource, needed, draws, as_floats(scenario.risk_level))
    supply, stock = daily_supply(answer)
    rule = resource.allocation
    allocated, allocation_cost = follow_rule(rule, demand, supply, scenario.population, sort=sort)
    # No region gets more than its demand while another is short, so totals tell the shortage.
    shortage, peak_shortage = _shortage(needed, supply)
    return ResourceSolution(
        demand=demand,
        allocated=allocated,
        supply=supply,
        stock=stock,
        initial_stock=answer.initial_stock,
        cost=answer.cost,
        allocation_cost=allocation_cost / resource.cost_unit**2,
        shortage=shortage,
        peak_shortage=peak_shortage,
        unit_worth=answer.unit_worth,
        gap=gap,
        futures=futures,
        limited=resource.initial_stock is not None or resource.max_initial_stock is not None,
    )


@in_lanes
def _demand_and_total(patients: Patients, *uses: Array) -> tuple[Array, Array]:
    demand = patients.demand(*uses)
    return demand, lax.map(total, demand)


@in_lanes
def _shortage(demand: Array, supply: Array) -> tuple[Array, Array]:
    unmet = positive_part(demand - supply)
    return total(unmet), largest(unmet)


# Pillar I


def with_patients(
    scenario: Scenario, solver: diffrax.AbstractSolver | None = None
) -> tuple[Scenario, Trajectory | None, Array]:
    """Integrate the epidemic and its draws, once for all plans that differ only in resources."""
    if not isinstance(scenario.epidemic, Epidemic):
        return scenario, None, jnp.array(True)

    def draw(course: Course) -> tuple[Patients, Array]:
        future = forecast_of(scenario, course, solver)
        return jax.tree.map(partial(jnp.sum, axis=1), patients_of(future)), future.resolved

    forecast = forecast_of(scenario, scenario.epidemic.course, solver)
    draws, resolved = scenario.draws, forecast.resolved
    if isinstance(draws, Course):
        draws, each = lax.map(jax.checkpoint(draw), draws, batch_size=DRAWS_AT_ONCE)
        resolved = resolved & each.all()
    scenario = dataclasses.replace(scenario, epidemic=patients_of(forecast), draws=draws)
    return scenario, forecast, resolved


def forecast_of(
    scenario: Scenario, course: Course, solver: diffrax.AbstractSolver | None = None
) -> Trajectory:
    """One course of the epidemic, over the horizon. Before it begins, everyone is susceptible."""
    assert isinstance(scenario.epidemic, Epidemic) and scenario.population is not None
    epidemic = dataclasses.replace(scenario.epidemic, course=course)
    run = integrate(epidemic, population := scenario.population, solver=solver)
    first, before = max(scenario.first_day, 0), max(-scenario.first_day, 0)

    def window(daily: Array) -> Array:
        before_start = population if daily is run.susceptible else 0.0
        padding = jnp.broadcast_to(before_start, (before, *daily.shape[1:]))
        return jnp.concatenate([padding, daily[first:]])[: scenario.days]

    return jax.tree.map(lambda leaf: window(leaf) if leaf.ndim else leaf, run)


def patients_of(forecast: Trajectory) -> Patients:
    return Patients(forecast.exposures, forecast.ward, forecast.icu)


def demand_of(resource: Resource, patients: Patients) -> Array:
    return patients.demand(
        resource.per_exposure, resource.per_ward_patient, resource.per_icu_patient
    )


# Pillar II


def plan_supply(
    resource: Resource,
    demand: Float[Array, " days"],
    draws: Float[Array, "draws days"] | None,
    risk_level: Array,
) -> tuple[Stockpile | Schedule, Futures | None, Array]:
    """Choose the initial stock, and follow the central forecast from it."""
    solver, terms = _SOLVERS[resource.kind], supply_terms(resource, demand)
    shared = terms if draws is None else supply_terms(resource, draws.mean(axis=0))
    if draws is not None:
        made = jnp.broadcast_to(shared.production, draws.shape)
        hedge = Hedge(shared, draws, made, jnp.ones(len(draws)), risk_level)
    stock = None if resource.initial_stock is None else as_floats(resource.initial_stock)
    if stock is None and draws is not None:
        stock = hedged_stock(solver, hedge)
    if resource.initial_stock is None and (cap := resource.max_initial_stock) is not None:
        # The cost is convex in the stock, so the best under a cap is the lesser of the two.
        best = solver(terms, None).initial_stock if stock is None else stock
        stock = jnp.where(best <= cap, best, cap)
    answer = solver(terms, stock)
    if draws is None:
        return answer, None, _gap(answer)
    each = solve_futures(solver, hedge, answer.initial_stock)
    tail, unmet = (
        tail_weights(each.cost, hedge.odds, risk_level),
        positive_part(draws - daily_supply(each)[0]),
    )
    futures = Futures(draws.sum(axis=1), unmet.sum(axis=1), unmet.max(axis=1), tail @ each.cost)
    answer = dataclasses.replace(answer, unit_worth=tail @ each.unit_worth)
    return answer, futures, jnp.maximum(_gap(answer), _gap(each))


def supply_terms(resource: Resource, demand: Float[Array, " days"]) -> Terms:
    """The resource's costs, per single unit whatever the unit in which they are quoted."""
    unit = resource.cost_unit
    return make_terms(
        demand,
        production=resource.production,
        shortage_cost=resource.shortage_cost / unit**2,
        surplus_cost=resource.surplus_cost / unit**2,
        holding_cost=resource.holding_cost / unit,
        purchase_cost=resource.purchase_cost / unit,
        weights=day_weights(resource, demand),
    )


def day_weights(resource: Resource, demand: Float[Array, " days"]) -> Array:
    if resource.weights is not None:
        return as_floats(resource.weights)
    return demand_weights(demand) if resource.weighting == "demand" else as_floats(1 / len(demand))


def daily_supply(answer: Stockpile | Schedule) -> tuple[Array, Array]:
    """What there is to hand out on each day, and the stock."""
    if isinstance(answer, Stockpile):
        return answer.supply, answer.supply
    return answer.releases, answer.stock


def _gap(answer: Stockpile | Schedule) -> Array:
    return answer.gap.max() if isinstance(answer, Schedule) else jnp.zeros(())
