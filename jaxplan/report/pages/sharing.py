"""One resource among the regions: who gets what, who goes short, and what moves next."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

from jaxplan.analysis.plan import Plan
from jaxplan.report.decision import rows_of
from jaxplan.report.drawing import canvas
from jaxplan.report.drawing.canvas import from_zero, legend_label, new_axes, titled
from jaxplan.report.drawing.timeline import area, dated, heat_map
from jaxplan.report.page import Block, Chart, Table
from jaxplan.report.pages.epidemic import by_region, data_end
from jaxplan.report.pages.supply import daily_unit
from jaxplan.report.words import counted, day, percent, summed_unit, units, whole
from jaxplan.study.study import Study

_COLORS = (canvas.BLUE, canvas.ORANGE, canvas.GREEN, canvas.SKY, canvas.RED)
_MOST_ROWS = 10


def blocks(plan: Plan, name: str) -> Iterator[Block]:
    study, columns = plan.study, ["demand", "allocated", "shortage"]
    rows = plan.allocation.loc[plan.allocation["resource"] == name, columns]
    demand, allocated, shortage = (by_region(study, rows[column]) for column in columns)
    if len(study.regions) > 1 and demand.any(axis=None):
        yield _allocation_chart(study, name, demand, allocated)
        if shortage.sum().max() >= 0.5:
            yield _shortage_chart(study, name, demand, shortage)
        yield _regions_table(study, name, demand, allocated, shortage)
    yield _shipments_table(plan, name)


def left_without(plan: Plan) -> Iterator[str]:
    """An optimal split can give a region nothing. Nobody should sign that unawares."""
    rows = plan.allocation
    rows = rows[(rows["demand"] >= 1) & (rows["allocated"] < 1e-6)]
    supplied = plan.supply.loc[plan.supply["supply"] >= 1, ["date", "resource"]]
    days = rows.merge(supplied).groupby(["resource", "region"]).size()
    if len(days):
        name, region = days.idxmax()
        yield (
            f"On some days a region in need gets nothing while others are supplied: {region} has "
            f"no {name} on {counted(days.max(), 'day')}. A guaranteed share (min_share) prevents "
            "that."
        )


def _allocation_chart(
    study: Study, name: str, demand: pd.DataFrame, allocated: pd.DataFrame
) -> Chart:
    used = allocated.clip(upper=demand.to_numpy())
    totals = used.sum().nlargest(len(_COLORS))
    # In the study's order, so that a few regions keep their colours from one resource to the next.
    drawn = zip(used.columns[used.columns.isin(totals.index)], _COLORS, strict=False)
    layers = [(legend_label(region), used[region], color) for region, color in drawn]
    if others := len(study.regions) - len(totals):
        rest = used.drop(columns=totals.index).sum(axis=1)
        layers.append((counted(others, "other"), rest, canvas.GREY))
    axes = new_axes(titled(name, "who gets what"), f"{daily_unit(study, name)}, put to use")
    below = pd.Series(0.0, study.dates)
    for label, values, color in layers:
        area(axes, below, below := below + values, label, color)
    from_zero(axes, below.max())
    share = totals.iloc[0] / (below.sum() or 1)
    sentence = f"{totals.index[0]} takes the most, {percent(share)} of all that is used"
    sentence = sentence if below.any() else "There is nothing to hand out"
    if (spare := allocated.sum(axis=1) - below).max() >= 0.5:
        sentence += f"; up to {units(spare.max())} spare units in the regions are not drawn"
    order = "; ".join(label for label, _, _ in layers)
    alternative = f"Stacked areas of {name} in use by day. From the bottom: {order}."
    figure = dated(axes, study.dates, data_end(study, name))
    return Chart(f"{name}.allocation", figure, f"{sentence}.", alternative)


def _shortage_chart(study: Study, name: str, demand: pd.DataFrame, shortage: pd.DataFrame) -> Chart:
    totals = shortage.sum()
    worst, short = totals.nlargest(_MOST_ROWS).index, int((totals >= 0.5).sum())
    # A share of less than one unit's demand would paint a crisis where nobody is waiting.
    shares = 100 * shortage[worst] / demand[worst].clip(lower=1)
    title = titled(name, "who goes short")
    colors = ListedColormap(colormaps["Oranges"](np.linspace(0, 0.8, 100)))
    axes = heat_map(title, "% of the region's demand unmet", shares, colors, (0, 100))
    sentence = (
        f"{short:,} of {len(totals):,} regions {'goes' if short == 1 else 'go'} short at some "
        f"time, and {worst[0]} the most, by up to {units(shortage[worst[0]].max())} units on "
        f"{day(shortage[worst[0]].idxmax())}"
    )
    sentence += f"; these {len(worst)} lack the most" if len(worst) < len(totals) else ""
    alternative = f"Heat map of the share of demand unmet by day, for {'; '.join(worst)}."
    figure = dated(axes, study.dates, data_end(study, name))
    return Chart(f"{name}.shortage", figure, f"{sentence}.", alternative)


def _regions_table(
    study: Study, name: str, demand: pd.DataFrame, allocated: pd.DataFrame, shortage: pd.DataFrame
) -> Table:
    totals = pd.DataFrame({"demand": demand.sum(), "sent": allocated.sum(), "lack": shortage.sum()})
    totals = totals.sort_values("demand", ascending=False, kind="stable")
    rows = list(totals.head(_MOST_ROWS).itertuples())
    if len(rest := totals.iloc[_MOST_ROWS:]):
        rows.append((counted(len(rest), "other"), *rest.sum()))
    unit = summed_unit(study.spec.resources[name].kind)
    return Table(
        "Regions, by demand",
        ("Region", "Demand", "Allocated", "Unmet"),
        [
            (region, units(need), units(sent), percent(lack / need if lack >= 0.5 else 0))
            for region, need, sent, lack in rows
        ],
        f"In {unit} over the horizon. Spare units on one day do not make up for a shortage on "
        "another. Every day is in allocation.csv.",
    )


def _shipments_table(plan: Plan, name: str) -> Block:
    moves, end = rows_of(plan.shipments, name), data_end(plan.study, name)
    ahead = moves if end is None else moves[moves["date"] > end]
    if moves.empty:
        return "Nothing is shipped."
    coming = moves if ahead.empty else ahead
    first = coming[coming["date"] <= coming["date"].iloc[:_MOST_ROWS].max()]
    first = first.sort_values(["date", "units"], ascending=[True, False], kind="stable")
    rows = [
        (day(move.date), move.source, move.destination, whole(move.units))
        for move in first.head(_MOST_ROWS).itertuples()
    ]
    later = 0 < len(ahead) < len(moves)
    note = (
        f"{len(rows)} of {counted(len(coming), 'shipment')}{' after the data end' * later}, each "
        "day's largest first. The centre is the stockpile. All are in shipments.csv."
    )
    rule = plan.study.spec.resources[name].allocation
    spare = rows_of(plan.supply, name).set_index("date").eval("supply - demand")[first["date"]]
    if str(rule.weights) == "remaining-demand" and rule.surplus != "keep" and spare.max() >= 1:
        note += " These include spare units, which go to the regions that need them least."
    title = "Next shipments" if later else "First shipments"
    return Table(title, ("Date", "From", "To", "Units"), rows, note, labels=3)
