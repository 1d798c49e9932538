"""Which rule sets a resource's purchase. The keys that a study gives decide it."""

from collections.abc import Set
from enum import Enum

TARGETS = frozenset({"service_level", "fill_rate"})


class Rule(Enum):
    """In order of precedence, with the words for each."""

    STOCK = "the stock is given"
    PURCHASE = "the purchase is given"
    TARGET = "the least that meets the service target"
    COSTS = "the least cost, with the study's penalties"
    ALL_DEMAND = "all demand, as far as the budget goes"
    NOTHING = "nothing is bought"

    @property
    def sizes(self) -> bool:
        """Whether the rule works the purchase out, so that a cap or a budget may cut it."""
        return self in (Rule.TARGET, Rule.COSTS, Rule.ALL_DEMAND)


def rule_of(given: Set[str], *, budget: bool) -> Rule:
    """The rule of a resource that sets these keys."""
    named = {
        Rule.STOCK: "initial_stock" in given,
        Rule.PURCHASE: "purchase" in given,
        Rule.TARGET: not given.isdisjoint(TARGETS),
        Rule.COSTS: "shortage_cost" in given,
        Rule.ALL_DEMAND: budget,
    }
    return next((rule for rule, applies in named.items() if applies), Rule.NOTHING)
