"""One resource's stockpile problem, in the terms that Pillar II's solvers take."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxplan.arrays import as_floats, running_sum
from jaxplan.pipeline.needs import Need, Needs, needs_of, own_stock
from jaxplan.rules import Rule
from jaxplan.scenario import Resource, Scenario, purchase_rule
from jaxplan.supply.durable import solve_durable
from jaxplan.supply.hedge import Hedge, Solver
from jaxplan.supply.single_use import solve_single_use
from jaxplan.supply.targets import Shortfalls, shortfalls_of
from jaxplan.supply.terms import Terms, demand_weights, equal_fill_weights, make_terms


class Problem(NamedTuple):
    """Attributes:
    owned: all stock on hand.
    apart: the single-use stock that regions keep. The solvers see the initial stock less this.
    terms: the problem on the central forecast.
    hedge: the problem in each future, if there are any.
    """

    resource: Resource
    rule: Rule
    needs: Needs
    owned: Array
    apart: Array
    terms: Terms
    hedge: Hedge | None
    shortfalls: Shortfalls

    @property
    def solve(self) -> Solver:
        return solve_durable if self.resource.kind == "durable" else solve_single_use


def problem_of(scenario: Scenario, name: str) -> Problem:
    """From a scenario that has its patients."""
    resource, rule = scenario.resources[name], purchase_rule(scenario, name)
    return pose(resource, rule, needs_of(scenario, name), as_floats(scenario.risk_level))


def pose(resource: Resource, rule: Rule, needs: Needs, risk_level: Array) -> Problem:
    central, futures, odds = needs
    own, zero = own_stock(resource, central.demand.shape[1]), jnp.zeros(())
    apart = zero if own is None or resource.kind == "durable" else own.kept.sum()
    hedge = None
    if futures is None or odds is None:
        futures, odds = jax.tree.map(lambda leaf: leaf[None], central), jnp.ones(1)
    else:
        shared = _terms(resource, central, odds @ futures.whole / odds.sum())
        hedge = Hedge(shared, futures.pooled, futures.production, odds, risk_level)
    gaps = _gaps(resource, futures) + apart
    return Problem(
        resource=resource,
        rule=rule,
        needs=needs,
        owned=zero if own is None else own.total,
        apart=apart,
        terms=_terms(resource, central, central.whole),
        hedge=hedge,
        shortfalls=shortfalls_of(gaps, odds, futures.whole.sum(axis=1)),
    )


def day_weights(resource: Resource, demand: Array) -> Array:
    if resource.weights is not None:
        return as_floats(resource.weights)
    if resource.weighting == "equal":
        return as_floats(1 / len(demand))
    return demand_weights(demand) if resource.weighting == "demand" else equal_fill_weights(demand)


def _terms(resource: Resource, need: Need, weighed: Array) -> Terms:
    """Costs are per single unit, whatever the unit in which they are quoted."""
    unit = resource.cost_unit
    return make_terms(
        need.pooled,
        production=need.production,
        shortage_cost=resource.shortage_cost / unit**2,
        surplus_cost=resource.surplus_cost / unit**2,
        holding_cost=resource.holding_cost / unit,
        purchase_cost=resource.price,
        weights=day_weights(resource, weighed),
    )


def _gaps(resource: Resource, futures: Need) -> Array:
    if resource.kind == "durable":
        return futures.pooled - running_sum(futures.production.T).T
    return running_sum((futures.pooled - futures.production).T).max(axis=0)[:, None]
