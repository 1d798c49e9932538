"""The 80% range of a plan's forecast: from its own futures, or else from a few draws of its fit."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from jaxplan.analysis.evidence import RANGE_DRAWS
from jaxplan.analysis.frames import total_label
from jaxplan.analysis.plan import Plan


class Ranges(NamedTuple):
    """Quantiles by date, under a series and a region. The region None is the total."""

    bands: dict[tuple[str, str | None], pd.DataFrame]
    draws: int


def forecast_ranges(plan: Plan, regions: Sequence[str]) -> Ranges:
    study, draws = plan.study, RANGE_DRAWS
    table = None if plan.evidence is None else plan.evidence.ranges
    if plan.quantiles is not None:
        table, draws = plan.quantiles, int(plan.summary["futures"].max())
    if table is None:
        return Ranges({}, 0)
    places = {total_label(study.regions): None} | {region: region for region in regions}
    groups = table[table["region"].isin(places)].set_index("date").groupby(["series", "region"])
    return Ranges({(series, places[region]): band for (series, region), band in groups}, draws)
