"""One resource at the centre: demand against supply, and the stock over time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxplan.analysis.plan import Plan
from jaxplan.report.decision import rows_of
from jaxplan.report.drawing.canvas import BLUE, GREY, INK, ORANGE, from_zero, new_axes, titled
from jaxplan.report.drawing.timeline import area, dated, line, scale_with_range
from jaxplan.report.page import Block, Chart
from jaxplan.report.pages.epidemic import data_end
from jaxplan.report.pages.ranges import Ranges
from jaxplan.report.words import counted, day, units
from jaxplan.study.study import Study


def blocks(plan: Plan, name: str, ranges: Ranges) -> Iterator[Block]:
    study, daily = plan.study, rows_of(plan.supply, name).set_index("date")
    yield _supply_chart(study, name, daily, ranges.bands.get((f"{name}.demand", None)))
    yield _stock_chart(study, name, daily)


def daily_unit(study: Study, name: str) -> str:
    return "Units" if study.spec.resources[name].kind == "durable" else "Units a day"


def _supply_chart(study: Study, name: str, daily: pd.DataFrame, band: pd.DataFrame | None) -> Chart:
    demand, supply = daily["demand"], daily["supply"]
    axes = new_axes(titled(name, "demand and supply"), daily_unit(study, name))
    line(axes, demand, "Demand", INK, linewidth=1.1, zorder=3)
    line(axes, supply, "Supply", BLUE, linewidth=2.4)
    sentence = f"Demand peaks at {units(demand.max())} on {day(demand.idxmax())}"
    if short := int((demand - supply >= 0.5).sum()):
        area(axes, np.minimum(supply, demand), demand, "Unmet", ORANGE)
        sentence += f", and supply falls short on {counted(short, 'day')}"
    else:
        sentence = f"{sentence}, and is always met" if demand.any() else "There is no demand"
    reach = scale_with_range(axes, max(demand.max(), supply.max()), band)
    alternative = (
        f"Lines of daily demand for {name} and of its supply, which lies between "
        f"{units(supply.min())} and {units(supply.max())}. Any gap between them is shaded."
    )
    figure = dated(axes, study.dates, data_end(study, name))
    return Chart(f"{name}.supply", figure, f"{sentence}{reach}.", alternative)


def _stock_chart(study: Study, name: str, daily: pd.DataFrame) -> Chart:
    stock, durable = daily["stock"], study.spec.resources[name].kind == "durable"
    axes = new_axes(titled(name, "stock"), "Units" if durable else "Units left at the day's end")
    span = f"from {units(stock.iloc[0])} on the first day to {units(stock.iloc[-1])} on the last"
    sentence = f"The stock goes {span}"
    if durable:
        used = np.minimum(stock, daily["demand"])
        area(axes, 0 * stock, used, "In use", BLUE)
        area(axes, used, stock, "Idle", GREY, alpha=0.5)
        sentence += f", when {units((stock - used).iloc[-1])} stand idle"
    else:
        area(axes, 0 * stock, stock, "", BLUE, alpha=0.15)
        line(axes, stock, "In store", BLUE)
        if kept := ((stock >= 1) & (daily["demand"] - daily["supply"] >= 1)).sum():
            sentence += f"; on {counted(kept, 'day')} some is held back for later, despite shortage"
    from_zero(axes, stock.max())
    alternative = f"Area chart of the stock of {name} by day, at most {units(stock.max())}."
    figure = dated(axes, study.dates, data_end(study, name))
    return Chart(f"{name}.stock", figure, f"{sentence}.", alternative)
