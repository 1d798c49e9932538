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
    rows = [
        (f"{m.date:%a} {day_in(each.study, m.date)}", m.source, m.destination, whole(m.units))
        for m in shown.itertuples()
    ]
    later = len(moves) < len(rows_of(each.plan.shipments, each.name))
    note = (
        f"{len(rows)} of {counted(len(moves), 'shipment')}{' after the data end' * later}. The "
        "centre is the stockpile. All are in shipments.csv."
    )
    rule = each.study.spec.resources[each.name].allocation
    spare = (each.daily["supply"] - each.daily["demand"])[shown["date"]]
    if str(rule.weights) == "remaining-demand" and rule.surplus != "keep" and spare.max() >= 1:
        note += " These include spare units, which go to the regions that need them least."
    yield Table(
        f"Shipments of {each.label}", ("Leaves", "From", "To", "Units"), rows, note, labels=3
    )
