"""How much of a single-use stock each day takes at a price."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Days = Float[Array, "days *lanes"]
Lanes = Float[Array, "*lanes"]


class Market(NamedTuple):
    """A day takes all its demand at prices up to `full_price`, and `slope` less for each unit more.

    Attributes:
        ceiling: the price at which any amount can be bought on the first day.
    """

    demand: Days
    production: Days
    full_price: Days
    slope: Days
    ceiling: Lanes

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
        return self._replace(
            demand=row_of(self.demand, day),
            production=row_of(self.production, day),
            full_price=row_of(self.full_price, day),
            slope=row_of(self.slope, day),
        )


def row_of(daily: Days, day: Array) -> Array:
    return lax.dynamic_index_in_dim(daily, day, keepdims=False, allow_negative_indices=False)
