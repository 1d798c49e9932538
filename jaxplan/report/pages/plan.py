"""The plan's page: the decision first, and then the reasons for it."""

import dataclasses
from collections.abc import Iterator

import pandas as pd

from jaxplan.analysis.backtest import BACKTESTED_DAYS
from jaxplan.analysis.plan import Plan
from jaxplan.analysis.seek import Seek
from jaxplan.report.decision import decision, pooling_saving, rows_of
from jaxplan.report.drivers import key_words
from jaxplan.report.page import Card, Headline, Page, Points, Section, Table
from jaxplan.report.pages import assumptions, epidemic, sharing, supply, what_matters
from jaxplan.report.pages.ranges import forecast_ranges
from jaxplan.report.words import (
    FIELDS,
    amount,
    brief,
    counted,
    day,
    joined,
    percent,
    summed_unit,
    whole,
    with_spoken_dates,
)

_MOST_NAMED = 3
_OVERVIEW = ["units_to_buy", "purchase_spend", "shortage"]


def plan_page(plan: Plan) -> Page:
    study, names = plan.study, list(plan.summary.index)
    ranges = forecast_ranges(plan, epidemic.hardest_hit(plan))
    cautions = Points("Before you sign", list(_cautions(plan)), caution=True)
    resources = [
        Section(
            f"Plan for {name}", [*supply.blocks(plan, name, ranges), *sharing.blocks(plan, name)]
        )
        for name in names
    ]
    return Page(
        "Stockpile plan",
        assumptions.title(study),
        assumptions.scope(study),
        [_purchase(plan), " ".join(filter(None, (_shortfall(plan), _risk(plan), _pooling(plan))))],
        [
            Section(
                "The decision", [cautions, *_overview(plan), *(_card(plan, name) for name in names)]
            ),
            Section("The epidemic", list(epidemic.forecast_blocks(plan, ranges))),
            Section("The fit to the reports", list(epidemic.fit_blocks(plan))),
            *resources,
            Section("What matters most", list(what_matters.plan_blocks(plan))),
            *assumptions.sections(study, plan.notices),
        ],
    )


def seek_page(seek: Seek) -> Page:
    page, (name, _, field) = plan_page(seek.plan), seek.output.rpartition(".")
    found = (
        f"This plan was made to a target: for {name}, the {FIELDS[field]} is to be "
        f"{amount(seek.target)}. It is met when the {key_words(seek.plan.study, seek.key)} "
        f"({seek.key}) is {seek.value:,.7g}."
    )
    return dataclasses.replace(page, lead=[*page.lead, found])


def _purchase(plan: Plan) -> str:
    summary = plan.summary
    bought = summary.loc[summary["units_to_buy"] > 0, "units_to_buy"]
    spend, holding = (amount(summary[f"{part}_spend"].sum()) for part in ("purchase", "holding"))
    if bought.empty:
        stocked = summary["initial_stock"].max() >= 0.5
        return (
            f"Buy nothing before the start{', and use the stock on hand' if stocked else ''}. "
            f"In money, holding stock costs {holding}."
        )
    parts = [f"{counted(units, 'unit')} of {name}" for name, units in bought.items()]
    what = joined(parts) if len(parts) <= _MOST_NAMED else f"stocks of {len(parts)} resources"
    return (
        f"Buy {what} before {day(plan.study.dates[0])}. In money, that is {spend} to buy, and "
        f"{holding} to hold stock."
    )


def _shortfall(plan: Plan) -> str:
    demand = plan.supply.groupby("resource")["demand"].sum()
    if not demand.any():
        return "There is no demand on any of these days."
    short = plan.summary[plan.summary["peak_shortage"] >= 0.5]
    basis = "the central forecast" if plan.study.fit or plan.risk is not None else "this forecast"
    if short.empty:
        return f"On {basis}, demand is met on every day."
    shares = (short["shortage"] / demand[short.index]).sort_values(ascending=False, kind="stable")
    parts = [f"{percent(share)} of the demand for {name}" for name, share in shares.items()]
    if len(parts) > _MOST_NAMED:
        return f"On {basis}, {len(parts)} resources run short. At worst, {parts[0]} goes unmet."
    return f"On {basis}, {joined(parts)} {'goes' if len(parts) == 1 else 'go'} unmet."


def _risk(plan: Plan) -> str:
    if plan.risk is None:
        return ""
    chances = plan.risk[plan.risk["stock"] == "chosen"].set_index("resource")["shortage_chance"]
    worst = chances.nlargest(_MOST_NAMED)
    parts = [f"{percent(chance)} for {name}" for name, chance in worst.items()]
    return f"The share of futures that run short at some time is {joined(parts)}."


def _pooling(plan: Plan) -> str:
    savings = {name: pooling_saving(plan, name) for name in plan.summary.index}
    if len(plan.study.regions) == 1 or max(savings.values()) < 0.001:
        return ""
    parts = [f"{percent(saving)} for {name}" for name, saving in savings.items()]
    by = joined(parts) if len(parts) <= _MOST_NAMED else f"up to {percent(max(savings.values()))}"
    return f"Sharing one stockpile lowers the model's cost, which counts shortage too, by {by}."


def _cautions(plan: Plan) -> Iterator[str]:
    study, (first, last) = plan.study, plan.study.dates[[0, -1]]
    if study.fit is None and study.spec.has_epidemic:
        yield "The epidemic is simulated from assumptions. No reported counts stand behind it."
    if study.demand:
        whose = f"Demand for {joined(list(study.demand))}" if study.spec.has_epidemic else "Demand"
        yield f"{whose} is a forecast that came with the study, and is taken as given."
    if study.fit is not None:
        end = study.fit.last_date
        if first < end:
            yield f"Up to {day(min(end, last))} the plan has hindsight: it knows what was reported."
        if last > (tested := end + pd.Timedelta(days=BACKTESTED_DAYS)):
            yield (
                f"The data end on {day(end)}, and no backtest looks over {BACKTESTED_DAYS} days "
                f"ahead. After {day(tested)}, read the forecast as a scenario."
            )
    if plan.risk is not None:
        level = float(study.values["uncertainty.risk_level"])
        futures = f"the worst {percent(1 - level)} of futures" if level else "the mean over futures"
        yield (
            f"Any purchase of {joined(list(plan.risk['resource'].unique()))} is sized for "
            f"{futures}. Shortages and shipments are those of the central forecast."
        )
    elif study.fit is not None and last > study.fit.last_date:
        yield "The stock is sized for the central forecast, with no margin for a worse wave."
    yield from sharing.left_without(plan)
    yield "Money is in the currency of the study's prices. Production and transport are not priced."


def _overview(plan: Plan) -> Iterator[Table]:
    """A list of purchases, where there are too many for the opening sentence."""
    if len(plan.summary) > _MOST_NAMED:
        demand = plan.supply.groupby("resource")["demand"].sum().replace(0, 1)
        rows = [
            (name, brief(buy), brief(spend), percent(round(lack) / demand[name]))
            for name, buy, spend, lack in plan.summary[_OVERVIEW].itertuples()
        ]
        yield Table("All resources", ("Resource", "Units to buy", "In money", "Unmet"), rows)


def _card(plan: Plan, name: str) -> Card:
    row, demand = plan.summary.loc[name], rows_of(plan.supply, name)["demand"].sum()
    given = f"resources.{name}.initial_stock" in plan.study.values
    unmet = f"{summed_unit(row.kind)}, {percent(row.shortage / (demand or 1))} of demand"
    if whole(row.shortage) == "0":
        unmet = summed_unit(row.kind)
    headlines = [
        ("On hand" if given else "Buy", whole, "units", "initial_stock"),
        ("Purchase", amount, "in money", "purchase_spend"),
        ("Unmet", whole, unmet, "shortage"),
        ("Worst day", whole, "units short", "peak_shortage"),
    ]
    return Card(
        name,
        row.kind,
        [Headline(label, say(row[f]), unit, f"{name}.{f}") for label, say, unit, f in headlines],
        {heading: with_spoken_dates(text) for heading, text in decision(plan, name).items()},
    )
