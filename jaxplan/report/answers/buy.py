"""What to buy, why that much, and what it costs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxplan.report.decision import Decision, decisions
from jaxplan.report.words import about, counted, day, joined, money, rounded, stated
from jaxplan.rules import Rule

if TYPE_CHECKING:
    from jaxplan.analysis.plan import Plan


def order(each: Decision) -> Iterator[str]:
    """The exact figures, where there is no table to hold them."""
    owned = f"{each.owned:,.0f} on hand"
    if not each.order:
        yield f"None, with {owned}." if each.owned else "None."
        return
    cost = f", costing {money(each.study, each.row.purchase_spend, exact=True)}" * (each.price > 0)
    yield f"Buy {counted(each.order, 'unit')}{cost}{f', beside {owned}' * (each.owned > 0)}."


def reason(each: Decision) -> Iterator[str]:
    rule, limit = each.rule, "the cap" if each.capped else "the budget"
    if rule is Rule.STOCK:
        yield "The study fixes the stock."
    elif rule is Rule.PURCHASE:
        yield "The study fixes the purchase."
    elif rule is Rule.NOTHING:
        yield "The study plans no purchase."
    elif rule is Rule.COSTS:
        within = f", within {limit}" * (each.capped or each.study.spec.budget is not None)
        yield f"The least cost by the study's penalties for shortage{within}, with no target."
    elif each.cut and (wanted := each.lacking.wanted) is not None:
        extra = wanted - each.order
        cost = f", or {money(each.study, extra * each.price)}" * (each.price > 0)
        more = about(max(extra, 1))
        yield f"Cut by {limit}: it would take {more} more{cost}, {_aim(each)}."
    elif each.order:
        yield f"The least that it takes {_aim(each)}."
    else:
        yield f"No more is needed {_aim(each)}."


def _aim(each: Decision) -> str:
    level, fill = each.value("service_level"), each.value("fill_rate")
    whole = "to meet all demand" + (" in every future" if each.has_futures else "")
    aims = []
    if level is not None:
        sure = level == 1 or (level > 0 and not each.has_futures)
        aims.append(whole if sure else f"to be {stated(level)} sure of no shortage")
    if fill is not None:
        aims.append(f"to meet {stated(fill)} of {'expected ' * each.has_futures}demand")
    return joined(aims or [whole])


def terms(plan: "Plan") -> Iterator[str]:
    """What goes with the order as a whole."""
    study, summary = plan.study, plan.summary
    if summary["units_to_buy"].any():
        yield f"The plan counts on delivery by {day(study.dates[0])}."
    if study.spec.budget is not None:
        total = float(study.values["budget.total"])
        left = max(total - summary["purchase_spend"].sum(), 0)
        yield f"It leaves {money(study, left)} of the {money(study, total)} budget."
    upkeep = {each.label: each.optional("yearly_upkeep") for each in decisions(plan)}
    if kept := {label: cost for label, cost in upkeep.items() if cost}:
        what = "the stock" if len(kept) == len(upkeep) else f"the {joined(list(kept))}"
        yearly = money(study, sum(kept.values()))
        yield f"Storing {what} and replacing what expires costs {yearly} a year."
    if holding := sum(e.row.holding_spend for e in decisions(plan) if e.label not in kept):
        yield f"Holding {'other ' * bool(kept)}stock over these days costs {money(study, holding)}."


def sampling(each: Decision) -> Iterator[str]:
    low, high = each.optional("purchase_low"), each.optional("purchase_high")
    if low is not None and high is not None and rounded(low, 3) != rounded(high, 3):
        yield (
            f"With other random draws of the futures, the purchase would be {rounded(low, 3)} to "
            f"{rounded(high, 3)}, nine times in ten. That says nothing of errors in the model."
        )
