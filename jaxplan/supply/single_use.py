"""The release schedule of a single-use resource, such as protective equipment.

With demand X, releases k and stock K = K₀ + Σ(a − k) to date, minimise

    Σ ω [ θ⁺/2 (X − k)² + cK ] + c₀K₀    over K₀ ≥ 0 and 0 ≤ k ≤ X, with K ≥ 0.

Projected gradient finds the price of a unit on each day, and with it the constraints that bind. The
schedule is then a closed form of the inputs, which gives derivatives in forward and reverse mode.
The same prices bound the cost from below, so each answer carries its own duality gap.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxplan.arrays import (
    divide,
    in_lanes,
    largest,
    positive_part,
    running_sum,
    total,
    total_of,
    with_gradient_of,
)
from jaxplan.supply.descent import descend
from jaxplan.supply.prices import Market
from jaxplan.supply.terms import ByDay, Scalar, Terms, make_terms, spread


class Schedule(eqx.Module):
    """A single-use resource's initial stock and releases, and what they cost.

    Attributes:
        stock: what is left at the end of each day.
        gap: the relative duality gap. The cost is within this share of the least possible.
        unit_worth: the cost that one more unit of initial stock would save, before paying for it.
    """

    initial_stock: Float[Array, ""]
    releases: Float[Array, " days"]
    stock: Float[Array, " days"]
    cost: Float[Array, ""]
    gap: Float[Array, ""]
    unit_worth: Float[Array, ""]


def schedule_releases(
    demand: Float[ArrayLike, " days"],
    *,
    production: ByDay,
    shortage_cost: ByDay,
    holding_cost: ByDay,
    purchase_cost: Scalar,
    weights: ByDay | None = None,
    initial_stock: Scalar | None = None,
) -> Schedule:
    """Find the cheapest initial stock and daily releases of a single-use resource.

    The arguments are those of `size_stockpile`. Under `jit` nothing can raise, so look at `gap`.

    >>> schedule = schedule_releases(
    ...     [10, 40, 90, 60, 20], production=20, shortage_cost=1, holding_cost=0.5,
    ...     purchase_cost=4, weights=1,
    ... )
    >>> print(schedule.releases.round(3))
    [ 6.  35.5 85.  54.5 20. ]
    """
    terms = make_terms(
        demand,
        production=production,
        shortage_cost=shortage_cost,
        holding_cost=holding_cost,
        purchase_cost=purchase_cost,
        weights=weights,
    )
    given = None if initial_stock is None else spread("initial_stock", initial_stock, ())
    return solve_single_use(terms, given)


@jax.jit
@in_lanes
def solve_single_use(terms: Terms, initial_stock: Array | None) -> Schedule:
    """The best schedule from the given initial stock, or else from the best one."""
    market = _market(terms, initial_stock)
    found = descend(lax.stop_gradient(market))
    price, releases = _settle(market, found)
    if (stock := initial_stock) is None:
        bought = jnp.where(found == market.ceiling, releases - terms.production, 0)
        stock = positive_part(total(bought))
    left = stock + running_sum(terms.production - releases)

    def daily(shortage: Array, holding: Array, demand: Array, release: Array, left: Array) -> Array:
        return shortage / 2 * (demand - release) ** 2 + holding * left

    cost = total_of(daily, terms.shortage, terms.holding, terms.demand, releases, left)
    cost = cost + terms.purchase * stock
    return Schedule(
        initial_stock=stock,
        releases=releases,
        stock=with_gradient_of(positive_part(left), left),
        cost=cost,
        gap=_gap(*lax.stop_gradient((terms, market, found, releases, left, cost))),
        unit_worth=price[0] - market.full_price[0],
    )


def _market(terms: Terms, initial_stock: Array | None) -> Market:
    """Each day's response to a price. A unit that is not released is held to the end."""
    holding = running_sum(terms.holding, reverse=True)
    span = terms.shortage * terms.demand
    prohibitive = lax.stop_gradient(largest(holding + span))
    prohibitive = jnp.where(prohibitive > 0, 2 * prohibitive, 1)
    production, ceiling = terms.production, prohibitive
    if initial_stock is None:
        ceiling = jnp.minimum(terms.purchase + holding[0], prohibitive)
    else:
        production = production.at[0].add(initial_stock)
    # A weight of zero is the limit of a small one: the least whose response a float can resolve.
    floats = jnp.finfo(span.dtype)
    least = float(floats.eps) ** 0.7
    least_span = least * lax.stop_gradient(
        holding + least**0.5 * jnp.where(ceiling > 0, ceiling, 1)
    )
    slope = terms.demand / jnp.maximum(span, least_span)
    # Even free stock gets a price, which tells the days that it serves from the days of plenty.
    return Market(terms.demand, production, holding, slope, ceiling + float(floats.tiny) ** 0.5)


def _settle(market: Market, found: Array) -> tuple[Array, Array]:
    """Prices and releases as a closed form of the inputs, with the same constraints binding.

    A run priced between zero and the ceiling uses just what it receives. That is linear in its
    price, so one Newton step from the price found is exact, and removes the search's rounding too.
    """
    at_ceiling, slope = found == market.ceiling, market.response(found)
    price = jnp.where(at_ceiling, market.ceiling, found)
    shortfall = market.shortfall(price)
    releases = jnp.where(slope > 0, market.demand - shortfall, market.demand * (shortfall <= 0))
    step = _step_by_run(found, releases - market.production, slope)
    step = jnp.where(at_ceiling | (found == 0), 0, step)
    releases = releases - slope * step
    return price + step, with_gradient_of(jnp.clip(releases, 0, market.demand), releases)


def _step_by_run(price: Array, excess: Array, slope: Array) -> Array:
    """On every day, its run's total excess over its run's total slope."""

    def forth(earlier: tuple, today: tuple) -> tuple[tuple, Array]:
        excess, slope = (
            jnp.where(today[0] == earlier[0], earlier[i], 0) + today[i] for i in (1, 2)
        )
        return (today[0], excess, slope), divide(excess, slope)

    def back(later: tuple, today: tuple) -> tuple[tuple, Array]:
        step = jnp.where(today[0] == later[0], later[1], today[1])
        return (today[0], step), step

    zero = jnp.zeros_like(excess[0])
    _, so_far = lax.scan(forth, (zero - 1, zero, zero), (price, excess, slope))
    return lax.scan(back, (zero - 1, zero), (price, so_far), reverse=True)[1]


def _gap(
    terms: Terms, market: Market, price: Array, releases: Array, left: Array, cost: Array
) -> Array:
    """The cost less the dual bound, over the cost; or the worst overdraft over all demand.

    The difference is summed from its parts, each of which is zero at the optimum: what a day would
    gain by another release at its price, and what is lost on stock held as the price falls.
    """

    def parts(demand: Array, weight: Array, holding: Array, price: Array, release: Array) -> tuple:
        premium, shortfall = price - holding, demand - release
        best = jnp.where(premium < weight * demand, divide(jnp.maximum(premium, 0), weight), demand)
        regret = (shortfall - best) * (weight / 2 * (shortfall + best) - premium)
        return regret, (holding + weight * demand) * demand

    regret, worth = total_of(
        parts, terms.demand, terms.shortage, market.full_price, price, releases
    )
    lost = total(jnp.abs((price[:-1] - price[1:]) * left[:-1])) + jnp.abs(price[-1] * left[-1])
    # Where the cost is next to nothing, rounding is judged against what the demand is worth.
    scale = jnp.maximum(cost, float(jnp.finfo(cost.dtype).eps) ** 0.4 * worth)
    gap, overdraft = regret + lost, divide(largest(-left), total(terms.demand))
    return jnp.where(jnp.isfinite(cost), jnp.maximum(divide(gap, scale), overdraft), jnp.inf)
