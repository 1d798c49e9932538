"""The futures of demand, what a schedule leaves unmet in them, and the few that stand for many."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# The edges of the slices of probability. They are finer at the top, where a spare unit is decided.
_EDGES = np.array([0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.91, 0.97, 1])
_EXACT_FUTURES, _EXACT_CELLS = 64, 20_000


class Outlook(NamedTuple):
    demand: Float[np.ndarray, "futures days regions"]
    probability: Float[np.ndarray, " futures"]

    @classmethod
    def certain(cls, demand: Float[np.ndarray, "days regions"]) -> "Outlook":
        return cls(demand[None], np.ones(1))

    def over(self, days: slice) -> "Outlook":
        return Outlook(self.demand[:, days], self.probability)

    def mean(self) -> Float[np.ndarray, "days regions"]:
        return np.tensordot(self.probability, self.demand, 1)

    def unmet(self, supplied: Float[np.ndarray, "days regions"], *, durable: bool) -> float:
        """Expected unmet demand. A single-use resource lacks the most that it ever falls behind."""
        if durable:
            each = np.maximum(self.demand - supplied, 0).sum(axis=(1, 2))
        else:
            each = np.maximum(self.demand.cumsum(axis=1) - supplied, 0).max(axis=1).sum(axis=1)
        return float(self.probability @ each)

    @property
    def is_small(self) -> bool:
        """Whether a programme can hold every future."""
        futures = len(self.probability)
        fits = futures <= _EXACT_FUTURES and self.demand.size <= _EXACT_CELLS
        return fits or futures < len(_EDGES)

    def sliced(self, *, durable: bool) -> "Outlook":
        """A few futures, from low to high: each region's mean demand within a slice of its range.

        A region's shortage depends on its own demand alone, so regions need not be kept together.
        For a single-use resource the range is that of the demand so far.
        """
        demand = self.demand if durable else self.demand.cumsum(axis=1)
        means = np.stack([_slice_means(day, self.probability) for day in demand.swapaxes(0, 1)], 1)
        means = means if durable else np.diff(means, axis=1, prepend=0)
        return Outlook(np.maximum(means, 0), np.diff(_EDGES))


def _slice_means(
    demand: Float[np.ndarray, "futures regions"], probability: Float[np.ndarray, " futures"]
) -> Float[np.ndarray, "slices regions"]:
    order = np.argsort(demand, axis=0)
    ordered, upto = np.take_along_axis(demand, order, axis=0), probability[order].cumsum(axis=0)
    below = [(np.diff(upto.clip(max=edge), axis=0, prepend=0) * ordered).sum(0) for edge in _EDGES]
    return np.diff(below, axis=0) / np.diff(_EDGES)[:, None]
