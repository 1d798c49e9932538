"""The figures of a result's page, for Python."""

from typing import Any

from matplotlib.figure import Figure

from jaxplan.report.drawing.picture import picture
from jaxplan.report.pages.index import page_of


def figures(result: Any) -> dict[str, Figure]:
    """The figures on the page of a plan, or of any other result, by name and in the page's order.

    They show themselves in Jupyter, and pyplot does not hold them, so they need no closing.
    """
    return {chart.name: picture(chart.figure) for chart in page_of(result).charts()}
