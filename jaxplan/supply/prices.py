"""The prices that ration a single-use stock over time.

A day takes less as its price rises. Stock can be saved for later but not borrowed, so prices never
rise from one day to the next, and they fall only after a day that ends with no stock. Days that
share a price form a run.

All runs are searched at once. At a trial price, the days of a run that must be priced higher are
the prefix that overdraws production most. So each round splits a run in two, narrows the bracket of
each part, and gives each a new trial by a Newton step on its balance.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxplan.arrays import in_lanes

_MAX_ROUNDS = 400

Days = Float[Array, "days *lanes"]


class Market(NamedTuple):
    """A day takes all its demand at prices up to `full_price`, and `slope` less for each unit more.

    Attributes:
        ceiling: the price at which any amount can be bought on the first day.
    """

    demand: Days
    production: Days
    full_price: Days
    slope: Days
    ceiling: Float[Array, "*lanes"]

    def shortfall(self, price: Array) -> Days:
        """What a day would go without, were it not bound to lie between nothing and its demand."""
        return (price - self.full_price) * self.slope

    def releases(self, price: Array) -> Days:
        return self.demand - jnp.clip(self.shortfall(price), 0, self.demand)

    def responds(self, price: Array) -> Bool[Array, "days *lanes"]:
        shortfall = self.shortfall(price)
        return (shortfall > 0) & (shortfall < self.demand)


class _Search(NamedTuple):
    """Each day's bracket, and on the last day of each run, the run's next trial.

    Days are in one run if they share `high`. A run is settled once its trial is `high`.
    """

    low: Days
    high: Days
    trial: Days
    rounds: Array


@in_lanes
def clearing_prices(market: Market) -> Days:
    """The lowest prices at which no day overdraws the stock."""
    eps = jnp.finfo(market.demand.dtype).eps
    tolerance = 8 * eps * market.demand.sum(axis=0)

    def unsettled(search: _Search) -> Array:
        return jnp.any(search.trial < search.high) & (search.rounds < _MAX_ROUNDS)

    # The two ends of the range come first. They settle most days, and no inner trial would.
    ceiling = market.ceiling[None]
    bought = _overdrawn(market.releases(ceiling) - market.production, tolerance)
    scarce = _overdrawn(jnp.where(bought, 0, market.demand - market.production), tolerance)
    high = jnp.where(bought, ceiling, jnp.where(scarce, ceiling * (1 - eps), 0))
    low = jnp.where(bought, ceiling, 0)
    start = _Search(low, high, (low + high) / 2, jnp.zeros((), jnp.int32))
    return lax.while_loop(unsettled, lambda s: _narrow(market, tolerance, s), start).high


def run_ends(price: Days) -> Bool[Array, "days *lanes"]:
    return jnp.concatenate([price[:-1] != price[1:], jnp.ones_like(price[:1], bool)])


def _overdrawn(excess: Days, tolerance: Array) -> Bool[Array, "days *lanes"]:
    """The days up to the one on which the running excess of releases over production peaks."""

    def back(ahead: Array, today: Array) -> tuple[Array, Array]:
        ahead = today + jnp.maximum(ahead, 0)
        return ahead, ahead

    _, ahead = lax.scan(back, jnp.zeros_like(excess[0]), excess, reverse=True)
    day = lax.broadcasted_iota(jnp.int32, excess.shape, 0)
    return day < jnp.min(jnp.where(ahead > tolerance[None], len(excess), day), axis=0)[None]


def _narrow(market: Market, tolerance: Array, search: _Search) -> _Search:
    def back(later: tuple, today: tuple) -> tuple[tuple, tuple]:
        """Pass each run's trial to all its days, and find the worst overdraft still to come."""
        later_high, later_trial, ahead = later
        day, high, trial = today
        same_run = high == later_high
        trial = jnp.where(same_run, later_trial, trial)
        excess = Market(*day, market.ceiling).releases(trial) - day[1]
        ahead = excess + jnp.where(same_run, jnp.maximum(ahead, 0), 0)
        return (high, trial, ahead), (trial, ahead)

    def forth(earlier: tuple, today: tuple) -> tuple[tuple, tuple]:
        """Split each run, and add up the balance and the slope of each part."""
        earlier_high, was_above, balance, slope = earlier
        day, high, trial, ahead = today
        day = Market(*day, market.ceiling)
        same_run = high == earlier_high
        above = (ahead > tolerance) & (was_above | ~same_run)
        same_part = same_run & (above == was_above)
        balance = jnp.where(same_part, balance, 0) + day.releases(trial) - day.production
        slope = jnp.where(same_part, slope, 0) + jnp.where(day.responds(trial), day.slope, 0)
        return (high, above, balance, slope), (above, balance, slope)

    zero, days = jnp.zeros_like(tolerance), market[:4]
    _, (trial, ahead) = lax.scan(
        back, (zero - 1, zero, zero), (days, search.high, search.trial), reverse=True
    )
    _, (above, balance, slope) = lax.scan(
        forth, (zero - 1, zero > 0, zero, zero), (days, search.high, trial, ahead)
    )
    low, high = jnp.where(above, trial, search.low), jnp.where(above, search.high, trial)
    balanced = ~above & (balance >= -tolerance[None]) & (slope > 0)
    settled = (trial == search.high) | balanced | ~run_ends(high)
    # Aiming a hair above zero lands where the last day still responds: at the lowest such price.
    step = (balance - tolerance[None] / 2) / slope
    trial = _next_trial(low, high, trial, step, search.rounds)
    return _Search(low, high, jnp.where(settled, high, trial), search.rounds + 1)


def _next_trial(low: Days, high: Days, trial: Days, step: Days, rounds: Array) -> Days:
    """Newton's step if it stays in the bracket, or else its middle, or `high` if it has closed."""
    least = 2 * jnp.finfo(high.dtype).eps * high
    newton = trial + jnp.sign(step) * jnp.maximum(jnp.abs(step), least)
    # Now and then bisect anyway, since Newton can peel a long run one day at a time.
    inside = (low < newton) & (newton < high) & (rounds % 8 != 7)
    return jnp.where(high - low <= 2 * least, high, jnp.where(inside, newton, (low + high) / 2))
