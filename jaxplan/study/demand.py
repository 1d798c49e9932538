"""A user's own forecast of a resource's demand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True, eq=False)
class Demand:
    """A forecast over the horizon.

    Attributes:
        central: the forecast, or the mean of its draws by their probabilities, or its median.
        regional: the draws, where the file has some.
        probability: of each draw. None means that they are equally likely.
        levels: where the draws are quantiles, the level of each.
    """

    central: Float[np.ndarray, "days regions"]
    regional: Float[np.ndarray, "draws days regions"] | None = None
    probability: Float[np.ndarray, " draws"] | None = None
    levels: Float[np.ndarray, " draws"] | None = None

    @cached_property
    def draws(self) -> Float[np.ndarray, "draws days"] | None:
        """Each draw summed over regions."""
        if self.regional is None:
            return None
        # Stored sweeps digest these sums, and the order of the terms decides their last bits.
        return np.ascontiguousarray(np.moveaxis(self.regional, 0, -1)).sum(axis=1).T
