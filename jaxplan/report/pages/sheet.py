"""The plan's first screen, and its one printed sheet: four questions, a picture and a caveat."""

import re
from collections.abc import Callable, Iterator, Sequence

from jaxplan.analysis.plan import Plan
from jaxplan.report.answers import buy
from jaxplan.report.answers.assumed import assumed
from jaxplan.report.answers.lead import MOST_NAMED
from jaxplan.report.answers.risk import risk
from jaxplan.report.answers.ship import ship
from jaxplan.report.answers.who import who
from jaxplan.report.decision import Decision, decisions, most_at_risk
from jaxplan.report.page import Answer, Chart, Headline, Order, Sheet, Table
from jaxplan.report.words import money, percent, whole

_MOST_ORDERS, _MOST_CHARACTERS = 6, 260


def sheet(plan: Plan, picture: Chart, caveats: Sequence[str]) -> Sheet:
    every = decisions(plan)
    named = every if len(every) <= MOST_NAMED else most_at_risk(plan)[: MOST_NAMED - 1]
    orders = sorted(every, key=lambda each: -each.row.purchase_spend)[:_MOST_ORDERS]
    terms = list(buy.terms(plan))
    if len(orders) < len(every):
        terms.append(f"These are the {len(orders)} dearest of {len(every)}. All are listed below.")
    spend = money(plan.study, plan.summary["purchase_spend"].sum(), exact=True)

    def answer(question: str, sentences: Callable[[Decision], Iterator[str]]) -> Answer:
        lines = [(e.label if len(every) > 1 else "", " ".join(sentences(e))) for e in named]
        return Answer(question, lines)

    return Sheet(
        orders=[_order(each) for each in every if each in orders],
        total=spend if (plan.summary["purchase_spend"] > 0).sum() > 1 else "",
        terms=" ".join(terms),
        answers=[
            answer("What risk remains", risk),
            answer("Who runs out, and when", who),
            answer("What to ship next", ship),
        ],
        others=len(every) - len(named),
        picture=picture,
        caveat=(caveat := _opening(caveats[0])),
        more_caveats=len(caveats) - (caveat == caveats[0]),
        assumed=" ".join(assumed(plan)),
    )


def _opening(text: str) -> str:
    """As many whole sentences as there is room for, and at least one."""
    ends = [found.start() + 1 for found in re.finditer(r"\. [A-Z]", text)] + [len(text)]
    return text[: max((end for end in ends if end <= _MOST_CHARACTERS), default=ends[0])]


def _order(each: Decision) -> Order:
    return Order(
        each.label,
        " ".join(buy.reason(each)),
        [
            Headline("On hand", whole(each.owned)),
            Headline("Order", whole(each.order), field=f"{each.name}.units_to_buy"),
            Headline("Cost", _cost(each), field=f"{each.name}.purchase_spend" * (each.price > 0)),
        ],
    )


def _cost(each: Decision) -> str:
    if each.price > 0:
        return money(each.study, each.row.purchase_spend, exact=True)
    return "no price" if each.order else "–"


def all_orders(plan: Plan) -> Iterator[Table]:
    """Where there are more resources than the sheet has room for."""
    if len(every := decisions(plan)) > MOST_NAMED:
        rows = [(e.label, whole(e.order), _cost(e), percent(e.risk.unmet_share)) for e in every]
        yield Table("All resources", ("Resource", "Order", "Cost", "Unmet"), rows)
