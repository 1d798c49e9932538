"""The stockpile of a durable resource, such as ventilators.

With demand X, production to date A and an initial stock K₀, supply is K = K₀ + A. Minimise

    Σ ω [ θ⁺/2 (X − K)₊² + θ⁻/2 (K − X)₊² + cK ] + c₀K₀    over K₀ ≥ 0.

Once it is known which days are short, the cost is a quadratic in K₀ and its minimum is a weighted
mean (the paper's Theorem A.1). The paper finds those days by sorting; a search is quicker.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxplan.arrays import divide, in_lanes, largest, positive_part, running_sum, total, total_of
from jaxplan.supply.roots import least_minimiser
from jaxplan.supply.terms import ByDay, Scalar, Terms, make_terms, spread


class Stockpile(eqx.Module):
    """A durable's stock, and what it costs.

    Attributes:
        supply: the initial stock and all production to date.
        unit_worth: the cost that one more unit of initial stock would save, before paying for it.
    """

    initial_stock: Float[Array, ""]
    supply: Float[Array, " days"]
    cost: Float[Array, ""]
    unit_worth: Float[Array, ""]


def size_stockpile(
    demand: Float[ArrayLike, " days"],
    *,
    production: ByDay,
    shortage_cost: ByDay,
    surplus_cost: ByDay,
    holding_cost: ByDay,
    purchase_cost: Scalar,
    weights: ByDay | None = None,
    initial_stock: Scalar | None = None,
) -> Stockpile:
    """Find the cheapest initial stock of a durable resource, exactly.

    Args:
        demand: units needed on each day (X).
        production: units that arrive a day (a).
        shortage_cost: per squared unit short (θ⁺).
        surplus_cost: per squared unit idle (θ⁻).
        holding_cost: per unit held a day (c).
        purchase_cost: per unit of initial stock (c₀).
        weights: the importance of each day (ω). By default, its share of all demand.
        initial_stock: take this stock as given, and only cost it.

    >>> stockpile = size_stockpile(
    ...     [10, 40, 90, 60, 20], production=5, shortage_cost=20, surplus_cost=1,
    ...     holding_cost=1, purchase_cost=10, weights=1,
    ... )
    >>> print(f"{stockpile.initial_stock:.3f}")
    64.792
    """
    terms = make_terms(
        demand,
        production=production,
        shortage_cost=shortage_cost,
        surplus_cost=surplus_cost,
        holding_cost=holding_cost,
        purchase_cost=purchase_cost,
        weights=weights,
    )
    given = None if initial_stock is None else spread("initial_stock", initial_stock, ())
    return solve_durable(terms, given)


@jax.jit
@in_lanes
def solve_durable(terms: Terms, initial_stock: Array | None) -> Stockpile:
    """The stockpile at the given initial stock, or else at the best one."""
    produced = running_sum(terms.production)
    need = terms.demand - produced
    stock = _best_stock(terms, need) if initial_stock is None else initial_stock

    def daily(need: Array, produced: Array, holding: Array, short: Array, idle: Array) -> tuple:
        strain = _penalties(short, idle, need, stock) * (need - stock)
        return strain / 2 * (need - stock) + holding * (stock + produced), strain - holding

    cost, worth = total_of(daily, need, produced, terms.holding, terms.shortage, terms.surplus)
    return Stockpile(
        initial_stock=stock,
        supply=stock + produced,
        cost=cost + terms.purchase * stock,
        unit_worth=worth,
    )


def _penalties(shortage: Array, surplus: Array, need: Array, stock: Array) -> Array:
    return jnp.where(need > stock, shortage, surplus)


def _best_stock(terms: Terms, need: Array) -> Array:
    unit_cost = terms.purchase + total(terms.holding)
    piece = _piece(*lax.stop_gradient((terms, need, unit_cost)))

    def daily(shortage: Array, surplus: Array, need: Array) -> tuple[Array, Array]:
        penalty = _penalties(shortage, surplus, need, piece)
        return penalty * need, penalty

    weighed, weight = total_of(daily, terms.shortage, terms.surplus, need)
    return positive_part(divide(weighed - unit_cost, weight))


def _piece(terms: Terms, need: Array, unit_cost: Array) -> Array:
    """A stock that leaves the same days short as the best one does."""

    def derivatives(stock: Array) -> tuple[Array, Array]:
        def daily(shortage: Array, surplus: Array, need: Array) -> tuple[Array, Array]:
            penalty = _penalties(shortage, surplus, need, stock)
            return penalty * (stock - need), penalty

        slope, curvature = total_of(daily, terms.shortage, terms.surplus, need)
        return slope + unit_cost, curvature

    most = positive_part(largest(need))
    # A hair to the left: where stock is free, the cost is flat to the right of the answer.
    return least_minimiser(derivatives, most) - 64 * jnp.finfo(most.dtype).eps * most
