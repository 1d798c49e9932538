"""What a planner must be told about this plan in particular."""

import re
from collections.abc import Iterator

import numpy as np

from jaxplan.analysis.frames import spans
from jaxplan.epidemic.demand import VENTILATED_SHARE
from jaxplan.names import listing
from jaxplan.rules import Rule
from jaxplan.solution import ResourceSolution
from jaxplan.study.study import Study

_CONTRADICTS = 1.25  # A factor between an assumed share and the reported one.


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
    yield from _about_budget(study, name, solution)
    yield from _about_ventilation(study, name)
    if (
        solution.futures is not None
        and spec.kind == "single-use"
        and study.spec.rule(name) is Rule.COSTS
    ):
        yield (
            f"{name}: each draw gets its own best schedule, as if the wave were known once it "
            "starts, so the cost over the draws is optimistic."
        )
    if not demand.any():
        yield f"{name}: there is no demand in the horizon. Check its dates and the per_ keys."


def _about_budget(study: Study, name: str, solution: ResourceSolution) -> Iterator[str]:
    """A target that a cap or the budget has cut must not pass for met."""
    prefix, share = f"resources.{name}.", float(solution.unmet_share)
    chance = float(solution.futures.shortage_chance if solution.futures else share > 1e-9)
    reached = {"service_level": 1 - chance, "fill_rate": 1 - share}
    capped = solution.initial_stock >= study.values.get(f"{prefix}max_initial_stock", np.inf)
    for key, level in reached.items():
        if level < (target := float(study.values.get(prefix + key, 0))) - 1e-7:
            digits = next(n for n in range(3, 9) if round(level, n) < target)
            yield (
                f"{name}: {'max_initial_stock' if capped else 'the budget'} does not allow "
                f"{key} = {target:g}. This stock reaches {round(level, digits):.8g}."
            )


def _about_ventilation(study: Study, name: str) -> Iterator[str]:
    spec, fit = study.spec.resources[name], study.fit
    told, regions = fit and fit.signals.get("ventilated"), np.array(study.regions)
    if fit is None or not isinstance(told, np.ndarray) or not told.any():
        if spec.per_ventilated_patient is not None:
            yield (
                f"{name}: no ventilated counts are fitted, so {VENTILATED_SHARE:.0%} of ICU "
                "patients are taken to be ventilated. If you know the share, use per_icu_patient."
            )
        return
    share = np.exp(np.asarray(fit.estimate.latest.ventilation))
    if spec.per_ventilated_patient is not None and not told.all():
        yield (
            f"{name}: there is no usable count of the ventilated in {listing(regions[~told])}, so "
            f"the share is borrowed from the others: {share[~told].mean():.0%} of ICU patients."
        )
    if spec.per_ventilated_patient is not None and (many := told & (share > 1)).any():
        yield (
            f"{name}: more patients are reported on a ventilator than in ICU in "
            f"{listing(regions[many])}. If that count includes other illnesses, leave it out."
        )
    use = study.values.get(f"resources.{name}.per_icu_patient", 0.0) + 0 * share
    # A bed or a monitor goes to every ICU patient, and so is told apart by a use of 1 or more.
    named = re.search("vent|respirat", f"{name} {spec.label}", re.IGNORECASE)
    like_ventilators = (use > 0) & (bool(named) | (use < 1)) & (spec.kind == "durable")
    far = like_ventilators & told & ((use > _CONTRADICTS * share) | (share > _CONTRADICTS * use))
    if far.any() and spec.per_ventilated_patient is None:
        shares = (
            f"{s:.2f} in {region}" for s, region in zip(share[far], regions[far], strict=True)
        )
        yield (
            f"{name}: per_icu_patient is {use[far].mean():.2g}, but by the reports the share of "
            f"ICU patients who are ventilated is {listing(shares)}. If it serves those patients, "
            "set per_ventilated_patient = 1 in its place."
        )
