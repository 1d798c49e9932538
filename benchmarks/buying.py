"""Four resources with own stock and service levels, under a budget, over many futures."""

import dataclasses
import resource
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxplan
from benchmarks import cases
from benchmarks.timing import on_one_core, race, seconds, show
from jaxplan.epidemic.model import Course

REGIONS, DAYS, DRAWS, BUDGET = 51, 365, 2000, 1e8
# Kind, use, stock on hand for each million people, and price.
ITEMS = {
    "ventilators": ("durable", {"per_ventilated_patient": 1}, 20, 25_000),
    "monitors": ("durable", {"per_icu_patient": 1}, 30, 4000),
    "masks": ("single-use", {"per_ward_patient": 8, "per_icu_patient": 16}, 50_000, 1.2),
    "gowns": ("single-use", {"per_ward_patient": 4, "per_icu_patient": 10}, 20_000, 3),
}


def study_keys(regions: int, days: int) -> dict:
    keys = cases.study_keys(regions, days)
    resources = {
        name: {"kind": kind, **use, "purchase_cost": price, "service_level": 0.95, "lendable": 0.2}
        | {"on_hand": {region: each * size / 1e6 for region, size in keys["regions"].items()}}
        for name, (kind, use, each, price) in ITEMS.items()
    }
    return keys | {"resources": resources, "budget": {"total": BUDGET}, "sweep": None}


def with_draws(scenario: jaxplan.Scenario, draws: int) -> jaxplan.Scenario:
    """Transmission wanders, in all regions together."""
    walk = np.random.default_rng(0).normal(0, 0.005, (draws, scenario.days, 1)).cumsum(axis=1)
    course = Course(jnp.exp(walk) * jnp.ones((1, 1, len(scenario.regions))))
    return dataclasses.replace(scenario, draws=course)


def measure() -> dict:
    scenario = jaxplan.make_scenario(jaxplan.load_study(study_keys(REGIONS, DAYS)))
    work = partial(jax.jit(jaxplan.solve), with_draws(scenario, DRAWS))
    first, (best,), solution = seconds(work), race(work, rounds=1), work()
    spent = sum(float(each.spend) for each in solution.resources.values())
    if not (solution.ok and np.isclose(spent, BUDGET)):
        raise SystemExit(f"The plan failed, or the budget does not bind: {spent:,.0f} is spent.")
    return {
        "draws": DRAWS,
        "regions": REGIONS,
        "days": DAYS,
        "compile, s": first - best,
        "plan, s": best,
        "peak memory, GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


if __name__ == "__main__":
    on_one_core()
    show([measure()])
