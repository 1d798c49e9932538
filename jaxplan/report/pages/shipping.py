"""The list of the next shipments."""

from collections.abc import Iterator

from jaxplan.report.answers.ship import coming, is_supposed
from jaxplan.report.decision import Decision, rows_of
from jaxplan.report.page import Table
from jaxplan.report.words import counted, day_in, whole

_LEAST_ROWS, _MOST_ROWS = 6, 30


def tables(each: Decision) -> Iterator[Table]:
    """Whole days, from the next shipping day on, until the table has a few rows."""
    if (moves := coming(each)).empty or is_supposed(each):
        return
    shown = moves[moves["date"] <= moves["date"].iloc[:_LEAST_ROWS].max()].head(_MOST_ROWS)

    def dates(column: str) -> list[str]:
        return [f"{date:%a} {day_in(each.study, date)}" for date in shown[column]]

    columns = {"Leaves": dates("date"), "From": shown["source"], "To": shown["destination"]}
    columns |= {} if each.road is None else {"Arrives": dates("arrives")}
    rows = list(zip(*columns.values(), map(whole, shown["units"]), strict=True))
    later = len(moves) < len(rows_of(each.plan.shipments, each.name))
    note = (
        f"{len(rows)} of {counted(len(moves), 'shipment')}{' after the data end' * later}. The "
        "centre is the stockpile. All are in shipments.csv."
    )
    rule = each.study.spec.resources[each.name].allocation
    spare = (each.daily["supply"] - each.daily["demand"])[shown["date"]]
    spreads = str(rule.weights) == "remaining-demand" and rule.surplus != "keep"
    if spreads and each.road is None and spare.max() >= 1:
        note += " These include spare units, which go to the regions that need them least."
    yield Table(f"Shipments of {each.label}", [*columns, "Units"], rows, note, len(columns))
