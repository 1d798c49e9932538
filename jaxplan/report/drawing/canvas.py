"""The frame that every figure shares.

Margins are set in inches by hand: a layout engine draws each figure twice, and a page has dozens.
"""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from jaxplan.report.words import brief, clipped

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

# At this width, 10.5 points come to 11 pixels on a 390-pixel phone.
WIDTH, FONT, LINE_CHARACTERS = 4.7, 10.5, 54
_TOP, _RIGHT, _LEGEND_ROW = 0.62, 0.2, 0.22
_STYLE = {
    "font.size": FONT,
    "text.color": INK,
    "text.parse_math": False,
    "lines.linewidth": 1.7,
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxplan",
}


class Picture(Figure):
    """Jupyter shows a plain `Figure` only once pyplot has set up a backend."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        with house_style():
            self.savefig(image, format="png", dpi=200)
        return image.getvalue(), {"width": round(100 * self.get_figwidth())}


@contextmanager
def house_style() -> Iterator[None]:
    """Our settings in place of the user's, which come back afterwards."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the text, in fonts that cover more scripts than matplotlib's does.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def titled(subject: str, topic: str) -> str:
    """A title that fits, however long the user's name for its subject."""
    return f"{clipped(subject, max(42 - len(topic), 11))}: {topic}"


def new_axes(
    title: str, unit: str, *, across: str = "", height: float = 1.9, left: float = 0.58
) -> Axes:
    """One panel of that height, with its `unit` above it and the label `across` below it."""
    bottom = 0.55 if across else 0.32
    total = _TOP + height + bottom
    figure = Picture(figsize=(WIDTH, total), facecolor="white")
    box = (left / WIDTH, bottom / total, 1 - (left + _RIGHT) / WIDTH, height / total)
    axes = figure.add_axes(box)
    heading = {"fontsize": FONT + 1.5, "fontweight": "bold"}
    for text, drop, style in ((title, 0.2, heading), (unit, 0.42, {"color": QUIET})):
        corner = offset_copy(figure.transFigure, figure, x=0.01, y=-drop)
        figure.text(0, 1, clipped(text, LINE_CHARACTERS + 4), transform=corner, **style)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(QUIET)
    axes.tick_params(colors=QUIET, labelsize=FONT, left=False)
    axes.grid(axis="y", color=RULE)
    axes.set_axisbelow(True)
    axes.set_xlabel(clipped(across, LINE_CHARACTERS - 4), color=QUIET)
    number_axis(axes.xaxis)
    number_axis(axes.yaxis)
    return axes


def number_axis(axis: Axis) -> None:
    def label(value: float, _: int) -> str:
        ticks = axis.get_majorticklocs()
        short = [brief(tick, above=1e3) for tick in ticks]
        # Over a narrow range, three digits would give two ticks the same label.
        return brief(value, above=1e3) if len(set(short)) == len(short) else f"{value:.6g}"

    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(label))


def series_style(index: int) -> dict[str, Any]:
    """A colour and a marker, so that lines stay apart in grey print too."""
    colors = (BLUE, ORANGE, GREEN, PINK, QUIET, SKY, RED)
    return {"color": colors[index], "marker": "osD^vPX"[index], "markersize": 4.5}


def from_zero(axes: Axes, top: float) -> None:
    axes.set_ylim(0, 1.06 * top if top > 0 else 1)


def finished(axes: Axes) -> Figure:
    """The figure, made taller by a legend of whatever was drawn with a label."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return figure
    columns = max(min(LINE_CHARACTERS // (max(map(len, labels)) + 4), len(labels)), 1)
    room, before = _LEGEND_ROW * math.ceil(len(labels) / columns) + 0.05, figure.get_figheight()
    figure.set_figheight(after := before + room)
    x, y, width, height = axes.get_position().bounds
    axes.set_position((x, (y * before + room) / after, width, height * before / after))
    spacing = {"handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1, "labelspacing": 0.4}
    edges = {"frameon": False, "borderpad": 0.1, "borderaxespad": 0.1}
    figure.legend(handles, labels, loc="lower left", ncols=columns, **spacing, **edges)
    return figure


def legend_label(name: str) -> str:
    """Matplotlib hides a label that starts with an underscore."""
    return f"{' ' if name.startswith('_') else ''}{clipped(name, 23)}"
