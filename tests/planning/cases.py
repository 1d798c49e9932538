"""Made-up studies in a planner's terms, and each rule stated again for an independent solver."""

import numpy as np
import pandas as pd

from tests import studies

KINDS = {"beds": "durable", "masks": "single-use"}
PLACES = (*studies.REGIONS, "centre")
WAVE = np.array([10.0, 40, 90, 60, 20])
FUTURES, DAYS = 6, 12


def weighted(draws, probability, regions=tuple(studies.REGIONS)):
    frame = studies.demand_frame(draws, regions)
    return frame.assign(probability=np.asarray(probability)[frame["draw"]])


def worked(**keys):
    """Futures of 0.5, 1 and 3 times one wave."""
    frame = weighted(np.multiply.outer([0.5, 1, 3], WAVE)[..., None], [0.7, 0.25, 0.05], ["A"])
    both = {"demand": frame, "production": 5} | keys
    prices = {"beds": 100, "masks": 10}
    resources = {n: both | {"kind": kind, "purchase_cost": prices[n]} for n, kind in KINDS.items()}
    return {"resources": resources, "uncertainty": {}}


def random_case(seed):
    """Odd seeds have whole numbers, and so ties and zeros. One future may be impossible."""
    rng = np.random.default_rng(seed)
    demand = rng.gamma(1.5, 12, (FUTURES, DAYS, 3)) * rng.uniform(0.3, 2, (FUTURES, 1, 3))
    probability, on_hand = rng.dirichlet(np.ones(FUTURES)), rng.uniform(0, 25, 4)
    lendable = rng.uniform(0.1, 0.9, 3)
    if seed % 2:
        demand = np.round(demand / 10) * 10 * (rng.random(demand.shape) > 0.2)
        demand[1], on_hand, lendable = demand[0], np.round(on_hand, -1), np.round(2 * lendable) / 2
        probability = rng.multinomial(20, probability) / 20
    keys = {"production": 2 + seed % 3, "production_lead_days": 2.5, "baseline": 1.0 - seed % 2}
    keys |= {"on_hand": on_hand, "lendable": lendable}
    return {"demand": demand, "probability": probability} | keys


def study_of(case, rule, **extra):
    keys = {key: case[key] for key in ("production", "production_lead_days", "baseline")}
    keys["demand"] = weighted(case["demand"], case["probability"])
    for key in ("on_hand", "lendable"):
        keys[key] = pd.Series(case[key], PLACES[: len(case[key])]).to_dict()
    prices = {"beds": 100, "masks": 10}
    resources = {n: keys | {"kind": k, "purchase_cost": prices[n]} | rule for n, k in KINDS.items()}
    return {"resources": resources, "uncertainty": {}, **extra}


def production_of(case):
    return case["production"] * np.clip(np.arange(1, DAYS + 1) - case["production_lead_days"], 0, 1)


def simulated_shortage(case, kind, purchase):
    """Each future's unmet demand, by living through its days."""
    own, made, unmet = case["on_hand"][:-1], production_of(case), np.zeros(FUTURES)
    for future, days in enumerate(case["demand"] + case["baseline"]):
        kept = own * (1 - case["lendable"])
        pool = case["on_hand"].sum() - kept.sum() + purchase
        for demand, arrives in zip(days, made, strict=True):
            pool += arrives
            asked = np.maximum(demand - kept, 0).sum()
            unmet[future] += max(asked - pool, 0)
            if kind == "single-use":
                kept, pool = np.maximum(kept - demand, 0), max(pool - asked, 0)
    return unmet


def unmet_share(case, kind, purchase):
    demand = (case["demand"] + case["baseline"]).sum(axis=(1, 2))
    return (
        case["probability"]
        @ simulated_shortage(case, kind, purchase)
        / (case["probability"] @ demand)
    )


def least_purchase(enough):
    """By bisection."""
    low, high = 0.0, 1e5
    for _ in range(0 if enough(low) else 55):
        middle = (low + high) / 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high if low else 0.0
