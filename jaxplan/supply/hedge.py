"""The initial stock for many futures, under the paper's costs.

The stock is bought before the future is known, and all else follows the future. With V(K₀, s) the
cost in future s, minimise the mean of the worst (1 − risk_level) share of the V(K₀, s): their
conditional value at risk. It is convex and piecewise quadratic in K₀.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxplan.arrays import divide
from jaxplan.supply.durable import Stockpile
from jaxplan.supply.roots import least_minimiser
from jaxplan.supply.single_use import Schedule
from jaxplan.supply.terms import Terms

Solver = Callable[[Terms, Array | None], Stockpile | Schedule]


class Hedge(NamedTuple):
    """Pillar II's problem in each future. The costs in `terms` are the same in all of them.

    Attributes:
        odds: proportional to each future's probability.
    """

    terms: Terms
    demand: Float[Array, "futures days"]
    production: Float[Array, "futures days"]
    odds: Float[Array, " futures"]
    risk_level: Float[Array, ""]


def tail_weights(costs: Array, odds: Array, risk_level: Array) -> Float[Array, " futures"]:
    """Each future's weight in the mean of the worst ones. The last of them may count in part."""
    order = jnp.argsort(-costs)
    through = jnp.cumsum(odds[order])[jnp.argsort(order)]
    worst = (1 - risk_level) * odds.sum()
    part = worst - (through - odds)
    return jnp.where(through <= worst, odds, jnp.where(part > 0, part, 0)) / worst


def solve_futures(solve: Solver, hedge: Hedge, stock: Array) -> Stockpile | Schedule:
    """Each future's answer from the one stock."""

    def one(demand: Array, production: Array) -> Stockpile | Schedule:
        return solve(hedge.terms._replace(demand=demand, production=production), stock)

    return jax.vmap(one)(hedge.demand, hedge.production)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def hedged_stock(solve: Solver, hedge: Hedge) -> Array:
    """The initial stock with the least conditional value at risk."""
    # With no curvature given, the search bisects. Newton steps gain little among so many corners.
    return least_minimiser(
        lambda stock: (_risk(solve, hedge, stock).slope, jnp.zeros(())), _most(hedge)
    )


@hedged_stock.defjvp
def _follow_optimum(solve: Solver, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The best stock moves so as to keep its condition of optimality, whichever that is.

    Inside a piece, the slope stays zero. But the best stock is as often at a corner, where two
    futures swap places in the tail. There the pieces on either side keep equal values.
    """
    (hedge,) = primals
    stock = hedged_stock(solve, hedge)
    eps = float(jnp.finfo(stock.dtype).eps)
    hair = lax.stop_gradient(eps**0.55 * stock + 1000 * eps * _most(hedge))
    sides = jnp.stack([jnp.maximum(stock - hair, 0), stock + hair])
    risk = jax.vmap(partial(_risk, solve), (None, 0))
    at, along = jax.jvp(partial(risk, hedge), (sides,), (jnp.ones_like(sides),))
    _, moved = jax.jvp(lambda hedge: risk(hedge, sides), primals, tangents)
    jump, curvature = at.slope[1] - at.slope[0], along.slope
    at_corner = (moved.value[0] - moved.value[1]) * divide(1, jump)
    in_piece = -moved.slope.sum() * divide(1, curvature.sum())
    change = jnp.where(jump > 100 * hair * curvature.max(), at_corner, in_piece)
    return stock, jnp.where(stock > 0, change, 0)


class _Risk(NamedTuple):
    """The conditional value at risk, and its slope in the stock."""

    value: Array
    slope: Array


def _risk(solve: Solver, hedge: Hedge, stock: Array) -> _Risk:
    answers = solve_futures(solve, hedge, stock)
    weights = tail_weights(answers.cost, hedge.odds, hedge.risk_level)
    return _Risk(weights @ answers.cost, hedge.terms.purchase - weights @ answers.unit_worth)


def _most(hedge: Hedge) -> Array:
    return hedge.demand.sum(axis=1).max()
