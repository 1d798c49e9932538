"""The rehearsal beside a loop fused by hand in Numba, and the time to size and tune through it."""

import dataclasses
import resource
from collections.abc import Iterator
from functools import partial

import equinox as eqx
import jax
import numba
import numpy as np

import jaxplan
from benchmarks import buying
from benchmarks.timing import on_one_core, race, run_parts, seconds
from jaxplan.analysis.prepare import integrated, solved
from jaxplan.pipeline.problem import problem_of
from jaxplan.pipeline.staging import staged
from jaxplan.rehearsal.simulator import Stage, rehearse
from jaxplan.runtime.machine import tune_process

FUTURES, LEAD = 2000, 2
ROADS = {"transport": {"lead_days": LEAD, "days": ["Mon", "Thu"]}}
MOST_MARGIN, NEWTON_STEPS = 6.0, 6


def scenario_of(
    regions: int, days: int, resources: dict[str, tuple[str, dict]]
) -> jaxplan.Scenario:
    """With its patients. Each resource is an item of `buying`, with some more keys."""
    keys = buying.study_keys(regions, days)
    own = {name: keys["resources"][item] | more for name, (item, more) in resources.items()}
    scenario = jaxplan.make_scenario(jaxplan.load_study(keys | {"resources": own, "budget": None}))
    drawn = {n: dataclasses.replace(r, futures="fitted") for n, r in scenario.resources.items()}
    scenario = dataclasses.replace(scenario, resources=drawn)
    return integrated(buying.with_draws(scenario, FUTURES))[0]


@numba.njit(fastmath=True, error_model="numpy")
def _ship(
    cover: np.ndarray,
    held: np.ndarray,
    road: np.ndarray,
    kept: np.ndarray,
    centre: float,
    durable: bool,
    work: np.ndarray,
) -> float:
    """One shipping day of one future. It loads the road, and gives what the centre keeps."""
    before, after, doubt = cover[0], cover[1], cover[2]
    lack, need, excess, free, asks, spare = work[0], work[1], work[2], work[3], work[4], work[5]
    overdraft = -centre
    for r in range(len(held)):
        position = held[r]
        for ahead in range(LEAD):
            position += road[ahead, r]
        free[r] = min(max(held[r] - kept[r], 0), held[r])
        lack[r] = after[r] - (position if durable else max(position, before[r]))
        need[r] = after[r] if durable else max(after[r] - before[r], 0)
        excess[r] = position - max(before[r], after[r])
        overdraft += max(lack[r], 0) - min(max(excess[r], 0), free[r])
    scarce = overdraft > 0
    low, high = (-1.0, 0.0) if scarce else (0.0, MOST_MARGIN)
    slope, margin, asked, offered = need if scarce else doubt, high, 0.0, 0.0
    for step in range(NEWTON_STEPS + 1):
        asked, offered, rate = 0.0, 0.0, 0.0
        for r in range(len(held)):
            asks[r] = max(lack[r] + margin * slope[r], 0)
            spare[r] = min(max(excess[r] - max(margin, 0) * doubt[r], 0), free[r])
            asked, offered = asked + asks[r], offered + spare[r]
            rate += slope[r] * (
                (asks[r] > 0) | ((not scarce) & (spare[r] > 0) & (spare[r] < free[r]))
            )
        if step < NEWTON_STEPS and rate > 0:
            margin = min(max(margin - (asked - offered - centre) / rate, low), high)
    from_centre = min(centre, asked)
    lent = min(asked - from_centre, offered)
    granted, taken = (from_centre + lent) / max(asked, 1e-300), lent / max(offered, 1e-300)
    for r in range(len(held)):
        road[LEAD - 1, r] += granted * asks[r]
        held[r] -= taken * spare[r]
    return centre - from_centre


@numba.njit(fastmath=True, error_model="numpy")
def fused(
    demand: np.ndarray,
    cover: np.ndarray,
    open_days: np.ndarray,
    opening: np.ndarray,
    floor: np.ndarray,
    stock: float,
    durable: bool,
) -> np.ndarray:
    """Unmet demand by future and day, with one lead on all roads, no production and no expiry."""
    futures, days, regions = demand.shape
    unmet, work = np.zeros((futures, days)), np.empty((6, regions))
    for future in range(futures):
        centre, held, kept, road = stock, opening.copy(), floor.copy(), np.zeros((LEAD, regions))
        for day in range(days):
            for r in range(regions):
                held[r] += road[0, r]
            for ahead in range(LEAD):
                for r in range(regions):
                    road[ahead, r] = road[ahead + 1, r] if ahead + 1 < LEAD else 0.0
            if open_days[day] and day + LEAD < days:
                centre = _ship(cover[future, day], held, road, kept, centre, durable, work)
            short = 0.0
            for r in range(regions):
                use = demand[future, day, r]
                short += max(use - held[r], 0)
                if not durable:
                    held[r], kept[r] = max(held[r] - use, 0), max(kept[r] - use, 0)
            unmet[future, day] = short
    return unmet


@eqx.filter_jit
def _stage_and_purchase(scenario: jaxplan.Scenario) -> tuple[Stage, jax.Array]:
    """The purchase leaves about half the futures short."""
    problem = problem_of(scenario, "item")
    return staged(problem).stage, jax.numpy.median(problem.shortfalls.need) - problem.owned


@eqx.filter_jit
def _unmet(stage: Stage, purchase: jax.Array) -> jax.Array:
    return rehearse(stage, purchase, lambda today: today.unmet.sum(axis=0))


def beside_numba() -> Iterator[dict]:
    """One rehearsal of 91 days on one core. Both have the same outlook, in their own layouts."""
    on_one_core()
    for item, regions in (("masks", 6), ("masks", 51), ("ventilators", 51)):
        stage, purchase = _stage_and_purchase(scenario_of(regions, 91, {"item": (item, ROADS)}))
        plain, purchase = jax.device_get(stage), np.maximum(purchase, 0)
        assert plain.network is not None
        roads, cover, opening, kept, _ = plain.network
        demand = np.ascontiguousarray(plain.demand.transpose(2, 0, 1))
        outlook = np.ascontiguousarray(np.stack(cover[:3]).transpose(3, 1, 0, 2))
        stock = float(plain.opening[-1] + purchase)
        arguments = demand, outlook, roads.open_days, opening[-1], kept, stock, plain.durable
        ours, theirs = partial(_unmet, stage, np.array(purchase)), partial(fused, *arguments)
        expected = theirs().T
        gaps = np.abs(ours() - expected).max(axis=0) / expected.max()
        if apart := (gaps > 1e-9).sum():
            raise SystemExit(f"{apart} futures of {item} differ, by up to {gaps.max():.1e}.")
        a, b = race(ours, theirs)
        row = {"item": item, "regions": regions, "jaxplan, ms": 1e3 * a, "Numba, ms": 1e3 * b}
        yield row | {"ratio": a / b, "they differ by": f"{gaps.max():.0e}"}


def timed(label: str, scenario: jaxplan.Scenario) -> dict:
    first, again = (seconds(partial(solved, scenario)) for _ in range(2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"2,000 futures": label, "first, s": first, "compiled, s": again, "peak, GB": peak}


def sizing() -> Iterator[dict]:
    yield timed(
        "51 regions, 91 days, on the road", scenario_of(51, 91, {"masks": ("masks", ROADS)})
    )


def orders() -> Iterator[dict]:
    """The twenty use the programs that the one compiled."""
    later = {"reorder": {"lead_days": 28, "cost": 1.8}}
    for count in (1, 20):
        uses = {f"masks-{n}": ("masks", later | {"per_ward_patient": 8 + n}) for n in range(count)}
        scenario = scenario_of(6, 182, uses)
        if count == 1:
            yield timed("26 weeks, later orders of 1 resource", scenario)
        else:
            row = {"2,000 futures": f"the same of {count}", "first, s": ""}
            yield row | {"compiled, s": seconds(partial(solved, scenario)), "peak, GB": ""}


if __name__ == "__main__":
    tune_process()
    jax.config.update("jax_enable_compilation_cache", False)
    run_parts({"sizing": sizing, "orders": orders, "numba": beside_numba})
