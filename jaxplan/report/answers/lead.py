"""The whole decision in two or three sentences, for a reader who goes no further."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxplan.report.answers.risk import forecast_of
from jaxplan.report.decision import Decision, decisions, most_at_risk
from jaxplan.report.words import about, capital, joined, money, percent

if TYPE_CHECKING:
    from jaxplan.analysis.plan import Plan

MOST_NAMED = 3


def lead(plan: "Plan") -> list[str]:
    """What to buy, and what is left at risk. "Buy nothing" never stands alone above a risk."""
    every, risks = decisions(plan), list(_risks(plan))
    if not plan.supply["demand"].any():
        return [_purchase(every) or "Buy nothing.", "There is no demand on any of these days."]
    if purchase := _purchase(every):
        return [purchase, f"That leaves {', and '.join(risks)}." if risks else _all_met(every)]
    if risks:
        return [f"With no purchase, the plan leaves {', and '.join(risks)}."]
    chosen = any(each.rule.sizes for each in every)
    return ["Buy nothing." if chosen else "No purchase is planned.", _all_met(every)]


def _purchase(every: list[Decision]) -> str:
    if not (bought := [each for each in every if each.order]):
        return ""
    parts = [f"{about(e.order)} {'unit of ' * (e.order == 1)}{e.label}" for e in bought]
    what = joined(parts) if len(parts) <= MOST_NAMED else f"stocks of {len(parts)} resources"
    spend = money(bought[0].study, sum(each.row.purchase_spend for each in bought))
    if not (priced := sum(each.price > 0 for each in bought)):
        return f"Buy {what}."
    cost = "for" if bought[0].study.spec.currency else "at a cost of"
    if priced < len(bought):
        return f"Buy {what}. Only some have a price, which comes to {spend}."
    return f"Buy {what}, {cost} {spend}."


def _risks(plan: "Plan") -> Iterator[str]:
    """Each is the object of "leaves"."""
    ranked = most_at_risk(plan)
    chancy = [e for e in ranked if e.has_futures and e.risk.shortage_chance > 0]
    short = [e for e in ranked if not e.has_futures and e.unmet_share]
    if chancy:
        first, *others = (percent(each.risk.shortage_chance) for each in chancy)
        parts = [f"{_with_article(first)} chance of running short of {chancy[0].label}"]
        parts += [f"{said} for {each.label}" for said, each in zip(others, chancy[1:], strict=True)]
        more = f"{parts[0]}, the highest of {len(parts)} resources"
        yield joined(parts) if len(parts) <= MOST_NAMED else more
    if short:
        parts = [f"{percent(each.unmet_share)} of the demand for {each.label}" for each in short]
        if len(parts) <= MOST_NAMED:
            yield f"{joined(parts)} unmet"
        else:
            yield f"{len(parts)} resources short, with {parts[0]} unmet at worst"
    if late := [each.label for each in ranked if each.lost_on_road]:
        what = joined(late) if len(late) <= MOST_NAMED else f"{len(late)} resources"
        yield f"a shortage of {what} due to the time that shipping takes"


def _with_article(share: str) -> str:
    number = share.partition(".")[0].rstrip("%")
    vowel = number.startswith(("8", "under", "over")) or number in ("11", "18")
    return f"{'an' if vowel else 'a'} {share}"


def _all_met(every: list[Decision]) -> str:
    if all(each.has_futures for each in every):
        return "The stock is enough in each of the futures that were tried."
    return f"{capital(forecast_of(every[0], 'on'))}, demand is met on every day."
