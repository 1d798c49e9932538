"""How much of each resource to buy: what its rule wants, within its cap and the budget."""

from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxplan.arrays import as_floats, positive_part
from jaxplan.pipeline.problem import Problem
from jaxplan.rules import Rule
from jaxplan.scenario import Budget
from jaxplan.supply.budget import Claim, Purchases, share_budget
from jaxplan.supply.hedge import hedged_stock
from jaxplan.supply.targets import rounding, stock_for_chance, stock_for_share

Problems = Mapping[str, Problem]


def wanted_purchase(problem: Problem) -> Array:
    """What the resource's own rule would buy, under its cap."""
    if problem.rule is Rule.PURCHASE:
        return as_floats(problem.resource.purchase)
    if not problem.rule.sizes:
        return jnp.zeros(())
    return purchase_for(problem, _wanted_stock(problem))


def purchase_for(problem: Problem, stock: Array) -> Array:
    """The cost is convex in the stock, so the best within bounds is the nearest to the best."""
    if (cap := problem.resource.max_initial_stock) is not None:
        stock = jnp.where(stock <= cap, stock, cap)
    if problem.resource.on_hand is None and problem.rule is Rule.COSTS:
        return stock  # It is never negative, and at a cap of zero it must keep its derivative.
    return positive_part(stock - problem.owned)


def _wanted_stock(problem: Problem) -> Array:
    resource, shortfalls = problem.resource, problem.shortfalls
    if problem.rule is Rule.ALL_DEMAND:
        return stock_for_chance(shortfalls, jnp.ones(()))
    if problem.rule is Rule.COSTS and problem.hedge is not None:
        return problem.apart + hedged_stock(problem.solve, problem.hedge)
    if problem.rule is Rule.COSTS:
        return problem.apart + problem.solve(problem.terms, None).initial_stock
    stocks = []
    if resource.service_level is not None:
        stocks.append(stock_for_chance(shortfalls, as_floats(resource.service_level)))
    if resource.fill_rate is not None:
        stocks.append(stock_for_share(shortfalls, 1 - as_floats(resource.fill_rate)))
    return jnp.stack(stocks).max()


def within_budget(
    problems: Problems, wanted: Purchases, budget: Budget
) -> tuple[Purchases, Bool[Array, ""]]:
    """The purchases, with the given ones paid first, and whether the budget makes sense."""
    money, priced, claims = as_floats(budget.total), jnp.array(True), {}
    for name, problem in problems.items():
        price, priority = problem.resource.price, problem.resource.priority
        if problem.rule.sizes:
            priority = as_floats(1 if priority is None else priority)
            claims[name] = Claim(problem.shortfalls, problem.owned, wanted[name], price, priority)
            priced &= price > 0
        else:
            money -= price * wanted[name]
            priced &= (price > 0) | (wanted[name] == 0)
    affordable = priced & (money >= -rounding(money) * budget.total)
    shared = share_budget(claims, jnp.where(money < 0, 0, money)) if claims else {}
    return wanted | shared, affordable
