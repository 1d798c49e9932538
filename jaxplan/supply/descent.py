"""The single-use schedule by jaxopt's projected gradient. No other module imports jaxopt.

Weights follow demand, so they span many orders of magnitude, and plain projected gradient stalls.
In the cost's own metric, with each day's shortfall scaled by the root of its weight, the Hessian is
the identity. Then one unit step and an exact projection reach the optimum.
"""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxplan.arrays import total
from jaxplan.supply.prices import Market, clearing_prices


class Iterate(NamedTuple):
    """A schedule, and the multipliers of the projection that gave it.

    Attributes:
        shortfall: demand less release, in the cost's metric.
        bought: the initial stock, in the same metric.
    """

    shortfall: Float[Array, " days"]
    bought: Float[Array, ""]
    price: Float[Array, " days"]


def descend(market: Market) -> Float[Array, " days"]:
    """Minimise the cost over feasible schedules, and give the price of a unit on each day."""
    with warnings.catch_warnings(), jax.ensure_compile_time_eval():
        warnings.simplefilter("ignore", DeprecationWarning)  # It is no longer maintained.
        import jaxopt  # It is slow to import, and a stored program does not need it.

    solver = jaxopt.ProjectedGradient(
        fun=_cost,
        projection=_project,
        stepsize=1.0,
        maxiter=1,
        acceleration=False,
        implicit_diff=False,
        jit=False,
    )
    zero = jnp.zeros_like(market.demand)
    start = Iterate(zero, jnp.zeros_like(market.ceiling), zero)
    return solver.update(start, solver.init_state(start), market, market).params.price


def _scales(market: Market) -> tuple[Array, Array]:
    """Units of stock per unit of each variable. The initial stock has a vanishing weight."""
    daily = jnp.sqrt(jnp.where(market.slope > 0, market.slope, 1))
    return daily, jnp.asarray(2.0**40, daily.dtype)


def _cost(x: Iterate, market: Market) -> Array:
    """Up to a constant: a unit held back is short today, and is held to the end."""
    daily, initial = _scales(market)
    held = market.full_price * daily * x.shortfall
    return jnp.sum(x.shortfall**2 / 2 + held) + jnp.sum(market.ceiling * initial * x.bought)


def _project(target: Iterate, market: Market) -> Iterate:
    """The nearest schedule that keeps within demand, and never overdraws the stock."""
    daily, initial = _scales(market)
    market = market._replace(full_price=-target.shortfall / daily, ceiling=-target.bought / initial)
    price = clearing_prices(market)
    releases = market.releases(price)
    bought = total(jnp.where(price == market.ceiling, releases - market.production, 0))
    return Iterate((market.demand - releases) / daily, bought / initial, price)
