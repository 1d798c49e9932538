"""The initial stock for many futures.

The stock is bought before the future is known, and all else follows the future. With V(K₀, s) the
cost in draw s, minimise the mean of the worst (1 − risk_level) share of the V(K₀, s): their
conditional value at risk. It is convex and piecewise quadratic in K₀.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxplan.arrays import divide, with_gradient_of
from jaxplan.supply.durable import Stockpile
from jaxplan.supply.roots import least_minimiser
from jaxplan.supply.single_use import Schedule
from jaxplan.supply.terms import Terms

Solver = Callable[[Terms, Array | None], Stockpile | Schedule]
Draws = Float[Array, "draws days"]


def tail_weights(costs: Float[Array, " draws"], risk_level: Array) -> Float[Array, " draws"]:
    """Each draw's weight in the mean of the worst ones. The last of them may count in part."""
    rank = jnp.argsort(jnp.argsort(-costs))
    worst = (1 - risk_level) * len(costs)
    return jnp.where(rank + 1 <= worst, 1, jnp.where(rank < worst, worst - rank, 0)) / worst


def solve_draws(solve: Solver, terms: Terms, draws: Draws, stock: Array) -> Stockpile | Schedule:
    """Each draw's answer from the one stock."""
    return jax.vmap(lambda demand: solve(terms._replace(demand=demand), stock))(draws)


def hedged_stock(solve: Solver, terms: Terms, draws: Draws, risk_level: Array) -> Array:
    """The initial stock with the least conditional value at risk over the draws of demand."""
    fixed = lax.stop_gradient((terms, draws, risk_level))
    most = fixed[1].sum(axis=1).max()
    # With no curvature given, the search bisects. Newton steps gain little among so many corners.
    stock = least_minimiser(lambda stock: (_risk(solve, *fixed, stock)[1], jnp.zeros(())), most)
    risk = partial(_risk, solve, terms, draws, risk_level)
    return with_gradient_of(stock, _optimality(risk, stock, most))


def _risk(
    solve: Solver, terms: Terms, draws: Draws, risk_level: Array, stock: Array
) -> tuple[Array, Array]:
    """The conditional value at risk, and its slope in the stock."""
    answers = solve_draws(solve, terms, draws, stock)
    weights = tail_weights(answers.cost, risk_level)
    return weights @ answers.cost, terms.purchase - weights @ answers.unit_worth


def _optimality(risk: Callable, stock: Array, most: Array) -> Array:
    """An expression that moves with the inputs as the best stock does.

    Inside a piece, the slope stays zero. But the best stock is as often at a corner, where two
    draws swap places in the tail. There the pieces on either side keep equal values.
    """
    eps = float(jnp.finfo(stock.dtype).eps)
    hair = eps**0.55 * stock + 1000 * eps * most
    sides = jnp.stack([jnp.maximum(stock - hair, 0), stock + hair])
    (value, slope), (_, curvature) = jax.jvp(jax.vmap(risk), (sides,), (jnp.ones_like(sides),))
    curvature = lax.stop_gradient(curvature)
    jump = lax.stop_gradient(slope[1] - slope[0])
    corner = jump > 100 * hair * curvature.max()
    moved = jnp.where(
        corner, divide(value[0] - value[1], jump), -divide(slope.sum(), curvature.sum())
    )
    return jnp.where(stock > 0, moved, 0)
