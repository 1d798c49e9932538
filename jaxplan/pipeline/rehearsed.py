"""A resource's plan from its rehearsal: every figure of it comes from the one run."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxplan.allocation.rule import cost_of, follow_rule
from jaxplan.arrays import as_floats, divide, positive_part
from jaxplan.pipeline.needs import Grid, left_aside, need_for
from jaxplan.pipeline.problem import Problem, problem_of
from jaxplan.pipeline.products import PRODUCT
from jaxplan.pipeline.staging import Staged, staged
from jaxplan.programs import stored
from jaxplan.rehearsal.simulator import Daily, Day, Ordering, rehearse, stock_after
from jaxplan.scenario import Scenario
from jaxplan.solution import Choice, Futures, LaterOrders, Rehearsal, ResourceSolution
from jaxplan.supply.hedge import tail_weights
from jaxplan.supply.targets import quantile
from jaxplan.supply.terms import Terms

_HIGH = 0.95


class _Run(NamedTuple):
    """By day: totals in each future, and all of the future that is shown."""

    unmet: Daily
    missed: Daily
    short: Bool[Array, "days regions futures"]
    stock: Daily
    order: Daily
    expired: Daily
    shown: Day


def _ordering(found: Staged, choice: Choice, level: Array | None = None) -> Ordering | None:
    if found.buying is not None and level is not None:
        up_to, meanwhile = (each[:, None] + 0 * found.aside for each in level)
        return found.buying.ordering._replace(level=up_to, meanwhile=meanwhile, pack=choice.pack)
    if found.buying is None or choice.orders is None:
        return None
    ordering = found.buying.by(choice.orders.rule)
    spare = 0 if choice.spare is None else choice.spare
    return ordering._replace(level=ordering.level + spare, pack=choice.pack)


def _run(found: Staged, choice: Choice, level: Array | None = None) -> _Run:
    def record(today: Day) -> _Run:
        missed = jnp.where(found.aim.reached[today.day][:, None], today.unmet, 0).sum(axis=0)
        shown = Day(today.day, *(each[..., -1] for each in today[1:]))
        short, unmet, expired = (
            found.aim.is_short(today.unmet),
            today.unmet.sum(0),
            today.expired.sum(0),
        )
        return _Run(unmet, missed, short, today.stock, today.order, expired, shown)

    purchase = as_floats(choice.purchase)
    run = rehearse(found.stage, purchase, record, _ordering(found, choice, level), choice.loads)
    return run if found.stage.network is not None else _with_stock_apart(found, run)


def _with_stock_apart(found: Staged, run: _Run) -> _Run:
    """Where stock moves at once, the rehearsal has seen the pool alone."""
    need, places = found.need, found.need.demand.shape[1] + 1
    stock = run.stock + (found.aside if found.stage.durable else left_aside(need))
    in_pool = jnp.pad(run.shown.expired, [(0, 0), (places - 1, 0)])
    shown = run.shown._replace(
        stock=stock[:, -1],
        level=run.shown.level + found.aside[:, -1],
        expired=in_pool if need.expired is None else in_pool + need.expired[..., -1],
    )
    expired = run.expired if need.expired is None else run.expired + need.expired.sum(axis=1)
    return run._replace(stock=stock, expired=expired, shown=shown)


def _shared_out(
    problem: Problem, found: Staged, run: _Run, population: Array | None, sort: bool
) -> tuple[Daily, Day, Array]:
    """The supply in each future, the days shown with each region's part, and Pillar III's cost."""
    need, rule, durable = found.need, problem.resource.allocation, found.stage.durable
    supply, demand = run.stock if durable else need.whole - run.unmet, need.demand[..., -1]
    if found.stage.network is not None:
        allocated = run.shown.held if durable else demand - run.shown.unmet
        return supply, run.shown, cost_of(rule, demand, allocated, population)
    own = None if need.own is None else need.own[..., -1]
    held, cost = follow_rule(rule, demand, supply[:, -1], population, own, sort=sort)
    return supply, run.shown._replace(held=held, unmet=positive_part(demand - held)), cost


def rehearsed(
    problem: Problem, choice: Choice, population: Array | None, sort: bool
) -> ResourceSolution:
    resource, found = problem.resource, staged(problem)
    run, aim, durable = _run(found, choice), found.measured(choice.orders), found.stage.durable
    supply, shown, allocation_cost = _shared_out(problem, found, run, population, sort)
    odds, need, purchase = aim.probability, found.need, as_floats(choice.purchase)
    stock, unmet = problem.initial_stock(purchase), run.unmet.sum(axis=0)

    def chance(short: Array) -> Array:
        return jnp.minimum(short.any(axis=0).astype(float) @ odds, 1)

    short = run.short.any(axis=1)
    rehearsal = Rehearsal(
        central=shown,
        unmet=jnp.where(short, run.unmet, 0)[:, :-1].T,
        first=found.first,
        shortage_chance=chance(short),
        early_chance=chance((run.short & ~aim.reached[..., None]).any(axis=1)),
        reached_chance=chance((run.short & aim.reached[..., None]).any(axis=1)),
        reached_share=divide(run.missed.sum(axis=0) @ odds, aim.demand @ odds),
        region_chance=None if resource.roads is None else chance(run.short),
        later=_later_orders(found, choice, run, odds),
    )
    futures = None
    cost, worth = (each[-1] for each in _costs(problem, problem.terms, found, run, stock))
    if problem.hedge is not None:
        costs, worths = (
            each[:-1] for each in _costs(problem, problem.hedge.terms, found, run, stock)
        )
        tail = tail_weights(costs, odds[:-1], problem.hedge.risk_level)
        worth = tail @ worths
        futures = Futures(
            probability=odds[:-1],
            demand=need.whole.sum(axis=0)[:-1],
            supply=supply[:, :-1].T,
            shortage=unmet[:-1],
            peak_shortage=run.unmet.max(axis=0)[:-1],
            risk_cost=tail @ costs,
            shortage_chance=rehearsal.shortage_chance,
        )
    assert choice.trials is not None
    expires = resource.perishes or resource.expiring is not None
    waits = resource.roads, resource.purchase_lead_days, resource.reorder
    return ResourceSolution(
        demand=need.demand[..., -1],
        allocated=shown.held if durable else need.demand[..., -1] - shown.unmet,
        supply=supply[:, -1],
        stock=shown.stock,
        initial_stock=stock,
        cost=cost,
        allocation_cost=allocation_cost / resource.cost_unit**2,
        shortage=unmet[-1],
        peak_shortage=run.unmet[:, -1].max(),
        unit_worth=worth,
        gap=jnp.zeros(()),
        futures=futures,
        production=need.production[:, -1],
        purchase=purchase,
        spend=purchase * resource.price,
        unmet_share=divide(unmet @ odds, need.whole.sum(axis=0) @ odds),
        yearly_upkeep=None,
        shortfalls=choice.trials.shortfalls(stock - purchase + choice.trials.purchase),
        limited=resource.is_limited,
        rehearsal=rehearsal,
        expired=run.expired.sum(axis=0) @ odds if expires else None,
        expiry=shown.expired if expires else None,
        waits=any(each is not None for each in waits),
    )


def _later_orders(found: Staged, choice: Choice, run: _Run, odds: Array) -> LaterOrders | None:
    if (ordering := _ordering(found, choice)) is None:
        return None
    orders = jnp.where(found.aim.is_short(run.order / 1000), run.order, 0)
    spend, high = found.prices.later @ run.order, as_floats(_HIGH)
    return LaterOrders(
        on_days=ordering.on_days,
        arrives=ordering.arrives,
        chance=jnp.minimum((orders > 0).astype(float) @ odds, 1),
        high=jax.lax.map(lambda units: quantile(units, odds, high), orders),
        spend=spend @ odds,
        spend_high=quantile(spend, odds, high),
    )


def _costs(
    problem: Problem, terms: Terms, found: Staged, run: _Run, stock: Array
) -> tuple[Float[Array, " futures"], Float[Array, " futures"]]:
    """Pillar II's cost of what happened, and what one more unit bought would save of it.

    A durable serves on every day that is short, and a single-use unit on the first.
    """
    durable = found.stage.durable
    held = run.stock if durable else run.stock - left_aside(found.need)
    idle = positive_part(held - found.need.pooled) * durable
    penalties = terms.shortage @ run.unmet**2 + terms.surplus @ idle**2
    paid = terms.purchase * (stock - problem.apart) + found.prices.later @ run.order
    short = found.aim.is_short(run.missed)
    earlier = jnp.cumsum(short, axis=0) * (not durable)
    relieved = jnp.where(short & (earlier <= 1), run.unmet, 0)
    worth = terms.shortage @ relieved - terms.surplus @ idle - terms.holding @ (earlier == 0)
    return penalties / 2 + terms.holding @ held + paid, worth


class Left(NamedTuple):
    """The stock after some days.

    Attributes:
        expiring: the units held whose last day is each day.
        kept: what each region may not send.
        road: what reaches each place on the next day, the day after, and so on.
    """

    held: Float[Array, " places"]
    expiring: Float[Array, "days places"]
    kept: Float[Array, " regions"]
    road: Float[Array, "longest places"]


def _with_real(scenario: Scenario, demand: Grid) -> Staged:
    problem = problem_of(scenario, PRODUCT)
    production = problem.needs.central.production
    return staged(problem, real=need_for(problem.resource, demand, demand.sum(axis=1), production))


@stored
def order_levels(scenario: Scenario, choice: Choice, demand: Grid) -> Float[Array, "2 days"]:
    """A plan's `level` and its part for `meanwhile` on each day, as this demand comes."""
    ordering = _ordering(_with_real(scenario, demand), choice)
    assert ordering is not None
    meanwhile = -jnp.inf if ordering.meanwhile is None else ordering.meanwhile[:, -1]
    both = ordering.level[:, -1], meanwhile
    return jnp.stack([jnp.where(ordering.on_days, each, -jnp.inf) for each in both])


@stored
def relive(
    scenario: Scenario, choice: Choice, demand: Grid, level: Array, days: Array
) -> tuple[Day, Left]:
    """Each day of the demand that really came, and what is left after so many.

    Args:
        scenario: of one resource, which has roads. Its futures give the rule for loads.
        level: as `order_levels` gives it.
    """
    found = _with_real(scenario, demand)
    ordering, stage = _ordering(found, choice, level), found.stage
    places = stock_after(days, stage, as_floats(choice.purchase), ordering, choice.loads)
    centre, regions, road, kept = (each[..., -1] for each in places)
    held = jnp.concatenate([regions, centre[:, None]], axis=1)
    last_day = jnp.minimum(stage.last_day, len(demand)).astype(int)
    expiring = jnp.zeros((len(demand), held.shape[1]))
    expiring = expiring.at[last_day].add(jnp.diff(held, axis=0, prepend=0), mode="drop")
    return _run(found, choice, level).shown, Left(held[-1], expiring, kept, road[:, -1])
