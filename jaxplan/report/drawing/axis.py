"""One direction of a panel: its limits, and the ticks between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxplan.report.words import brief

_MOST_STEPS, _MARGIN = 5, 0.05


@dataclass
class Axis:
    """Limits and ticks that are None follow from what is drawn."""

    low: float | None = None
    high: float | None = None
    log: bool = False
    ticks: Sequence[float] | None = None
    labels: Sequence[str] | None = None

    def settle(self, values: np.ndarray) -> None:
        """Fix any limit that is still open, so that it holds these values."""
        values = self._even(values[np.isfinite(values)])
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        margin = _MARGIN * (high - low or abs(high) or 1)
        ends = np.array([low - margin, high + margin])
        low, high = 10**ends if self.log else ends
        self.low = low if self.low is None else self.low
        self.high = high if self.high is None else self.high

    def share(self, values: ArrayLike) -> np.ndarray:
        """How far along it the values lie, from 0 to 1."""
        low, high = self._even(np.array([self.low, self.high], float))
        return (self._even(np.asarray(values, float)) - low) / (high - low)

    def labelled_ticks(self) -> tuple[Sequence[float], Sequence[str]]:
        ticks = self._round_ticks() if self.ticks is None else self.ticks
        return ticks, number_labels(ticks) if self.labels is None else self.labels

    def _even(self, values: np.ndarray) -> np.ndarray:
        return np.log10(values) if self.log else values

    def _round_ticks(self) -> list[float]:
        low, high = np.sort(self._even(np.array([self.low, self.high], float)))
        least = (high - low) / _MOST_STEPS
        power = 10.0 ** math.floor(math.log10(least))
        step = next(size * power for size in (1, 2, 5, 10) if size * power >= least * (1 - 1e-9))
        step = max(step, 1) if self.log else step
        counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        return [10.0 ** (count * step) if self.log else count * step for count in counts]


def number_labels(ticks: Sequence[float]) -> list[str]:
    short = [brief(tick, above=1e3) for tick in ticks]
    # Over a narrow range, three digits would give two ticks the same label.
    return short if len(set(short)) == len(short) else [f"{tick:.6g}" for tick in ticks]
