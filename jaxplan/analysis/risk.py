"""What a stock risks: the chosen one beside the central forecast's, and the curve of all stocks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxplan.analysis.quantiles import quantiles
from jaxplan.solution import ResourceSolution
from jaxplan.supply.targets import Shortfalls, rounding

_STEPS = 40


def risk_table(chosen: ResourceSolution, central: ResourceSolution) -> pd.DataFrame:
    """How the chosen stock fares over the futures, beside the one for the central forecast."""
    rows = []
    for stock, solution in (("chosen", chosen), ("central", central)):
        futures = solution.futures
        assert futures is not None
        peaks, probability = np.asarray(futures.peak_shortage), np.asarray(futures.probability)
        rows.append(
            {
                "stock": stock,
                "initial_stock": float(solution.initial_stock),
                "risk_cost": float(futures.risk_cost),
                "shortage_chance": float(futures.shortage_chance),
                "mean_shortage": float(futures.mean_shortage),
                "unmet_share": float(solution.unmet_share),
                "mean_peak_shortage": probability @ peaks,
                "peak_shortage_q0.95": quantiles(peaks, probability, [0.95])[0],
            }
        )
    return pd.DataFrame(rows)


def risk_curve(solution: ResourceSolution, price: float, ordered: float) -> pd.DataFrame:
    """From no purchase to no shortage, through the plan's own purchase and the order for it.

    Even steps show the shape. The futures' own needs are added, since the chance falls there.
    """
    shortfalls, owned = solution.shortfalls, float(solution.initial_stock - solution.purchase)
    needs = np.unique(np.asarray(shortfalls.need)[np.asarray(shortfalls.probability) > 0])
    if len(needs) > 2 * _STEPS:
        needs = needs[np.round(np.linspace(0, 1, _STEPS + 1) ** 0.5 * (len(needs) - 1)).astype(int)]
    chosen = [float(solution.initial_stock), owned + ordered]
    others = np.r_[np.linspace(owned, max(needs[-1], owned), _STEPS + 1), needs[needs > owned]]
    apart = ~np.isclose(others[:, None], chosen, 1e-11, 0).any(axis=1)
    stocks = np.unique(np.r_[others[apart], chosen])
    chance, share = at_stocks(shortfalls, stocks)
    columns = {"initial_stock": stocks, "spend": np.maximum(stocks - owned, 0) * price}
    return pd.DataFrame(columns | {"shortage_chance": chance, "unmet_share": share})


def at_stocks(shortfalls: Shortfalls, stocks: Sequence[float] | np.ndarray) -> np.ndarray:
    """The chance of shortage and the unmet share at each stock, as the pipeline counts them."""
    need, probability, gaps, weights, demand = map(np.asarray, shortfalls)
    found = []
    for stock in stocks:
        margin = stock * (1 + rounding(need))
        unmet = weights @ np.where(gaps > margin, gaps - stock, 0)
        found.append((min(probability[need > margin].sum(), 1), unmet / (demand or 1)))
    return np.transpose(found)
