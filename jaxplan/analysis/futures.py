"""Tables over the draws of a study with `[uncertainty]`: ranges, and the risk of shortage."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Float

from jaxplan.analysis.frames import daily_frame, total_label
from jaxplan.epidemic.model import Compartments, Course
from jaxplan.pipeline import DRAWS_AT_ONCE, demand_of, forecast_of, patients_of
from jaxplan.scenario import Scenario
from jaxplan.solution import ResourceSolution
from jaxplan.study.study import Study

LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def quantile_table(study: Study, scenario: Scenario) -> pd.DataFrame | None:
    """Quantiles of each compartment and of demand. The total's are those of each draw's total."""
    total, frames = total_label(study.regions), []

    def add(series: str, regions: list[str], draws: np.ndarray) -> None:
        # A sort first makes the quantiles several times quicker than their own partitions do.
        ordered = np.sort(np.moveaxis(draws, 0, -1))
        levels = np.quantile(ordered, LEVELS, axis=-1, overwrite_input=True)
        columns = {f"q{level:g}": values for level, values in zip(LEVELS, levels, strict=True)}
        frames.append(daily_frame(study.dates, regions, columns))
        frames[-1].insert(2, "series", series)

    if isinstance(scenario.draws, Course):
        drawn = _drawn_series(scenario)
        for series in (*Compartments._fields, *(f"{name}.demand" for name in study.spec.resources)):
            if series in drawn:
                add(series, [total, *study.regions], np.asarray(drawn.pop(series)))
    for name, resource in scenario.resources.items():
        if resource.demand_draws is not None:
            add(f"{name}.demand", [total], np.asarray(resource.demand_draws)[..., None])
    return pd.concat(frames, ignore_index=True) if frames else None


@eqx.filter_jit
def _drawn_series(scenario: Scenario) -> dict[str, Float[Array, "draws days regions+1"]]:
    def draw(course: Course) -> dict[str, Array]:
        forecast = forecast_of(scenario, course)
        series = {name: getattr(forecast, name) for name in Compartments._fields}
        for name, resource in scenario.resources.items():
            if resource.demand is None:
                series[f"{name}.demand"] = demand_of(resource, patients_of(forecast))
        # Single precision halves the memory, and is far finer than the spread of the draws.
        return jax.tree.map(lambda x: jnp.c_[x.sum(axis=1), x].astype(jnp.float32), series)

    return lax.map(draw, scenario.draws, batch_size=DRAWS_AT_ONCE)


def risk_table(chosen: ResourceSolution, central: ResourceSolution) -> pd.DataFrame:
    """How the chosen stock fares over the draws, beside the one sized for the central forecast."""
    rows = []
    for stock, solution in (("chosen", chosen), ("central", central)):
        futures = jax.device_get(solution.futures)
        rows.append(
            {
                "stock": stock,
                "initial_stock": float(solution.initial_stock),
                "risk_cost": float(futures.risk_cost),
                "shortage_chance": np.mean(futures.peak_shortage >= 1),
                "mean_shortage": futures.shortage.mean(),
                "unmet_share": futures.shortage.sum() / (futures.demand.sum() or 1),
                "mean_peak_shortage": futures.peak_shortage.mean(),
                "peak_shortage_q0.95": np.quantile(futures.peak_shortage, 0.95),
            }
        )
    return pd.DataFrame(rows)
