"""From the patients that `[forecast]` gives to the pipeline's arrays."""

from typing import Any

import numpy as np

from jaxplan import limits
from jaxplan.epidemic.census import GivenForecast
from jaxplan.keys import StayKeys, keys_of
from jaxplan.study.patients import GivenPatients
from jaxplan.study.study import Study


def given_forecast(study: Study, own: GivenPatients) -> dict[str, Any]:
    """The fields of a `Scenario` that stand in place of its epidemic."""
    stays = {field: study.values[f"epidemic.{field}"] for field in keys_of(StayKeys)}
    forecast = GivenForecast(signals=own.central, **stays)  # type: ignore[arg-type]
    return {"epidemic": forecast, "first_day": own.earlier} | _futures(study, own)


def _futures(study: Study, own: GivenPatients) -> dict[str, Any]:
    """Each variant has all its forecast's futures, side by side. A sweep's sample has just one."""
    spec, variants = study.spec, study.variants
    differ = variants is not None and bool(variants.patients)
    if spec.uncertainty is None or (own.regional is None and not differ):
        return {}
    if variants is not None and own.regional is not None and spec.samples_its_sweep:
        chosen = _spread_evenly(_odds(own), len(variants), spec.uncertainty.seed)
        return {"draws": {signal: each[chosen] for signal, each in own.regional.items()}}
    each = [own] if variants is None else variants.patients or [own] * len(variants)
    cells = len(each) * own.futures * sum(grid.size for grid in own.central.values())
    limits.DRAW_CELLS.check("forecast", cells)
    draws = {
        signal: np.vstack(
            [one.regional[signal] if one.regional else one.central[signal][None] for one in each]
        )
        for signal in own.central
    }
    return {"draws": draws, "odds": np.hstack([_odds(one) for one in each])}


def _odds(own: GivenPatients) -> np.ndarray:
    return np.ones(own.futures) if own.probability is None else own.probability * own.futures


def _spread_evenly(odds: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Futures in a random order, each about as often as its odds say."""
    places = (np.random.default_rng(seed).permutation(count) + 0.5) / count
    return np.searchsorted(np.cumsum(odds) / odds.sum(), places)
