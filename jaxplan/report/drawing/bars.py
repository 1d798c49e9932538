"""Labelled bars. Each label stands above its bar, where a long name has the whole width."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxplan.report.drawing.axis import Axis
from jaxplan.report.drawing.canvas import BLUE, INK, ORANGE, QUIET, new_axes
from jaxplan.report.drawing.marks import Boxes, Words
from jaxplan.report.drawing.panel import LINE_CHARACTERS, Panel
from jaxplan.report.words import clipped


def bars(
    title: str,
    unit: str,
    labels: Sequence[str],
    values: ArrayLike,
    texts: Sequence[str],
    colors: Sequence[str] | None = None,
) -> Panel:
    """Bars from zero, each with its value in words at the right of its label."""
    values, rows = np.nan_to_num(np.asarray(values, float)), np.arange(len(labels))
    axes = new_axes(title, unit, height=max(0.42 * len(labels), 0.6), left=0.12)
    edges = np.c_[0 * values, values, rows - 0.17, rows + 0.17]
    axes.marks.append(Boxes(edges, colors or [BLUE if v >= 0 else ORANGE for v in values]))
    for row, label, text in zip(rows, labels, texts, strict=True):
        label = clipped(label, LINE_CHARACTERS - 2 - len(text))
        axes.marks.append(Words(0, row - 0.28, label, INK, relative="x"))
        axes.marks.append(Words(1, row - 0.28, text, INK, "right", bold=True, relative="x"))
    axes.vlines(0 * rows, rows - 0.22, rows + 0.22, color=QUIET, lw=1, clip_on=False)
    low, high = min(values.min(), 0), max(values.max(), 0)
    axes.set_xlim(low, high if high > low else 1)
    axes.yaxis = Axis(len(labels) - 0.55, -0.6, ticks=[])
    return axes


def described(labels: Sequence[str], texts: Sequence[str]) -> str:
    pairs = "; ".join(f"{label}, {text}" for label, text in zip(labels, texts, strict=True))
    return f"Bar chart: {pairs}."
