"""The made-up study that the benchmarks plan, at any size."""

import datetime

import numpy as np

START = datetime.date(2030, 1, 1)
# The day on which each third of the regions cuts transmission, and its seeding per million.
WAVES = ((50, 400.0), (95, 4.0), (135, 0.12))
CUT = 0.35

RESOURCES = {
    "ventilators": {
        "kind": "durable",
        "per_icu_patient": 0.9,
        "production": 10,
        "shortage_cost": 1000,
        "surplus_cost": 1000,
        "holding_cost": 1,
        "purchase_cost": 25_120,
    },
    "ppe": {
        "kind": "single-use",
        "per_exposure": 5,
        "per_ward_patient": 15,
        "per_icu_patient": 20,
        "production": 50_000,
        "cost_unit": 1000,
        "shortage_cost": 1,
        "holding_cost": 0.01,
        "purchase_cost": 0.5,
    },
}
VARY = {
    "epidemic.r0": {"low": 2.0, "high": 3.0},
    "epidemic.severe_share": {"low": 0.01, "high": 0.05},
    "resources.ventilators.shortage_cost": {"low": 100, "high": 100_000},
    "resources.ppe.production": {"low": 10_000, "high": 200_000},
}


def study_keys(regions: int, days: int = 365) -> dict:
    """45 million people, struck in three waves. The costs are those of the paper's case study."""
    rng = np.random.default_rng(regions)
    names = [f"R{index}" for index in range(regions)]
    size = rng.lognormal(0, 0.7, regions)
    population = np.round(45e6 * size / size.sum()) + 100
    seeding = np.resize([wave[1] for wave in WAVES], regions) * rng.lognormal(0, 0.3, regions)
    changes = [
        {"date": START + datetime.timedelta(day), "transmission": CUT, "regions": names[third::3]}
        for third, (day, _) in enumerate(WAVES)
    ]
    return {
        "regions": dict(zip(names, population.tolist(), strict=True)),
        "horizon": {"start": START, "end": START + datetime.timedelta(days - 1)},
        "epidemic": {
            "r0": 2.5,
            "severe_share": 0.03,
            "initial_exposed": dict(zip(names, (seeding * population / 1e6).tolist(), strict=True)),
            "changes": changes,
        },
        "resources": RESOURCES,
        "sweep": {"vary": VARY},
    }


def sample(count: int, seed: int = 0) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(seed)
    return {key: rng.uniform(span["low"], span["high"], count) for key, span in VARY.items()}
