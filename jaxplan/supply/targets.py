"""The least stock that meets a service target.

With an initial stock K₀, a future goes short by Σ (g − K₀)₊ over its gaps g. A durable has a gap
for each day: demand less production to date. A single-use resource has one, the peak of the running
sum of demand less production. So a future needs its largest gap, and the expected shortage is
convex and piecewise linear in K₀.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxplan.arrays import divide, positive_part


class Shortfalls(NamedTuple):
    """How a resource would fare at any initial stock.

    Attributes:
        need: the least stock with which each future has no shortage.
        gaps, weights: the expected shortage is the sum of weights times (gaps − stock)₊.
        demand: the expected demand.
    """

    need: Float[Array, " futures"]
    probability: Float[Array, " futures"]
    gaps: Float[Array, " gaps"]
    weights: Float[Array, " gaps"]
    demand: Float[Array, ""]


def shortfalls_of(gaps: Float[Array, "futures each"], odds: Array, demand: Array) -> Shortfalls:
    """From each future's gaps, odds and total demand."""
    probability = odds / odds.sum()
    weights = jnp.broadcast_to(probability[:, None], gaps.shape)
    return Shortfalls(
        gaps.max(axis=1), probability, gaps.ravel(), weights.ravel(), probability @ demand
    )


def unmet_share(shortfalls: Shortfalls, stock: Array) -> Array:
    return divide(shortfalls.weights @ positive_part(shortfalls.gaps - stock), shortfalls.demand)


def shortage_chance(shortfalls: Shortfalls, stock: Array) -> Array:
    """A future that needs just this stock, but for rounding, is not short."""
    short = shortfalls.need > stock * (1 + rounding(shortfalls.need))
    return jnp.minimum(jnp.where(short, shortfalls.probability, 0).sum(), 1)


def rounding(values: Any) -> float:
    """A share that is far above the error of a long sum, and far below what anyone could mean."""
    return float(jnp.finfo(values.dtype).eps) ** 0.75


def stock_for_chance(shortfalls: Shortfalls, level: Array) -> Array:
    """The least stock that has no shortage on any day with at least this probability."""
    order = jnp.argsort(shortfalls.need)
    served = jnp.cumsum(shortfalls.probability[order])
    enough = served >= level * served[-1] * (1 - rounding(served))
    return jnp.where(level > 0, shortfalls.need[order[jnp.argmax(enough)]], 0)


def stock_for_share(shortfalls: Shortfalls, share: Array) -> Array:
    """The least stock that leaves at most this share of the expected demand unmet."""
    allowed = share * shortfalls.demand
    piece = _piece(*lax.stop_gradient((shortfalls, allowed)))
    return _solve_piece(shortfalls, allowed, piece)


def _solve_piece(shortfalls: Shortfalls, allowed: Array, stock: Array) -> Array:
    """Where the shortage would be `allowed`, if the gaps that reach this stock stayed open."""
    hair = 16 * jnp.finfo(stock.dtype).eps * jnp.abs(stock)
    weights = jnp.where(shortfalls.gaps >= stock - hair, shortfalls.weights, 0)
    return divide(weights @ shortfalls.gaps - allowed, weights.sum())


def _piece(shortfalls: Shortfalls, allowed: Array) -> Array:
    """Newton steps from zero. The shortage is convex, so they rise to the answer and stop."""
    most = jnp.max(jnp.where(shortfalls.weights > 0, shortfalls.gaps, 0))

    def step(stocks: tuple[Array, Array]) -> tuple[Array, Array]:
        _, stock = stocks
        return stock, jnp.clip(_solve_piece(shortfalls, allowed, stock), stock, most)

    zero = jnp.zeros_like(most + allowed)
    _, stock = lax.while_loop(lambda stocks: jnp.less(*stocks), step, (zero - 1, zero))
    return stock
