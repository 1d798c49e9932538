"""Plans made again at other values: the trade-off curve, and the effect of a step in each key.

Nothing here compiles a derivative, since running a compiled plan a few dozen times is quicker.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from jaxplan.analysis.fit.refit import Refit, rewrites_past
from jaxplan.analysis.held_fit import HELD
from jaxplan.analysis.prepare import central_only, integrated, shapes_epidemic
from jaxplan.arrays import as_floats
from jaxplan.epidemic.integrate import Solver
from jaxplan.keys import FITTED_KEYS
from jaxplan.pipeline.pillars import follow, solve_resources
from jaxplan.pipeline.products import PRODUCT, alone
from jaxplan.pipeline.purchases import LESS, wish
from jaxplan.programs import side_by_side, stored
from jaxplan.rules import Rule
from jaxplan.scenario import Resource, Scenario, purchase_rule
from jaxplan.solution import Choice, ResourceSolution
from jaxplan.study.lookup import describe
from jaxplan.study.study import Study
from jaxplan.supply.targets import Shortfalls, stock_for_chance

#: From so many futures on, a slope is averaged over those near the service level.
MANY_FUTURES = 100
_FACTORS = 10 ** (np.arange(-12, 13) / 4)
_FIELDS = ("initial_stock", "cost", "shortage", "peak_shortage")
_WHOLE_DAYS = (".purchase_lead_days", ".reorder.lead_days", ".reorder.every_days")
_MONEY = (".purchase_cost", ".holding_cost", ".reorder.cost")
PENALTIES = (".shortage_cost", ".surplus_cost", ".weights", ".cost_unit", ".risk_level")

Solutions = Mapping[str, ResourceSolution]
#: From a scenario with its patients to some outputs, by name.
Gauge = Callable[[Scenario], dict[str, float]]


class Replanner:
    """A study's scenario at other values of its keys, redoing only what they bear on.

    Attributes:
        settled: the scenario at its own values, with its patients.
        refit: calibrates again for a key that rewrites the past. Without it the fit is held.
    """

    def __init__(
        self,
        study: Study,
        scenario: Scenario,
        settled: Scenario,
        solver: Solver = None,
        refit: Refit | None = None,
    ) -> None:
        self.study, self.scenario, self.settled = study, scenario, settled
        self.refit, self._solver = refit, solver

    def at(self, values: Mapping[str, np.ndarray]) -> Scenario:
        """With its patients. Values in the scenario's own shapes compile nothing.

        Raises:
            ComputationError: if the epidemic cannot be fitted or integrated there.
        """
        keys = [describe(self.study, name) for name in values]
        if not any(map(shapes_epidemic, keys)):
            return self.settled.replace(values)
        scenario = self.scenario
        if self.refit is not None and (past := [key.name for key in keys if rewrites_past(key)]):
            scenario = _under_fit(scenario, self.refit.scenario({key: values[key] for key in past}))
        return integrated(scenario.replace(values), self._solver)[0]


def _under_fit(scenario: Scenario, fitted: Scenario) -> Scenario:
    """The scenario with all that the other one takes from its fit."""
    own, other = scenario.epidemic, fitted.epidemic
    parts = {name: getattr(other, name) for name in ("course", "initial_exposed", "admitted")}
    return dataclasses.replace(
        scenario,
        epidemic=dataclasses.replace(own, **parts),  # type: ignore[type-var]
        draws=fitted.draws,
        ventilated_share=fitted.ventilated_share,
    )


def has_many_futures(solution: ResourceSolution) -> bool:
    return len(solution.shortfalls.need) >= MANY_FUTURES


def total_spend(solution: ResourceSolution) -> Any:
    """On today's order, and on later ones on average."""
    return solution.spend + (0 if solution.later_spend is None else solution.later_spend)


def counts_whole_days(scenario: Scenario, key: str) -> bool:
    name = key.removeprefix("resources.").removesuffix(".shelf_life_days")
    return key.endswith(_WHOLE_DAYS) or (
        name in scenario.resources and scenario.resources[name].perishes
    )


def budget_binds(scenario: Scenario, solutions: Solutions) -> bool:
    """With later orders, the spend meets a budget only to the tolerance of a search."""
    total = np.inf if scenario.budget is None else float(scenario.budget.total)
    slack = 1e-9 if all(each.later_spend is None for each in solutions.values()) else 1e-3
    return bool(sum(map(total_spend, solutions.values())) >= total * (1 - slack))


def share_granted(solution: ResourceSolution) -> float:
    """With later orders, the spend over that of the plan that was wanted before any budget."""
    if (choice := solution.choice) is None or choice.orders is None or choice.trials is None:
        return 1.0
    wanted = float(choice.trials.spend[len(LESS) - 1])
    return float(total_spend(solution)) / wanted if wanted else 1.0


def is_cut(scenario: Scenario, name: str, solution: ResourceSolution) -> bool:
    """Whether the budget leaves a resource less than it would have bought, under any cap."""
    choice, cap = solution.choice, scenario.resources[name].max_initial_stock
    if scenario.budget is None or choice is None or choice.wanted is None:
        return False
    if choice.orders is not None:
        return share_granted(solution) < 0.999
    wanted = min(choice.wanted, np.inf if cap is None else cap - solution.on_hand)
    return bool(solution.purchase < wanted * (1 - 1e-9))


class Part(NamedTuple):
    """One resource, or some that compete for what the others have not `spent` of the budget.

    Attributes:
        loads: of each one's plan, so that the program which followed that serves again.
    """

    loads: dict[str, Any]
    spent: float | None = None

    @property
    def names(self) -> list[str]:
        return list(self.loads)

    def solved(self, scenario: Scenario) -> Solutions:
        own = dataclasses.replace(
            scenario, resources={n: scenario.resources[n] for n in self.names}
        )
        loads = {name: each for name, each in self.loads.items() if own.resources[name].roads}
        if self.spent is None:
            return jax.device_get({n: unbudgeted(alone(own, n), loads.get(n)) for n in self.names})
        own = own.replace({"budget.total": np.asarray(scenario["budget.total"]) - self.spent})
        return jax.device_get(solve_resources(own, loads=loads).resources)


def unbudgeted(scenario: Scenario, loads: Any = None, *, sort: bool = True) -> ResourceSolution:
    """The plan of a scenario's one resource, where no budget is in its way."""
    choice = wish(scenario, as_floats(np.inf)).choice
    return follow(scenario, choice._replace(loads=loads), sort=sort)


def parts_of(scenario: Scenario, solutions: Solutions, names: Sequence[str]) -> list[Part]:
    """These resources one by one, or together where they compete for the budget."""
    loads = {name: getattr(solutions[name].choice, "loads", None) for name in names}
    if not budget_binds(scenario, solutions):
        return [Part({name: each}) for name, each in loads.items()]
    others = (total_spend(each) for name, each in solutions.items() if name not in names)
    return [Part(loads, float(sum(others)))] if names else []


def tradeoff_table(
    study: Study, settled: Scenario, parts: Sequence[Part], solutions: Solutions
) -> pd.DataFrame:
    """Purchase against shortage, as the shortage cost is scaled. `factor` 1 is the study's own."""
    rows = []
    for part in parts:
        costs = {name: study.values[f"resources.{name}.shortage_cost"] for name in part.names}
        # A rehearsal is dear, and heeds no shortage cost unless that sizes a purchase.
        rehearsed = all(settled.resources[name].is_rehearsed for name in part.names)
        moot = rehearsed and not any(study.spec.rule(name) is Rule.COSTS for name in part.names)
        for factor in [1.0] if moot else _FACTORS:
            dearer = {f"resources.{n}.shortage_cost": factor * cost for n, cost in costs.items()}
            found = solutions if moot else part.solved(settled.replace(dearer))
            rows += [
                (n, factor, factor * c.mean(), *_figures(found[n]).values())
                for n, c in costs.items()
            ]
    table = pd.DataFrame(rows, columns=["resource", "factor", "shortage_cost", *_FIELDS])
    return table.sort_values(["resource", "factor"], ignore_index=True)


def _figures(solution: ResourceSolution) -> dict[str, float]:
    return {f: float(getattr(solution, f)) if solution.converged else np.nan for f in _FIELDS}


# How a rehearsed plan moves with a key, without a new search or a new tuning.


class Margin(NamedTuple):
    """Where a rehearsed plan's target is felt.

    A change of a key that adds to the `strain` must be made up for by scaling the plan, so the
    ratio of the two slopes is the change in scale. For one order that is the purchase. With later
    orders it gives the change in the whole spend, which is at a minimum, and so is the same to
    first order however the plan adapts.

    Attributes:
        factor: on the whole plan. It is so far below 1 that the futures near a service level lack.
        weights: of those futures. None where the fill rate binds.
        days: those that an order reaches everywhere.
        per_level: the rise in the stock for a unit of the service level.
    """

    factor: float
    weights: Float[np.ndarray, " futures"] | None = None
    days: Bool[np.ndarray, " days"] | None = None
    per_level: float = 0.0

    def strain(self, resource: Resource, solution: ResourceSolution) -> Any:
        assert solution.rehearsal is not None
        if self.weights is None or self.days is None:
            return solution.rehearsal.reached_share + resource.fill_rate
        unmet = solution.rehearsal.unmet * self.days[None]
        return (
            unmet.max(axis=1) if resource.kind == "durable" else unmet.sum(axis=1)
        ) @ self.weights


def margin_of(scenario: Scenario, name: str, solution: ResourceSolution) -> Margin | None:
    """None unless a rehearsed plan just meets its target, with no cap or budget in its way."""
    resource, choice, rehearsal = scenario.resources[name], solution.choice, solution.rehearsal
    if choice is None or choice.trials is None or rehearsal is None or not resource.has_target:
        return None
    later, sizes = bool(solution.later_spend), purchase_rule(scenario, name) is Rule.TARGET
    at_cap = resource.max_initial_stock is not None and solution.initial_stock >= float(
        resource.max_initial_stock
    ) * (1 - 1e-6)
    if at_cap or choice.wanted != choice.purchase or not (later or (sizes and choice.purchase)):
        return None
    if resource.fill_rate is not None:
        beyond = rehearsal.reached_share / max(1 - float(resource.fill_rate), 1e-12)
        if beyond > 0.98 or resource.service_level is None:
            return Margin(1.0) if 0.98 < beyond < 1.02 else None
    if rehearsal.reached_chance > (risk := 1 - float(resource.service_level)) + 1e-9:
        return None
    shortfalls = _in_money(choice) if later else solution.shortfalls
    weights, per_level = jax.device_get(_neighbours(shortfalls, resource.service_level))
    chances = (choice.trials.lack[: len(LESS)] > 0) @ choice.trials.probability
    factor = np.interp(-min(1.8 * risk, risk + 0.1), -chances, LESS) if risk else 1
    days = np.arange(scenario.days) >= rehearsal.first.max(
        where=rehearsal.first < scenario.days, initial=0
    )
    return Margin(min(float(factor), 0.98), weights, days, float(per_level))


def scaled(scenario: Scenario, choice: Choice, factor: Any) -> Choice:
    """All that was chosen for the scenario's one resource, times this."""
    assert choice.purchase is not None
    purchase = choice.purchase * (factor if purchase_rule(scenario, PRODUCT).sizes else 1)
    if (orders := choice.orders) is not None:
        orders = orders._replace(rule=orders.rule._replace(scale=factor * orders.rule.scale))
    return choice._replace(purchase=purchase, orders=orders)


@stored
def _in_money(choice: Choice) -> Shortfalls:
    assert choice.trials is not None
    return choice.trials.shortfalls(choice.trials.spend)


@stored
def _neighbours(shortfalls: Shortfalls, level: Array) -> tuple[Float[Array, " futures"], Array]:
    """How the stock for a service level moves with each future's need, and with that level."""

    def stock(need: Array, level: Array) -> Array:
        return stock_for_chance(shortfalls._replace(need=need), level, averaged=True)

    return jax.grad(stock, (0, 1))(shortfalls.need, level)


# What a plan's page shows: the effect of 1% more of each key.


def quick_elasticities(
    replanner: Replanner, solutions: Solutions, names: Sequence[str], fixed: Collection[str] = ()
) -> pd.DataFrame:
    """The percentage change of these resources' outputs for 1% more of each key but the `fixed`.

    The columns are output, parameter, elasticity and note.
    """
    study, settled = replanner.study, replanner.settled
    gauges = list(_gauges(settled, solutions, names))
    levels = {output: x for gauge, _ in gauges for output, x in gauge(settled).items()}
    fixed = {*fixed, *(FITTED_KEYS if study.fit is not None else ())}

    def rows(key: str) -> list[tuple[str, str, float, str]]:
        more, declared = 1.01 * study.values[key], describe(study, key)
        reached = [gauge for gauge, heeds in gauges if heeds(key)]
        if not (reached and more.any() and declared.valid(more).all()):
            return []
        moved = replanner.at({key: more})
        note = HELD if study.fit and not replanner.refit and rewrites_past(declared) else ""
        return [
            (output, key, 100 * (figure / levels[output] - 1) if levels[output] else np.nan, note)
            for gauge in reached
            for output, figure in gauge(moved).items()
        ]

    keys = [key for key in study.values if key not in fixed]
    found = chain.from_iterable(side_by_side(rows, keys))
    return pd.DataFrame(found, columns=["output", "parameter", "elasticity", "note"])


def _gauges(
    settled: Scenario, solutions: Solutions, names: Sequence[str]
) -> Iterator[tuple[Gauge, Callable[[str], bool]]]:
    """Each with the test of whether a key can move what it gives."""

    def heeds(names: Sequence[str], moot: tuple[str, ...], key: str) -> bool:
        own = key.startswith(("epidemic.", "budget.", *(f"resources.{name}." for name in names)))
        return own and not (
            ".allocation." in key or key.endswith(moot) or counts_whole_days(settled, key)
        )

    def is_dear(name: str) -> bool:
        many = has_many_futures(solutions[name]) and purchase_rule(settled, name) is not Rule.COSTS
        return solutions[name].later_spend is not None or (
            many and settled.resources[name].is_rehearsed
        )

    for name in filter(is_dear, names):
        moot = (
            PENALTIES
            + (".priority", "budget.total")
            + (() if solutions[name].later_spend else _MONEY)
        )
        moot += (".service_level", ".fill_rate") * bool(solutions[name].later_spend)
        yield _by_following(settled, name, solutions[name]), partial(heeds, [name], moot)
    for part in parts_of(settled, solutions, [name for name in names if not is_dear(name)]):
        yield _by_planning(settled, part, solutions), partial(heeds, part.names, ())


def _by_planning(settled: Scenario, part: Part, solutions: Solutions) -> Gauge:
    """The paper's rule is slow over futures, so it is taken on the central forecast."""
    central = all(purchase_rule(settled, name) is Rule.COSTS for name in part.names)

    def gauge(moved: Scenario) -> dict[str, float]:
        found: dict[str, float] = {}
        for name, after in part.solved(central_only(moved) if central else moved).items():
            figures, before = _figures(after), solutions[name]
            level, new_level = (each.resources[name].service_level for each in (settled, moved))
            if level is not None and has_many_futures(after):
                own = jax.device_get(_at_level(before.shortfalls, level))
                if np.isclose(own, before.initial_stock, rtol=1e-9, atol=0):
                    weights, per_level = jax.device_get(_neighbours(before.shortfalls, level))
                    change = weights @ (after.shortfalls.need - before.shortfalls.need)
                    figures["initial_stock"] = (
                        own + change + per_level * (float(new_level) - float(level))
                    )
            found |= {f"{name}.{field}": figure for field, figure in figures.items()}
        return found

    return gauge


_at_level = stored(stock_for_chance)


def _by_following(settled: Scenario, name: str, solution: ResourceSolution) -> Gauge:
    """One rehearsal a key. Where no target sets the plan, it is held, and its shortage moves."""
    margin, choice = margin_of(settled, name, solution), solution.choice
    assert choice is not None

    def followed(scenario: Scenario, factor: float) -> ResourceSolution:
        own = alone(scenario, name)
        return jax.device_get(follow(own, scaled(own, choice, np.float64(factor)), sort=True))

    if margin is None:
        field = "shortage" if solution.futures is None else "mean_shortage"
        return lambda moved: {f"{name}.{field}": float(followed(moved, 1).outputs[field])}

    def both(scenario: Scenario, factor: float) -> np.ndarray:
        found = followed(scenario, factor)
        size = total_spend(found) if solution.later_spend else found.initial_stock
        return np.array([size, margin.strain(scenario.resources[name], found)], float)

    base, own = both(settled, margin.factor), settled.resources[name]
    size, relief = both(settled, margin.factor + 0.01) - base

    def gauge(moved: Scenario) -> dict[str, float]:
        change, strain = (base if moved is settled else both(moved, margin.factor)) - base
        change -= size * strain / relief if relief < 0 else np.nan
        if solution.later_spend:
            return {f"{name}.total_spend": base[0] + change}
        if own.service_level is not None:
            change += margin.per_level * float(
                np.subtract(moved.resources[name].service_level, own.service_level)
            )
        return {f"{name}.initial_stock": solution.initial_stock + change}

    return gauge
