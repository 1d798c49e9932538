"""Purchases under a budget.

If the purchases wanted cost too much, they are cut so that the largest priority × unmet share is
least, and then the next largest. That is one level u: each resource gets the lesser of what it
wants and what leaves u / priority of its demand unmet. Gowns are no use without masks, so nothing
is starved for another's sake. The money spent is piecewise linear in u, and falls as u rises.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxplan.arrays import divide, positive_part, with_gradient_of
from jaxplan.supply.roots import least_minimiser
from jaxplan.supply.targets import Shortfalls, stock_for_share


class Claim(NamedTuple):
    """One resource's claim on the budget. It owns some stock, and wants to buy some more."""

    shortfalls: Shortfalls
    owned: Array
    wanted: Array
    price: Array
    priority: Array


Claims = Mapping[str, Claim]
Purchases = dict[str, Array]


def share_budget(claims: Claims, money: Array) -> Purchases:
    """What each resource may buy."""
    level = _level(*lax.stop_gradient((claims, money)))
    # On the piece that was found, one Newton step is exact, and carries the derivatives.
    bought, slopes = _purchases_and_slopes(claims, level)
    step = divide(_cost(claims, bought) - money, -_cost(claims, slopes))
    enough = _cost(claims, {name: claim.wanted for name, claim in claims.items()}) <= money
    purchases = {}
    for name, claim in claims.items():
        cut = bought[name] + step * slopes[name]
        cut = with_gradient_of(jnp.clip(cut, 0, claim.wanted), cut)
        purchases[name] = jnp.where(enough, claim.wanted, cut)
    return purchases


def _level(claims: Claims, money: Array) -> Array:
    """The least level that the money pays for."""

    def money_left(level: Array) -> tuple[Array, Array]:
        bought, slopes = _purchases_and_slopes(claims, level)
        return money - _cost(claims, bought), -_cost(claims, slopes)

    priorities = jnp.stack([claim.priority for claim in claims.values()])
    return least_minimiser(money_left, priorities.max())


def _purchases_and_slopes(claims: Claims, level: Array) -> tuple[Purchases, Purchases]:
    return jax.jvp(partial(_purchases, claims), (level,), (jnp.ones_like(level),))


def _purchases(claims: Claims, level: Array) -> Purchases:
    purchases = {}
    for name, claim in claims.items():
        stock = stock_for_share(claim.shortfalls, level / claim.priority)
        purchase = positive_part(stock - claim.owned)
        purchases[name] = jnp.where(purchase <= claim.wanted, purchase, claim.wanted)
    return purchases


def _cost(claims: Claims, purchases: Purchases) -> Array:
    return jnp.stack([claim.price * purchases[name] for name, claim in claims.items()]).sum()
