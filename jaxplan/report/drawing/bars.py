"""Labelled bars. Each label stands above its bar, where a long name has the whole width."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxplan.report.drawing.canvas import BLUE, LINE_CHARACTERS, ORANGE, QUIET, new_axes
from jaxplan.report.words import clipped


def bars(
    title: str,
    unit: str,
    labels: Sequence[str],
    values: ArrayLike,
    texts: Sequence[str],
    colors: Sequence[str] | None = None,
) -> Axes:
    """Bars from zero, each with its value in words at the right of its label."""
    values, rows = np.nan_to_num(np.asarray(values, float)), np.arange(len(labels))
    axes = new_axes(title, unit, height=max(0.42 * len(labels), 0.6), left=0.12)
    axes.barh(rows, values, 0.34, color=colors or [BLUE if v >= 0 else ORANGE for v in values])
    across = axes.get_yaxis_transform()
    for row, label, text in zip(rows, labels, texts, strict=True):
        label = clipped(label, LINE_CHARACTERS - 2 - len(text))
        axes.text(0, row - 0.28, label, transform=across)
        axes.text(1, row - 0.28, text, transform=across, ha="right", fontweight="bold")
    axes.vlines(0 * rows, rows - 0.22, rows + 0.22, color=QUIET, lw=1, clip_on=False)
    low, high = min(values.min(), 0), max(values.max(), 0)
    axes.set(xlim=(low, high if high > low else 1), ylim=(len(labels) - 0.55, -0.6), yticks=[])
    return axes


def described(labels: Sequence[str], texts: Sequence[str]) -> str:
    pairs = "; ".join(f"{label}, {text}" for label, text in zip(labels, texts, strict=True))
    return f"Bar chart: {pairs}."
