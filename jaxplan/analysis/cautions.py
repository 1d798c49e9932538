"""What a planner must be told about this plan in particular."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxplan.analysis.backtest import BACKTESTED_DAYS
from jaxplan.analysis.frames import spans
from jaxplan.solution import ResourceSolution
from jaxplan.study.names import listing
from jaxplan.study.study import Study

_FAST = 1.5  # A reproduction number.


def about_forecast(study: Study) -> Iterator[str]:
    if study.fit is None:
        return
    first, end, last = study.dates[0], study.dates[-1], study.fit.last_date
    if first < last:
        yield (
            f"The horizon starts on {first:%Y-%m-%d}, before the data end on {last:%Y-%m-%d}. Up "
            "to then the plan has hindsight. To plan from today, start the horizon after the data."
        )
    estimate, r0 = study.fit.estimate, study.fit.disease["r0"]
    growing = (estimate.youth > 0) & (r0 * np.exp(estimate.knots[:, -1, 0]) > _FAST)
    if growing.any() and end > last:
        yield (
            f"The outbreak in {listing(np.array(study.regions)[growing])} is under ten weeks old "
            "and growing fast. The forecast takes it to slow sharply, as outbreaks did under the "
            "measures of 2020. If none are coming, raise epidemic.transmission_scale. Forecasts "
            "this early are rough, and their ranges have proved too narrow."
        )
    if end > (tested := last + pd.Timedelta(days=BACKTESTED_DAYS)):
        yield (
            f"After {tested:%Y-%m-%d} the forecast is more than {BACKTESTED_DAYS} days past the "
            "data, which is further than any backtest has covered. Read that part as a scenario."
        )


def about_resource(study: Study, name: str, solution: ResourceSolution) -> Iterator[str]:
    spec, supply = study.spec.resources[name], np.asarray(solution.supply)
    demand, allocated = np.asarray(solution.demand), np.asarray(solution.allocated)
    floors = study.values[f"resources.{name}.allocation.min_share"] * demand.sum(axis=1)
    if (scaled := supply < floors * (1 - 1e-9)).any():
        yield (
            f"{name}: supply cannot cover the guaranteed shares on {scaled.sum()} days "
            f"({spans(study.dates[scaled])}). On those days they are scaled down evenly."
        )
    paper = (
        isinstance(spec.allocation.weights, str) and spec.allocation.weights == "remaining-demand"
    )
    if paper and len(study.regions) > 1 and (allocated - demand).max() >= 1:
        yield (
            f"{name}: the paper's weights send spare units to the regions that need them least. "
            f'Set resources.{name}.allocation.surplus = "keep" to hold them at the centre, or '
            'weights = "equal-fill" to spread them by need.'
        )
    if solution.futures is not None and spec.kind == "single-use":
        yield (
            f"{name}: each draw gets its own best schedule, as if the wave were known once it "
            "starts, so the cost and the shortage over the draws are optimistic."
        )
    if not demand.any():
        yield f"{name}: there is no demand in the horizon. Check its dates and the per_ keys."
