"""The four things that a figure is made of.

Coordinates are the data's, except that those named in `relative` run from 0 to 1 across the panel.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Mark:
    """A mark with a `label` is in the legend. A higher `zorder` is drawn later."""

    label: str = ""
    zorder: float = 1
    relative: Literal["", "x", "y", "xy"] = ""
    clip_on: bool = True


@dataclass(frozen=True)
class Line(Mark):
    """A line that breaks at NaN, markers, or both. The styles have matplotlib's names and units.

    Attributes:
        mfc, mec: the markers' face and edge, if they differ from `color`.
        markevery: the first marker's place and the gap to the next, as shares of the line.
    """

    x: np.ndarray
    y: np.ndarray
    color: str
    linewidth: float = 1.7
    linestyle: str = "-"
    marker: str = ""
    markersize: float = 6
    mfc: str | None = None
    mec: str | None = None
    markevery: tuple[float, float] | None = None

    def marked(self) -> np.ndarray:
        """The indices of the points that carry a marker."""
        if self.markevery is None:
            return np.arange(len(self.x))
        first, gap = self.markevery
        return np.unique((np.arange(first, 1, gap) * len(self.x)).astype(int))


@dataclass(frozen=True)
class Area(Mark):
    x: np.ndarray
    low: np.ndarray
    high: np.ndarray
    color: str
    alpha: float = 1


@dataclass(frozen=True)
class Boxes(Mark):
    """`edges` has a row for each box: its left, right, bottom and top."""

    edges: np.ndarray
    colors: Sequence[str]


@dataclass(frozen=True)
class Words(Mark):
    """One line of text, which stands on `y`."""

    x: float
    y: float
    text: str
    color: str
    align: Literal["left", "center", "right"] = "left"
    bold: bool = False
    clip_on: bool = field(default=False, kw_only=True)
