"""The page of each kind of result."""

from collections.abc import Callable
from typing import Any

from jaxplan.analysis.plan import Plan
from jaxplan.analysis.seek import Seek
from jaxplan.errors import InputError
from jaxplan.report.drawing.canvas import house_style
from jaxplan.report.page import Page
from jaxplan.report.pages.plan import plan_page, seek_page

_PAGES: dict[type, Callable[[Any], Page]] = {
    Plan: plan_page,
    Seek: seek_page,
}


def page_of(result: Any) -> Page:
    if type(result) not in _PAGES:
        remedy = "Pass what a verb such as plan or calibrate returned."
        raise InputError("result", f"a {type(result).__name__} has no figures", remedy)
    with house_style():
        return _PAGES[type(result)](result)
