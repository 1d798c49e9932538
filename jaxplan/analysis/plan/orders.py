"""From purchases in fractions to orders in whole packs, and how each order fares."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxplan.analysis.plan.shipping import order_for_whole_packs
from jaxplan.pipeline.pillars import follow
from jaxplan.pipeline.products import alone
from jaxplan.rules import Rule
from jaxplan.scenario import Scenario
from jaxplan.solution import ResourceSolution
from jaxplan.study.buying import price_of
from jaxplan.study.study import Study
from jaxplan.supply.targets import rounding

Solutions = Mapping[str, ResourceSolution]


def orders(study: Study, solutions: Solutions) -> dict[str, int]:
    """The units to order of each resource: what its rule wants, as far as the budget goes.

    Given purchases are paid first, and what orders in stages keeps its money. If the rest will
    not pay for all that is wanted, it makes the largest priority × unmet share least in whole
    packs, and then the next largest.
    """
    packs = {name: study.spec.resources[name].pack for name in solutions}
    wanted = {name: _wanted(study, name, each) for name, each in solutions.items()}
    price = {name: price_of(study.values, name) for name in solutions}
    money = float(study.values.get("budget.total", math.inf)) * (1 + 1e-15)
    # Where there are later orders, rounding today's up is paid for out of them.
    staged = {name: each for name, each in solutions.items() if each.later_spend}
    for name, each in staged.items():
        if math.isfinite(money):
            most = int(spend_of(each) / price[name] // packs[name])
            wanted[name] = min(
                wanted[name], packs[name] * min(math.ceil(each.purchase / packs[name] - 1e-9), most)
            )
        money, price[name] = money - spend_of(each), 0.0
    if sum(wanted[name] * price[name] for name in solutions) <= money:
        return wanted

    cut = [name for name in solutions if study.spec.rule(name).sizes and name not in staged]
    ordered = {
        name: wanted[name] if name in staged else int(each.purchase // packs[name]) * packs[name]
        for name, each in solutions.items()
        if name not in cut
    }
    money -= sum(units * price[name] for name, units in ordered.items())
    for name, units in ordered.items():
        if (cost := (wanted[name] - units) * price[name]) <= money:
            ordered[name], money = wanted[name], money - cost
    claims = [_Claim.of(study, name, solutions[name], wanted[name]) for name in cut]
    ordered |= {
        name: int(n) * packs[name] for name, n in zip(cut, _share(claims, money), strict=True)
    }
    return {name: ordered[name] for name in solutions}


def spend_of(solution: ResourceSolution) -> float:
    """On today's order and the mean of the later ones."""
    return float(solution.spend + (solution.later_spend or 0))


def _wanted(study: Study, name: str, solution: ResourceSolution) -> int:
    """The purchase before any budget, as its rule rounds it: up, or for costs to the nearest."""
    pack, rule, choice = study.spec.resources[name].pack, study.spec.rule(name), solution.choice
    assert choice is not None
    uncut = solution.purchase if choice.wanted is None else choice.wanted
    hair = rounding(np.zeros(())) * 5 * (solution.on_hand + uncut) / pack
    packs = round(float(uncut) / pack) if rule is Rule.COSTS else math.ceil(uncut / pack - hair)
    if rule in (Rule.TARGET, Rule.ALL_DEMAND) and choice.orders is None:
        packs = max(packs, order_for_whole_packs(study, name, solution) // pack)
    cap = float(study.values.get(f"resources.{name}.max_initial_stock", math.inf))
    return int(np.clip(np.floor((cap - solution.on_hand) / pack + hair), 0, max(packs, 0))) * pack


class _Claim(NamedTuple):
    """A resource's priority × unmet share, which falls in straight lines between these packs."""

    packs: np.ndarray
    level: np.ndarray
    most: int
    price: float

    @classmethod
    def of(cls, study: Study, name: str, solution: ResourceSolution, wanted: int) -> "_Claim":
        shortfalls, pack = solution.shortfalls, study.spec.resources[name].pack
        gaps = np.asarray(shortfalls.gaps) - solution.on_hand
        (short,) = np.nonzero((gaps > 0) & (np.asarray(shortfalls.weights) > 0))
        order = short[np.argsort(-gaps[short])]
        units = np.append(gaps[order], 0)
        unmet = np.append(0, np.cumsum(np.cumsum(shortfalls.weights[order]) * -np.diff(units)))
        priority = float(study.values.get(f"resources.{name}.priority", 1))
        level = priority * unmet / (float(shortfalls.demand) or 1)
        return cls(units / pack, level, wanted // pack, pack * price_of(study.values, name))

    def packs_for(self, level: float) -> int:
        if level < 0:
            return self.most
        return min(math.ceil(np.interp(level, self.level, self.packs) - 1e-9), self.most)


def _share(claims: list[_Claim], money: float) -> np.ndarray:
    """The packs of each. One level falls until a pack is too dear, and the others then go on."""
    price, most = (np.array([getattr(c, key) for c in claims]) for key in ("price", "most"))
    packs = np.zeros(len(claims), int)

    def at(level: float, open_: np.ndarray) -> np.ndarray:
        found = packs.copy()
        found[open_] = [max(claims[i].packs_for(level), packs[i]) for i in open_]
        return found

    while len(open_ := np.flatnonzero((packs < most) & (price <= money - packs @ price))):
        low, high = -1.0, max(claims[i].level[-1] for i in open_)
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (low, middle) if at(middle, open_) @ price <= money else (middle, high)
        packs, beyond = at(high, open_), at(low, open_)
        for i in np.flatnonzero(beyond > packs):
            packs[i] += min(beyond[i] - packs[i], max(money - packs @ price, 0) // price[i])
    return packs


def following(
    scenario: Scenario, name: str, solution: ResourceSolution, **changes: Any
) -> ResourceSolution:
    """How the resource fares with these fields of its `Choice` changed. Nothing is chosen again."""
    assert solution.choice is not None
    numbers: dict[str, Any] = {
        key: np.asarray(value, float) for key, value in changes.items() if np.isscalar(value)
    }
    choice = solution.choice._replace(**changes | numbers)
    return jax.device_get(follow(alone(scenario, name), choice, sort=True))


def without_later_orders(
    scenario: Scenario, name: str, solution: ResourceSolution, purchase: float
) -> ResourceSolution:
    """How the resource fares if this purchase is all that is ever bought."""
    assert solution.choice is not None
    if (later := solution.choice.orders) is not None:
        later = later._replace(rule=later.rule._replace(scale=0 * later.rule.scale))
    return following(scenario, name, solution, purchase=float(purchase), orders=later)


def as_placed(
    study: Study, scenario: Scenario, name: str, solution: ResourceSolution, units: int, **more: Any
) -> ResourceSolution:
    """The plan for the order in whole packs.

    Later orders are in whole packs too. The paper's rule has no packs, so where a pack is one unit
    its own plan stands.
    """
    pack, choice = study.spec.resources[name].pack, solution.choice
    assert choice is not None
    if solution.rehearsal is None and pack == 1 and study.spec.rule(name) is Rule.COSTS:
        return solution
    if choice.orders is not None:
        more["pack"] = pack
    if units == solution.purchase and not more:
        return solution
    return following(scenario, name, solution, purchase=units, **more)


def within_reserve(
    study: Study,
    scenario: Scenario,
    name: str,
    solution: ResourceSolution,
    units: int,
    money: float,
) -> ResourceSolution:
    """The solution, with levels so low that its orders in whole packs cost no more than this."""
    assert solution.choice is not None and solution.choice.orders is not None
    choice, later = solution.choice, solution.choice.orders

    def lowered(factor: float) -> ResourceSolution:
        rule = later.rule._replace(scale=later.rule.scale * factor)
        return dataclasses.replace(
            solution, choice=choice._replace(orders=later._replace(rule=rule))
        )

    def affordable(factor: float) -> bool:
        return spend_of(as_placed(study, scenario, name, lowered(factor), units)) <= money

    if not math.isfinite(money) or affordable(1):
        return solution
    low, high = 0.0, 1.0
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if affordable(middle) else (low, middle)
    return lowered(low)


def orders_table(study: Study, name: str, placed: ResourceSolution, units: int) -> pd.DataFrame:
    """Today's order, and each day on which a later one may be placed."""
    lead = math.ceil(study.values.get(f"resources.{name}.purchase_lead_days", 0))
    days, arrives, columns = [0], [lead], np.array([[units > 0, units, units, np.nan]])
    if placed.rehearsal is not None and (later := placed.rehearsal.later) is not None:
        central, on = placed.rehearsal.central, np.flatnonzero(later.on_days)
        days, arrives = [0, *on], [lead, *later.arrives[on]]
        figures = later.chance, central.order, later.high, np.maximum(central.level, 0)
        columns = np.vstack([columns, np.column_stack(figures)[on]])
    date, arrival = (
        study.dates[0] + pd.to_timedelta(np.minimum(at, 36500), "D") for at in (days, arrives)
    )
    chance, central_units, high, level = columns.T
    return pd.DataFrame(
        {
            "date": date.astype(study.dates.dtype),
            "arrives": arrival.astype(study.dates.dtype),
            "chance": chance,
            "units": np.ceil(central_units - 1e-3).astype(np.int64),
            "units_high": np.ceil(high - 1e-3).astype(np.int64),
            "level": np.ceil(level - 1e-3) + 0.0,
        }
    )
