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

from jaxplan.arrays import divide, largest, total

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

    Days are in one run if they share `high`, and a run is settled once its trial is `high`. Only
    the days from `first` up to `stop` are unsettled in any lane, and a round visits no others.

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
    bought = _overdrawn(market.excess(ceiling), tolerance)
    scarce = _overdrawn(jnp.where(bought, 0, market.demand - market.production), tolerance)
    # No run is dearer than its dearest day would be if it had only its own production.
    alone = market.full_price + divide(market.demand - market.production, market.slope)
    dearest = jnp.minimum(
        largest(jnp.where(scarce & ~bought, alone, 0)) * (1 + 1e-3), ceiling * (1 - eps)
    )
    high = jnp.where(bought, ceiling, jnp.where(scarce, dearest, 0))
    low = jnp.where(bought, ceiling, 0)
    counters = jnp.array([0, len(high), 0], jnp.int32)
    return lax.while_loop(
        lambda search: (search.first < search.stop) & (search.rounds < _MAX_ROUNDS),
        lambda search: _split_runs(market, tolerance, _try_prices(market, search)),
        _Search(low, high, (low + high) / 2, low, *counters),
    ).high


def _overdrawn(excess: Days, tolerance: Array) -> Bool[Array, "days *lanes"]:
    """The days up to the one on which the running excess of releases over production peaks."""

    def back(later: tuple, today: tuple) -> tuple[tuple, None]:
        (ahead, count), (day, excess) = later, today
        ahead = excess + jnp.maximum(ahead, 0)
        return (ahead, jnp.where(ahead > tolerance, count, day)), None

    zero, days = jnp.zeros_like(tolerance), jnp.arange(len(excess), dtype=excess.dtype)
    (_, count), _ = lax.scan(back, (zero, zero + len(days)), (days, excess), reverse=True)
    return lax.broadcasted_iota(excess.dtype, excess.shape, 0) < count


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
    first, stop = span[0].min().astype(jnp.int32), span[1].max().astype(jnp.int32)
    return search._replace(trial=trial, ahead=ahead, first=first, stop=stop)


def _split_runs(market: Market, tolerance: Array, search: _Search) -> _Search:
    """Going forward, split each run at its trial, and find each part's next one from its totals."""

    def forth(day: Array, state: tuple) -> tuple:
        (earlier_run, earlier_part, balance, slope), lows, highs, trials = state
        today = market.on(day)
        low, run, trial, ahead = (_row(daily, day) for daily in search[:4])
        above = (ahead > tolerance) & ((run != earlier_run) | (earlier_part == run))
        low, high = jnp.where(above, trial, low), jnp.where(above, run, trial)
        balance = jnp.where(high == earlier_part, balance, 0) + today.excess(trial)
        slope = jnp.where(high == earlier_part, slope, 0) + today.response(trial)
        settled = (trial == run) | ((high == trial) & (balance >= -tolerance) & (slope > 0))
        # Aiming a hair above zero lands where a day still responds: at the lowest such price.
        step = (balance - tolerance / 2) / slope
        trial = jnp.where(settled, high, _next_trial(low, high, trial, step, search.rounds))
        found = _put(lows, day, low), _put(highs, day, high), _put(trials, day, trial)
        return (run, high, balance, slope), *found

    zero = jnp.zeros_like(tolerance)
    start = (zero - 1, zero - 1, zero, zero), *search[:3]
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
