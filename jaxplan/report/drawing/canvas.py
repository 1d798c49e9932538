"""The colours and the frame that every figure shares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxplan.report.drawing.panel import LINE_CHARACTERS, Panel
from jaxplan.report.words import clipped

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, ORANGE, GREEN, RED, SKY, PINK = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#56b4e9",
    "#cc79a7",
)
INK, QUIET, GREY, RULE = "#1d2733", "#55616e", "#aab3bc", "#e6e9ed"

# From shares between 0 and 1, to a row of red, green and blue for each.
Ramp = Callable[[np.ndarray], np.ndarray]


def ramp(*colors: str) -> Ramp:
    """A scale that passes evenly through these colours."""
    channels = np.array([list(bytes.fromhex(color[1:])) for color in colors]).T / 255
    stops = np.linspace(0, 1, len(colors))
    return lambda shares: np.stack([np.interp(shares, stops, each) for each in channels], axis=-1)


def titled(subject: str, topic: str) -> str:
    """A title that fits, however long the user's name for its subject."""
    return f"{clipped(subject, max(42 - len(topic), 11))}: {topic}"


def new_axes(
    title: str, unit: str, *, across: str = "", height: float = 1.9, left: float = 0.58
) -> Panel:
    """One panel of that height in inches, with its `unit` above it and `across` below it."""
    title, unit = (clipped(text, LINE_CHARACTERS + 4) for text in (title, unit))
    return Panel(title, unit, clipped(across, LINE_CHARACTERS - 4), height, left)


def series_style(index: int) -> dict[str, Any]:
    """A colour and a marker, so that lines stay apart in grey print too."""
    colors = (BLUE, ORANGE, GREEN, PINK, QUIET, SKY, RED)
    return {"color": colors[index], "marker": "osD^vPX"[index], "markersize": 4.5}


def from_zero(axes: Panel, top: float) -> None:
    axes.set_ylim(0, 1.06 * top if top > 0 else 1)


def finished(axes: Panel) -> Panel:
    axes.settle()
    return axes


def legend_label(name: str) -> str:
    return clipped(name, 23)
