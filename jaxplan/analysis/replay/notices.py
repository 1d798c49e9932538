"""What a reader must know about a replay's figures."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from jaxplan.analysis.own_stock import Grid
from jaxplan.analysis.replay.need import Reported, everyday_need, use_of
from jaxplan.names import listing
from jaxplan.study.study import Study


def about_changes(study: Study, origins: pd.DatetimeIndex) -> Iterator[str]:
    starts = [(f"epidemic.changes.{i}", c.date) for i, c in enumerate(study.spec.epidemic.changes)]
    if study.variants is not None and study.variants.changes is not None:
        dates = {each.date for change in study.variants.changes for each in change}
        dates -= {date for _, date in starts}
        starts += [("A scenario's change", d) for d in sorted(dates) if d <= origins[-1].date()]
    for change, date in starts:
        if later := (origins >= pd.Timestamp(date)).sum():
            yield (
                f"{change} starts on {date}, and acts only in plans made before that day. It is "
                f"left out at {later} of {len(origins)} origins, where the fit holds what really "
                "happened."
            )


def about_needs(study: Study, needs: Mapping[str, Grid], reported: Reported) -> Iterator[str]:
    """`reported` covers the same days as the needs."""
    if skipped := [name for name in study.spec.resources if name not in needs]:
        yield f"The reports do not imply the need for {listing(skipped)}, so it is left out."
    for name, need in needs.items():
        said = *_gaps(study, need), *_assumed(study, name, reported), *_held_back(study, name)
        yield from (f"{name}: {sentence}" for sentence in said)


def _gaps(study: Study, need: Grid) -> Iterator[str]:
    missing = np.isnan(need)
    if missing.any():
        share = f"{missing.sum():,} of {missing.size:,}"
        yield f"{share} region-days have no report, and are not scored."
    if (silent := np.array(study.regions)[missing.all(axis=0)]).size:
        yield (
            f"the need of {listing(silent)} is never reported. Hindsight sends nothing "
            "there and the other policies do, which flatters it. Leave such regions out."
        )


def _assumed(study: Study, name: str, reported: Reported) -> Iterator[str]:
    if use_of(study, name, "per_exposure").any():
        yield (
            "exposures are not reported. They are taken as the week's mean of new "
            "cases, scaled up by the share of infections that each origin's fit finds reported."
        )
    estimated = np.isnan(reported.per_ventilated_patient) & ~np.isnan(reported.per_icu_patient)
    estimated &= use_of(study, name, "per_ventilated_patient") > 0
    if estimated.any():
        yield (
            f"on {estimated.sum():,} region-days, ventilated patients are not reported. They are "
            "taken as the share of ICU patients that each origin's plan assumes."
        )
    if everyday_need(study, name).any():
        yield "everyday use is not reported. It is taken to have been the study's baseline."


def _held_back(study: Study, name: str) -> Iterator[str]:
    spec = study.spec.resources[name]
    if spec.kind == "durable" and spec.allocation.surplus == "keep" and name not in study.roads:
        yield (
            'with allocation.surplus = "keep", the plan sends a region only its forecast need, and '
            "nothing more until the next origin. The other policies hand out the whole stock. Set "
            '"distribute", or add a transport table, to replay a plan with a margin.'
        )
