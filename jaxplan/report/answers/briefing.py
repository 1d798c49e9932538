"""The page's answers, arranged by resource for the terminal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxplan.report.answers import buy
from jaxplan.report.answers.assumed import assumed
from jaxplan.report.answers.caveats import caveats
from jaxplan.report.answers.details import details
from jaxplan.report.answers.risk import risk
from jaxplan.report.answers.ship import ship
from jaxplan.report.answers.who import who
from jaxplan.report.decision import decisions

if TYPE_CHECKING:
    from jaxplan.analysis.plan import Plan


def briefing(plan: "Plan") -> Iterator[tuple[str, dict[str, str]]]:
    """Titles, each with sentences under their headings."""
    for each in decisions(plan):
        said = {"Order": [*buy.order(each), *buy.reason(each)], "Risk": [*risk(each)]}
        said |= {"Runs out": [*who(each)], "Ship next": [*ship(each)]}
        if each.by_costs:
            more = details(each)
            said |= {key: [more[key]] for key in ("Sharing", "Model's cost") if key in more}
        yield f"{each.label} ({each.row.kind})", _joined(said)
    said = {"Terms": [*buy.terms(plan)], "Forecast": [*assumed(plan)], "Caveat": caveats(plan)[:1]}
    yield "Before you sign", _joined(said)


def _joined(said: dict[str, list[str]]) -> dict[str, str]:
    return {heading: " ".join(sentences) for heading, sentences in said.items() if sentences}
