"""What stands behind one resource's answer, for a reader who goes on."""

from collections.abc import Iterator

import pandas as pd

from jaxplan.analysis.frames import spans
from jaxplan.report.answers.buy import sampling
from jaxplan.report.answers.risk import forecast_of
from jaxplan.report.decision import HALF_UNIT, Decision, rows_of
from jaxplan.report.words import about, amount, capital, counted, money, percent, whole
from jaxplan.rules import Rule


def details(each: Decision) -> dict[str, str]:
    """Sentences under their headings. Dates are in ISO form."""
    parts = {"How sure": sampling, "Shortage": _shortage, "Sharing": _sharing}
    parts |= {"Shipments": _shipments, "Model's cost": _cost}
    said = {heading: " ".join(part(each)) for heading, part in parts.items()}
    return {heading: text for heading, text in said.items() if text}


def _shortage(each: Decision) -> Iterator[str]:
    unmet = each.daily["unmet"]
    if len(short := unmet.index[unmet >= HALF_UNIT]):
        yield (
            f"{capital(forecast_of(each, 'on'))}, {whole(each.row.shortage)} {each.unit} go unmet, "
            f"on {len(short):,} of {counted(len(unmet), 'day')}: {spans(short)}."
        )


def _arrangements(each: Decision) -> list[pd.Series]:
    totals = rows_of(each.plan.pooling, each.name).groupby("arrangement").head(1)
    return [
        totals.set_index("arrangement").loc[way] for way in ("alliance", "alone", "fixed-shares")
    ]


def _sharing(each: Decision) -> Iterator[str]:
    """Only differences are told, since the table's own stock is for the central forecast."""
    if len(each.study.regions) == 1:
        return
    pooled, alone, fixed = _arrangements(each)
    extra, lack = alone.initial_stock - pooled.initial_stock, alone.shortage - pooled.shortage
    changes = []
    # Under a budget a region alone gets no more than its share, so "fewer" would be no saving.
    budget = each.study.spec.budget is not None
    if extra >= HALF_UNIT or (extra <= -HALF_UNIT and not budget):
        changes.append(f"buy {about(abs(extra))} {'more' if extra > 0 else 'fewer'}")
    if abs(lack) >= HALF_UNIT:
        changes.append(f"lack {about(abs(lack))} {'more' if lack > 0 else 'fewer'} {each.unit}")
    if changes:
        yield (
            f"If each region planned alone {forecast_of(each, 'for')}"
            f"{', with its share of the money' * budget}, they would "
            f"{' and '.join(changes)} than together."
        )
    if (unmoved := fixed.shortage - pooled.shortage) >= HALF_UNIT and each.by_costs:
        yield f"Handed out once and never moved, it would lack {about(unmoved)} more {each.unit}."
    if (
        each.rule is Rule.COSTS
        and alone.cost > 0
        and (saved := 1 - pooled.cost / alone.cost) > 1e-3
    ):
        yield f"Pooling saves {percent(saved)} of the model's cost."


def _shipments(each: Decision) -> Iterator[str]:
    if (road := each.road) is None:
        if moved := each.row.units_moved:
            yield f"{whole(moved)} units move in all. Transport is taken as instant and free."
        return
    cost = f", for {money(each.study, road.spend)}" * bool(road.spend)
    yield f"{whole(road.units_moved)} units move over {counted(int(road.days), 'day')}{cost}."
    if each.lost_on_road:
        yield (
            f"They leave {whole(road.shortage)} {each.unit} unmet. The figures above take "
            "transport as instant."
        )
    if road.get("expected_shortage", 0) >= HALF_UNIT:
        yield (
            f"If the schedule were never revised, {about(road.expected_shortage)} {each.unit} "
            "would go unmet on average over the futures. Plan again as reports come in."
        )


def _cost(each: Decision) -> Iterator[str]:
    """Under any other rule the penalties decide no purchase, and are mostly defaults."""
    if not each.by_costs:
        return
    row = each.row
    yield f"{amount(row.cost)} points, with penalties. It ranks plans, and is no bill."
    if each.rule is Rule.STOCK or each.capped:
        change = (
            f"{'lower' if row.unit_worth >= 0 else 'raise'} it by {amount(abs(row.unit_worth))}"
        )
        against = f", against a price of {amount(each.price)}" * (each.price > 0)
        yield f"One more unit would {change}{against}."
