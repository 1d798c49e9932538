"""The decision in plain words, for the terminal and the page alike."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from jaxplan.analysis.frames import spans
from jaxplan.report.words import amount, counted, percent, summed_unit, whole

if TYPE_CHECKING:
    from jaxplan.analysis.plan import Plan


def decision(plan: "Plan", name: str) -> dict[str, str]:
    """One resource's decision, as a few sentences under their headings."""
    parts = {"Stock": _stock, "Money": _money, "Shortage": _shortage, "Risk": _risk}
    parts |= {"Pooling": _pooling, "Shipments": _shipments, "Model's cost": _cost}
    said = {heading: " ".join(part(plan, name)) for heading, part in parts.items()}
    return {heading: text for heading, text in said.items() if text}


def rows_of(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table[table["resource"] == name]


def pooling_saving(plan: "Plan", name: str) -> float:
    """The share of the model's cost that the regions save by planning together."""
    pooled, alone, _ = _arrangements(plan, name)
    return max(1 - pooled.cost / alone.cost, 0) if alone.cost > 0 else 0


def _arrangements(plan: "Plan", name: str) -> list[pd.Series]:
    totals = rows_of(plan.pooling, name).groupby("arrangement").head(1).set_index("arrangement")
    return [totals.loc[way] for way in ("alliance", "alone", "fixed-shares")]


def _stock(plan: "Plan", name: str) -> Iterator[str]:
    row, values = plan.summary.loc[name], plan.study.values
    cap = values.get(f"resources.{name}.max_initial_stock")
    given = f"resources.{name}.initial_stock" in values
    capped = cap is not None and row.initial_stock >= cap
    if given:
        yield f"Use the {whole(row.initial_stock)} units on hand."
    elif row.units_to_buy:
        why = ", which is the cap" if capped else ""
        yield f"Buy {whole(row.units_to_buy)} units before {plan.study.dates[0]:%Y-%m-%d}{why}."
    else:
        yield f"Buy none: {'the cap is zero' if capped else 'no unit would save what it costs'}."
    if given or capped:
        price = values[f"resources.{name}.purchase_cost"] / values[f"resources.{name}.cost_unit"]
        change = f"{'lower' if row.unit_worth >= 0 else 'raise'} the model's cost"
        against = f", against a price of {amount(float(price))}" if price else ""
        yield f"One more unit would {change} by {amount(abs(row.unit_worth))}{against}."


def _money(plan: "Plan", name: str) -> Iterator[str]:
    row = plan.summary.loc[name]
    yield (
        f"{amount(row.purchase_spend)} to buy and {amount(row.holding_spend)} to hold. "
        "Production is not priced."
    )


def _cost(plan: "Plan", name: str) -> Iterator[str]:
    cost = amount(plan.summary.loc[name, "cost"])
    yield f"{cost} points, with penalties and with days weighted. It ranks plans, and is no bill."


def _shortage(plan: "Plan", name: str) -> Iterator[str]:
    row, supply = plan.summary.loc[name], rows_of(plan.supply, name).set_index("date")
    unmet = supply["demand"] - supply["supply"]
    if row.peak_shortage < 0.5:
        yield "Demand is met on every day, to the nearest unit."
        return
    units, short = summed_unit(row.kind), unmet.index[unmet >= 0.5]
    yield (
        f"{whole(row.shortage)} {units} go unmet ({percent(row.shortage / supply['demand'].sum())} "
        f"of demand), on {len(short)} of {counted(len(unmet), 'day')}: {spans(short)}. "
        f"The worst day is {unmet.idxmax():%Y-%m-%d}, {whole(row.peak_shortage)} short."
    )
    if len(plan.study.regions) > 1:
        totals = rows_of(plan.allocation, name).groupby("region")[["shortage", "demand"]].sum()
        worst = totals[totals["shortage"] >= 0.5].nlargest(3, "shortage")
        places = [
            f"{whole(short)} in {region} ({percent(short / demand)} of its demand)"
            for region, short, demand in worst.itertuples()
        ]
        yield from [f"The largest gaps are {'; '.join(places)}."] if places else []


def _risk(plan: "Plan", name: str) -> Iterator[str]:
    if plan.risk is None or (rows := rows_of(plan.risk, name)).empty:
        return
    chosen, central = (
        f"{percent(row.shortage_chance)} of futures run short at some time, and "
        f"{percent(row.unmet_share)} of demand goes unmet on average"
        for row in rows.itertuples()
    )
    yield f"With this stock, {chosen}."
    if abs(rows["initial_stock"].diff().iloc[1]) >= 0.5:
        stock = whole(rows["initial_stock"].iloc[1])
        yield f"With the {stock} units that suit the central forecast alone, {central}."


def _pooling(plan: "Plan", name: str) -> Iterator[str]:
    if len(plan.study.regions) == 1:
        return
    pooled, alone, fixed = _arrangements(plan, name)
    saved, unit = pooling_saving(plan, name), summed_unit(plan.summary.loc[name, "kind"])
    central = "" if plan.risk is None else " on the central forecast"
    yield (
        f"Together{central}, the regions stock {whole(pooled.initial_stock)} units and lack "
        f"{whole(pooled.shortage)} {unit}. Each alone, they would stock "
        f"{whole(alone.initial_stock)} and lack {whole(alone.shortage)}. "
        f"Pooling saves {percent(saved)} of the model's cost. "
        f"The same supply in fixed shares, never moved, would lack {whole(fixed.shortage)}."
    )


def _shipments(plan: "Plan", name: str) -> Iterator[str]:
    moved = plan.summary.loc[name, "units_moved"]
    yield f"{whole(moved)} units move. Transport is taken as instant and free."
