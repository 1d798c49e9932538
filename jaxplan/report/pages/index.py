"""Which page each kind of result has."""

from collections.abc import Callable
from typing import Any

from jaxplan.analysis.backtest import Backtest
from jaxplan.analysis.calibrate import Calibration
from jaxplan.analysis.compare.plans import Changes
from jaxplan.analysis.compare.scenarios import Comparison
from jaxplan.analysis.plan import Plan
from jaxplan.analysis.replay import Replay
from jaxplan.analysis.seek import Seek
from jaxplan.analysis.sensitivity import Sensitivity
from jaxplan.analysis.sweep import Sweep
from jaxplan.errors import InputError
from jaxplan.report.drawing.canvas import house_style
from jaxplan.report.page import Page
from jaxplan.report.pages.backtest import backtest_page
from jaxplan.report.pages.calibration import calibration_page
from jaxplan.report.pages.comparison import comparison_page
from jaxplan.report.pages.comparison_of_plans import changes_page
from jaxplan.report.pages.plan import plan_page, seek_page
from jaxplan.report.pages.replay import replay_page
from jaxplan.report.pages.sensitivity import sensitivity_page
from jaxplan.report.pages.sweep import sweep_page

_PAGES: dict[type, Callable[[Any], Page]] = {
    Plan: plan_page,
    Seek: seek_page,
    Calibration: calibration_page,
    Comparison: comparison_page,
    Changes: changes_page,
    Sweep: sweep_page,
    Sensitivity: sensitivity_page,
    Backtest: backtest_page,
    Replay: replay_page,
}


def page_of(result: Any) -> Page:
    if type(result) not in _PAGES:
        remedy = "Pass what a verb such as plan or calibrate returned."
        raise InputError("result", f"a {type(result).__name__} has no figures", remedy)
    with house_style():
        return _PAGES[type(result)](result)
