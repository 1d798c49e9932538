"""Draw docs/img/plan.png: two figures from the built-in example's page, side by side."""

from pathlib import Path

import matplotlib.image
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import jaxplan

TARGET = Path(__file__).parents[1] / "docs" / "img" / "plan.png"
SHOWN = ("ventilators.supply", "ventilators.allocation")
DPI, MARGIN = 180, 30


def pixels(figure: Figure) -> np.ndarray:
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def main() -> None:
    figures = jaxplan.figures(jaxplan.plan(jaxplan.example_study()))
    panels = [pixels(figures[name]) for name in SHOWN]
    height = max(map(len, panels)) + MARGIN
    framed = [
        np.pad(
            panel, ((MARGIN, height - len(panel)), (MARGIN, MARGIN), (0, 0)), constant_values=255
        )
        for panel in panels
    ]
    matplotlib.image.imsave(TARGET, np.hstack(framed), pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main()
