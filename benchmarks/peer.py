"""What an analyst would write without jaxplan, in the best form that we found.

SciPy's `odeint` integrates all regions at once, with only the compartments that demand needs and
tolerances no tighter than our own accuracy. One parametrised CVXPY problem, compiled once, serves
every schedule. NumPy sizes the durable and splits each day by sorting.
"""

from itertools import pairwise

import cvxpy as cp
import numpy as np
from scipy.integrate import odeint

from benchmarks.cases import CUT, RESOURCES, WAVES


class Peer:
    def __init__(self, keys: dict, days: int = 365) -> None:
        self.population = np.array(list(keys["regions"].values()))
        self.exposed = np.array(list(keys["epidemic"]["initial_exposed"].values()))
        self.cut_day = np.resize([day for day, _ in WAVES], len(self.population))
        self.days, self.schedule = days, Schedule(days)

    def plan(self, values: dict[str, float]) -> dict[str, float]:
        exposures, ward, icu = self.integrate(
            values["epidemic.r0"], values["epidemic.severe_share"]
        )
        demands = {"ventilators": 0.9 * icu, "ppe": (5 * exposures + 15 * ward + 20 * icu) / 1000}
        outputs = {}
        for name, demand in demands.items():
            prefix, total = f"resources.{name}.", demand.sum(axis=1)
            costs = RESOURCES[name] | {key.removeprefix(prefix): v for key, v in values.items()}
            unit = costs.get("cost_unit", 1)
            solve = size_durable if costs["kind"] == "durable" else self.schedule.solve
            stock, supply, cost = solve(total, costs | {"production": costs["production"] / unit})
            unmet = np.maximum(total - supply, 0)
            outputs |= {
                f"{name}.initial_stock": stock * unit,
                f"{name}.cost": cost,
                f"{name}.allocation_cost": allocate(demand, supply)[1],
                f"{name}.shortage": unmet.sum() * unit,
                f"{name}.peak_shortage": unmet.max() * unit,
                f"{name}.purchase": stock * unit,
                f"{name}.spend": stock * costs["purchase_cost"],
                f"{name}.unmet_share": unmet.sum() / total.sum(),
            }
        return outputs

    def integrate(self, r0: float, severe: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # One product gives the linear flows of E, I1, I2 and I3, and in row 0 the infectious.
        flows = np.array(
            [
                [0, 0, 1, 0.2, 0.2],
                [0, -1 / 5, 0, 0, 0],
                [0, 1 / 5, -1 / 6, 0, 0],
                [0, 0, severe / 6, -1 / 6, 0],
                [0, 0, 0, 0.25 / 6, -1 / 8],
            ]
        )

        def field(y: np.ndarray, t: float, minus_beta: np.ndarray) -> np.ndarray:
            y = y.reshape(5, -1)
            change = flows @ y
            change[0] *= minus_beta * y[0]
            change[1] -= change[0]
            return change.ravel()

        beta = r0 / (6 + severe * (0.2 * 6 + 0.25 * 0.2 * 8)) / self.population
        start = np.zeros((5, len(beta)))
        start[:2] = self.population - self.exposed, self.exposed
        rows = [start.reshape(1, -1)]
        for first, last in pairwise([0, *np.unique(self.cut_day), self.days]):
            args = (-beta * np.where(self.cut_day <= first, CUT, 1),)
            days = np.arange(first, last + 1)
            rows.append(odeint(field, rows[-1][-1], days, args, rtol=1e-6, atol=1e-6)[1:])
        y = np.concatenate(rows).reshape(self.days + 1, 5, -1)
        return (
            np.maximum(-np.diff(y[:, 0], axis=0), 1e-12),
            y[1:, 3].clip(1e-12),
            y[1:, 4].clip(1e-12),
        )


def size_durable(demand: np.ndarray, costs: dict) -> tuple[float, np.ndarray, float]:
    """The paper's Theorem A.1: sort the needs, and take the piece whose minimum lies inside it."""
    weights, produced = demand / demand.sum(), costs["production"] * np.arange(1, len(demand) + 1)
    short, idle = costs["shortage_cost"], costs["surplus_cost"]
    order = np.argsort(demand - produced)
    need, w = (demand - produced)[order], weights[order]
    below, below_need = np.cumsum(w) - w, np.cumsum(w * need) - w * need
    pull = idle * below_need + short * (w @ need - below_need)
    minima = (pull - costs["holding_cost"] - costs["purchase_cost"]) / (
        idle * below + short * (1 - below)
    )
    stock = max(minima[np.argmax(minima <= need)], 0)
    supply = stock + produced
    daily = np.where(demand > supply, short, idle) / 2 * (demand - supply) ** 2
    cost = weights @ (daily + costs["holding_cost"] * supply) + costs["purchase_cost"] * stock
    return stock, supply, cost


class Schedule:
    def __init__(self, days: int) -> None:
        self.demand, self.penalty, self.holding = (
            cp.Parameter(days, nonneg=True) for _ in range(3)
        )
        self.production, self.purchase = cp.Parameter(), cp.Parameter()
        self.short, self.stock = cp.Variable(days, nonneg=True), cp.Variable(days + 1, nonneg=True)
        cost = self.penalty @ cp.square(self.short) + self.holding @ self.stock[1:]
        balance = cp.diff(self.stock) == self.production - self.demand + self.short
        self.problem = cp.Problem(
            cp.Minimize(cost + self.purchase * self.stock[0]), [balance, self.short <= self.demand]
        )

    def solve(self, demand: np.ndarray, costs: dict) -> tuple[float, np.ndarray, float]:
        # Units of peak demand, and no iterative refinement, together halve Clarabel's time.
        weights, peak = demand / demand.sum(), demand.max()
        self.demand.value, self.holding.value = demand / peak, weights * costs["holding_cost"]
        self.penalty.value = weights * costs["shortage_cost"] / 2 * peak
        self.production.value = costs["production"] / peak
        self.purchase.value = costs["purchase_cost"]
        self.problem.solve(solver=cp.CLARABEL, enforce_dpp=True, iterative_refinement_enable=False)
        return (
            peak * self.stock.value[0],
            demand - peak * self.short.value,
            peak * self.problem.value,
        )


def allocate(demand: np.ndarray, supply: np.ndarray) -> tuple[np.ndarray, float]:
    """Sort and threshold, for all days at once, with the paper's weights."""
    weights = np.cumsum(demand[::-1], axis=0)[::-1]
    weights /= weights.sum()
    order = np.argsort(-weights * demand, axis=1)
    x, give = np.take_along_axis(demand, order, 1), 1 / np.take_along_axis(weights, order, 1)
    thresholds = (np.cumsum(x, axis=1) - supply[:, None]) / np.cumsum(give, axis=1)
    allocated = np.maximum(demand - thresholds.max(axis=1, keepdims=True) / weights, 0)
    return allocated, np.sum(weights * (demand - allocated) ** 2) / 2
