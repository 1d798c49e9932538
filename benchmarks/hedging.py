"""The risk-averse plan, beside the same problem in CVXPY."""

import dataclasses
import time
from functools import partial

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np

import jaxplan
from benchmarks import cases
from benchmarks.buying import with_draws
from benchmarks.timing import on_one_core, race, show
from jaxplan.pipeline import with_patients
from jaxplan.pipeline.needs import needs_of

RISK_LEVEL, MOST_FOR_CVXPY = 0.9, 50


def hedged(count: int) -> jaxplan.Scenario:
    scenario = with_draws(jaxplan.make_scenario(jaxplan.load_study(cases.study_keys(51))), count)
    return dataclasses.replace(scenario, risk_level=jnp.asarray(RISK_LEVEL))


def cvxpy_stock(costs: dict, draws: np.ndarray) -> float:
    """Rockafellar and Uryasev's form, in units of peak demand and of a typical cost."""
    unit, mean = costs.get("cost_unit", 1), draws.mean(axis=0)
    weights, peak = mean / mean.sum(), mean.max()
    demand, size = draws / peak, peak / unit
    stock, level = cp.Variable(nonneg=True), cp.Variable()
    supply = stock + np.tile(costs["production"] / peak * np.arange(1, 366), (len(draws), 1))
    short = cp.Variable(demand.shape, nonneg=True)
    if costs["kind"] == "durable":
        idle = cp.Variable(demand.shape, nonneg=True)
        held, constraints = supply, [short - idle == demand - supply]
        penalty = cp.square(short) + costs["surplus_cost"] / costs["shortage_cost"] * cp.square(
            idle
        )
    else:
        held = supply - cp.cumsum(demand - short, axis=1)
        penalty, constraints = cp.square(short), [short <= demand, held >= 0]
    linear = (costs["holding_cost"] * held @ weights + costs["purchase_cost"] * stock) / size
    each = (costs["shortage_cost"] / 2 * penalty @ weights + linear) / costs["shortage_cost"]
    risk = level + cp.sum(cp.pos(each - level)) / (len(draws) * (1 - RISK_LEVEL))
    cp.Problem(cp.Minimize(risk), constraints).solve(solver=cp.CLARABEL)
    return float(stock.value) * peak


def measure(count: int) -> dict:
    scenario = hedged(count)
    settled, solve = with_patients(scenario)[0], jax.jit(jaxplan.solve)
    whole, sizing = race(partial(solve, scenario), partial(solve, settled), rounds=2)
    row = {"draws": count, "whole plan, s": whole, "without integrating, s": sizing}
    if count > MOST_FOR_CVXPY:
        return row | {"CVXPY, s": "", "largest difference in stock": ""}
    found, start, differences = solve(settled).resources, time.perf_counter(), []
    for name, costs in cases.RESOURCES.items():
        draws = np.asarray(needs_of(settled, name).futures.whole)
        differences.append(abs(cvxpy_stock(costs, draws) / float(found[name].initial_stock) - 1))
    return row | {
        "CVXPY, s": time.perf_counter() - start,
        "largest difference in stock": max(differences),
    }


if __name__ == "__main__":
    on_one_core()
    show(map(measure, (MOST_FOR_CVXPY, 500)))
