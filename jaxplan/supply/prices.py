"""The prices that ration a single-use stock over time.

A day takes less as its price rises. Stock can be saved for later but not borrowed, so prices never
rise from one day to the next, and they fall only after a day that ends with no stock. Days that
share a price form a run.

All runs are searched at once. At a trial price, the days of a run that must be priced higher are
the prefix that overdraws production most. So each round splits a run in two, narrows the bracket of
each part, and gives each a new trial by a Newton step on its balance. If a part's days, each living
on its own production, would have prices that never rise, then those are its prices.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxplan.arrays import divide, largest, total

_MAX_ROUNDS = 400
_EACH_ALONE = jnp.inf  # In place of a trial. It is above any price, so the run counts as settled.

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

    def excess(self, price: Array) -> Days:
        return self.releases(price) - self.production

    def response(self, price: Array) -> Days:
        """The slope on the days that take some of their demand but not all, and zero on others."""
        shortfall = self.shortfall(price)
        return jnp.where((shortfall > 0) & (shortfall < self.demand), self.slope, 0)

    def on(self, day: Array) -> "Market":
        return Market._make([*(_row(daily, day) for daily in self[:4]), self.ceiling])


class _Search(NamedTuple):
    """Each day's bracket, and its run's trial price.

    Days are in one run if they share `high`, and a run is settled once its trial reaches it.
    Only the days from `first` up to `stop` are unsettled in any lane, and a round visits no other.

    Attributes:
        ahead: the worst overdraft from each day on, within its run and at its trial.
    """

    low: Days
    high: Days
    trial: Days
    ahead: Days
    first: Array
    stop: Array
    rounds: Array


def clearing_prices(market: Market) -> Days:
    """The lowest prices at which no day overdraws the stock."""
    eps = jnp.finfo(market.demand.dtype).eps
    tolerance = 8 * eps * total(market.demand)

    # The two ends of the range come first. They settle most days, and no inner trial would.
    ceiling = market.ceiling
    day = lax.broadcasted_iota(ceiling.dtype, market.demand.shape, 0)
    first = _overdrawn(market.excess(ceiling), tolerance)
    stop = _overdrawn(jnp.where(day < first, 0, market.demand - market.production), tolerance)
    bought, scarce = day < first, day < stop
    # No run is dearer than its dearest day would be alone.
    alone = _alone(market, tolerance)
    dearest = largest(jnp.where(scarce & ~bought, alone, 0)) * (1 + 1e-3)
    high = jnp.where(scarce, jnp.minimum(dearest, ceiling * (1 - eps)), 0)
    low, high = jnp.where(bought, ceiling, 0), jnp.where(bought, ceiling, high)
    rise = alone - jnp.concatenate([alone[:1], alone[:-1]])
    found = lax.while_loop(
        lambda search: (search.first < search.stop) & (search.rounds < _MAX_ROUNDS),
        lambda search: _split_runs(market, tolerance, rise, _try_prices(market, search)),
        _Search(low, high, (low + high) / 2, low, *_span(first, stop), jnp.int32(0)),
    )
    return jnp.where(found.trial > found.high, jnp.clip(alone, found.low, found.high), found.high)


def _alone(market: Market, tolerance: Array) -> Days:
    """The lowest price at which each day would live on its own production, rounded up."""
    lack = market.demand - market.production - tolerance / 2
    price = market.full_price + divide(lack, market.slope)
    return jnp.where(lack > 0, price * (1 + 2 * jnp.finfo(price.dtype).eps), 0)


def _overdrawn(excess: Days, tolerance: Array) -> Float[Array, "*lanes"]:
    """The number of days until the running excess of releases over production peaks."""

    def back(later: tuple, today: tuple) -> tuple[tuple, None]:
        (ahead, count), (day, excess) = later, today
        ahead = excess + jnp.maximum(ahead, 0)
        return (ahead, jnp.where(ahead > tolerance, count, day)), None

    zero, days = jnp.zeros_like(tolerance), jnp.arange(len(excess), dtype=excess.dtype)
    (_, count), _ = lax.scan(back, (zero, zero + len(days)), (days, excess), reverse=True)
    return count


def _span(first: Array, stop: Array) -> tuple[Array, Array]:
    """The days that cover every lane's own, if it has any."""
    first = jnp.where(first < stop, first, stop.max())
    return first.min().astype(jnp.int32), stop.max().astype(jnp.int32)


def _try_prices(market: Market, search: _Search) -> _Search:
    """Going back in time, pass the trial on each run's last day to all of its days."""

    def back(count: Array, state: tuple) -> tuple:
        (later_high, later_trial, ahead), (first, stop), trials, aheads = state
        day = search.stop - 1 - count
        today, high = market.on(day), _row(search.high, day)
        trial = jnp.where(high == later_high, later_trial, _row(search.trial, day))
        ahead = jnp.where(high == later_high, jnp.maximum(ahead, 0), 0) + today.excess(trial)
        open_ = trial < high
        span = jnp.where(open_, day, first), jnp.where(open_, jnp.maximum(stop, day + 1), stop)
        return (high, trial, ahead), span, _put(trials, day, trial), _put(aheads, day, ahead)

    zero = jnp.zeros_like(market.ceiling)
    start = (zero - 1, zero, zero), (zero + search.stop, zero), search.trial, search.ahead
    _, span, trial, ahead = lax.fori_loop(0, search.stop - search.first, back, start)
    first, stop = _span(*span)
    return search._replace(trial=trial, ahead=ahead, first=first, stop=stop)


def _split_runs(market: Market, tolerance: Array, rise: Days, search: _Search) -> _Search:
    """Going forward, split each run at its trial, and find each part's next one from its totals."""

    def forth(day: Array, state: tuple) -> tuple:
        (earlier_run, earlier_part, balance, slope, rose), lows, highs, trials = state
        today = market.on(day)
        low, run, trial, ahead = (_row(daily, day) for daily in search[:4])
        above = (ahead > tolerance) & ((run != earlier_run) | (earlier_part == run))
        low, high = jnp.where(above, trial, low), jnp.where(above, run, jnp.minimum(trial, run))
        balance = jnp.where(high == earlier_part, balance, 0) + today.excess(trial)
        slope = jnp.where(high == earlier_part, slope, 0) + today.response(trial)
        rose = jnp.where(high == earlier_part, jnp.maximum(rose, _row(rise, day)), 0)
        balanced = (high == trial) & (balance >= -tolerance) & (slope > 0)
        # Aiming a hair above zero lands where a day still responds: at the lowest such price.
        step = (balance - tolerance / 2) / slope
        proposal = jnp.where(balanced, high, _next_trial(low, high, trial, step, search.rounds))
        trial = jnp.where(trial >= run, trial, jnp.where(rose > 0, proposal, _EACH_ALONE))
        found = _put(lows, day, low), _put(highs, day, high), _put(trials, day, trial)
        return (run, high, balance, slope, rose), *found

    zero = jnp.zeros_like(tolerance)
    start = (zero - 1, zero - 1, zero, zero, zero), *search[:3]
    _, low, high, trial = lax.fori_loop(search.first, search.stop, forth, start)
    return search._replace(low=low, high=high, trial=trial, rounds=search.rounds + 1)


def _next_trial(low: Days, high: Days, trial: Days, step: Days, rounds: Array) -> Days:
    """Newton's step if it stays in the bracket, or else its middle, or `high` if it has closed."""
    least = 2 * jnp.finfo(high.dtype).eps * high
    newton = trial + jnp.sign(step) * jnp.maximum(jnp.abs(step), least)
    # Now and then bisect anyway, since Newton can peel a long run one day at a time.
    inside = (low < newton) & (newton < high) & (rounds % 8 != 7)
    return jnp.where(high - low <= 2 * least, high, jnp.where(inside, newton, (low + high) / 2))


def _row(daily: Days, day: Array) -> Array:
    return lax.dynamic_index_in_dim(daily, day, keepdims=False, allow_negative_indices=False)


def _put(daily: Days, day: Array, row: Array) -> Days:
    return lax.dynamic_update_index_in_dim(daily, row, day, 0, allow_negative_indices=False)
