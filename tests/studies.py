"""Made-up studies. Most tests use these shapes, so that they share their compilations."""

import datetime

import numpy as np
import pandas as pd

REGIONS = {"North": 900_000, "Middle": 2_000_000, "South": 500_000}
DATES = pd.date_range("2030-01-01", periods=120)
VENTILATORS = {"kind": "durable", "production": 1, "holding_cost": 1, "purchase_cost": 900}
VENTILATORS |= {"shortage_cost": 300, "surplus_cost": 20}
MASKS = {"kind": "single-use", "production": 4000, "holding_cost": 0.02, "purchase_cost": 0.4}
MASKS |= {"shortage_cost": 2, "cost_unit": 100}


def outbreak(**extra):
    """An epidemic with no data, in three regions."""
    return {
        "regions": REGIONS,
        "horizon": {"start": DATES[0].date(), "end": DATES[-1].date()},
        "epidemic": {
            "r0": 2.6,
            "severe_share": 0.05,
            "initial_exposed": {"North": 3000, "Middle": 400, "South": 30},
            "changes": [{"date": datetime.date(2030, 2, 20), "transmission": 0.3}],
        },
        "resources": {
            "ventilators": VENTILATORS | {"per_icu_patient": 0.9},
            "masks": MASKS | {"per_exposure": 2, "per_ward_patient": 10, "per_icu_patient": 20},
        },
        **extra,
    }


def demand_frame(demand, regions=tuple(REGIONS)):
    """From an array by day and region, or by draw, day and region."""
    axes = {"draw": range(len(demand))} if demand.ndim == 3 else {}
    axes |= {"date": DATES[: demand.shape[-2]], "region": regions}
    index = pd.MultiIndex.from_product(axes.values(), names=axes)
    return pd.DataFrame({"demand": demand.ravel()}, index).reset_index()


def waves(seed, draws=None, days=30):
    """Demand in three regions, each with one wave."""
    rng, shape = np.random.default_rng(seed), (*([draws] if draws else []), 1, 3)
    day = np.arange(days)[:, None]
    return rng.uniform(20, 100, shape) * np.exp(-(((day - rng.uniform(5, 25, shape)) / 6) ** 2))


def own_forecast(demand, **extra):
    """Both kinds of resource from one forecast, with no epidemic."""
    frame = {"demand": demand_frame(demand)}
    masks = MASKS | {"production": 25, "cost_unit": 1, "purchase_cost": 3}
    return {"resources": {"ventilators": VENTILATORS | frame, "masks": masks | frame}, **extra}


def oracle_case(study, name, demand):
    """The study's Pillar II problem, as the oracles take it."""
    days, prefix = np.ones(len(demand)), f"resources.{name}."
    case = {key: study.values.get(prefix + key, 0.0) * days for key in VENTILATORS if key != "kind"}
    purchase = float(study.values[prefix + "purchase_cost"])
    return case | {"demand": demand, "weights": demand / demand.sum(), "purchase_cost": purchase}
