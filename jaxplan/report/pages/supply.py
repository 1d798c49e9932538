"""One resource at the centre: demand against supply, and the stock over time."""

from collections.abc import Iterator

import numpy as np

from jaxplan.report.decision import HALF_UNIT, Decision
from jaxplan.report.drawing.canvas import BLUE, GREY, INK, ORANGE, from_zero, new_axes, titled
from jaxplan.report.drawing.timeline import area, dated, line, scale_with_range
from jaxplan.report.page import Chart
from jaxplan.report.pages.epidemic import data_end
from jaxplan.report.pages.ranges import Ranges
from jaxplan.report.words import counted, day, units
from jaxplan.study.study import Study


def daily_unit(study: Study, name: str) -> str:
    return "Units" if study.spec.resources[name].kind == "durable" else "Units a day"


def supply_chart(each: Decision, ranges: Ranges) -> Chart:
    study, name, band = each.study, each.name, ranges.bands.get((f"{each.name}.demand", None))
    demand, supply, unmet = (each.daily[column] for column in ("demand", "supply", "unmet"))
    axes = new_axes(titled(each.label, "demand and supply"), daily_unit(study, name))
    line(axes, demand, "Demand", INK, linewidth=1.1, zorder=3)
    line(axes, supply, "Supply", BLUE, linewidth=2.4)
    sentence = f"Demand peaks at {units(demand.max())} on {day(demand.idxmax())}"
    if short := int((unmet >= HALF_UNIT).sum()):
        area(axes, demand - unmet, demand, "Unmet", ORANGE)
        sentence += f", and supply falls short on {counted(short, 'day')}"
        if (unmet - (demand - supply).clip(lower=0)).max() >= HALF_UNIT:
            sentence += ", while other regions keep idle units that they may not lend"
    elif each.lost_on_road:
        sentence += ", and instant transport would always meet it"
    else:
        sentence = f"{sentence}, and is always met" if demand.any() else "There is no demand"
    reach = scale_with_range(axes, max(demand.max(), supply.max()), band)
    alternative = (
        f"Lines of daily demand for {each.label} and of its supply, which lies between "
        f"{units(supply.min())} and {units(supply.max())}. Any gap between them is shaded."
    )
    figure = dated(axes, study.dates, data_end(study, name))
    return Chart(f"{name}.supply", figure, f"{sentence}{reach}.", alternative)


def stock_charts(each: Decision) -> Iterator[Chart]:
    study, name, daily, durable = each.study, each.name, each.daily, each.durable
    if (stock := daily["stock"]).max() < HALF_UNIT:
        return
    axes = new_axes(
        titled(each.label, "stock"), "Units" if durable else "Units left at the day's end"
    )
    span = f"from {units(stock.iloc[0])} on the first day to {units(stock.iloc[-1])} on the last"
    sentence = f"The stock goes {span}"
    if durable:
        used = np.minimum(stock, daily["demand"] - daily["unmet"])
        area(axes, 0 * stock, used, "In use", BLUE)
        area(axes, used, stock, "Idle", GREY, alpha=0.5)
        sentence += f", when {units((stock - used).iloc[-1])} stand idle"
    else:
        area(axes, 0 * stock, stock, "", BLUE, alpha=0.15)
        line(axes, stock, "In store", BLUE)
        if kept := ((stock >= 1) & (daily["unmet"] >= 1)).sum():
            sentence += f"; on {counted(kept, 'day')} some is held back, despite shortage"
    from_zero(axes, stock.max())
    alternative = f"Area chart of the stock of {each.label} by day, at most {units(stock.max())}."
    figure = dated(axes, study.dates, data_end(study, name))
    yield Chart(f"{name}.stock", figure, f"{sentence}.", alternative)
