"""What a planner must be told about this plan in particular."""

from collections.abc import Iterator

import numpy as np

from jaxplan.analysis.frames import spans
from jaxplan.solution import ResourceSolution
from jaxplan.study.study import Study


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
