"""Where a resource's futures come from, and notices where keys about futures have no effect."""

from collections.abc import Iterator, Mapping

from jaxplan.errors import InputError
from jaxplan.names import listing
from jaxplan.rules import Rule
from jaxplan.study.demand import Demand
from jaxplan.study.schema import Spec
from jaxplan.study.study import Study


def has_futures(study: Study, name: str) -> bool:
    given = study.patients is not None and study.patients.regional is not None
    drawn = _is_drawn(study.spec, study.demand, study.fit is not None or given, name)
    return study.spec.uncertainty is not None and (drawn or study.variants is not None)


def _is_drawn(spec: Spec, forecasts: Mapping[str, Demand], patients: bool, name: str) -> bool:
    """Whether the resource's own file has draws to give, or else the `patients` have."""
    if name in forecasts:
        return forecasts[name].regional is not None
    return bool(spec.data) or patients


def review_futures(spec: Spec, forecasts: Mapping[str, Demand], patients: bool) -> Iterator[str]:
    """`[uncertainty]` needs futures to plan for, and futures need `[uncertainty]` to be used."""
    drawn = [name for name in spec.resources if _is_drawn(spec, forecasts, patients, name)]
    over = None if spec.uncertainty is None else spec.uncertainty.over
    yield from _about_scenarios(spec, over)
    if over is None:
        if unused := [name for name in drawn if name in forecasts or spec.forecast]:
            yield (
                f"Without [uncertainty], the plan for {listing(unused)} is for the central "
                "forecast alone: the median of quantiles, or the mean draw."
            )
        drawn = []
    elif over != "fit":
        drawn = list(spec.resources)
    elif spec.resources and not drawn:
        remedy = (
            'Add [[data]], a fit or a forecast with draws or quantiles, or set over = "scenarios" '
            'or "sweep" to plan for [scenarios] or for the ranges of [sweep].'
        )
        raise InputError("uncertainty", "the study has nothing to draw futures from", remedy)
    elif plain := [name for name in spec.resources if name not in drawn]:
        yield f"There are no draws for {listing(plain)}, so [uncertainty] does not apply there."
    for name, resource in spec.resources.items():
        if name not in drawn and 0 < (resource.service_level or 0) < 1:
            yield (
                f"resources.{name}.service_level has only the central forecast to go by, so the "
                "stock just meets that, with no margin. Add [uncertainty] to plan for a risk."
            )
    rules = set(map(spec.rule, spec.resources))
    if spec.uncertainty and spec.uncertainty.risk_level and rules and Rule.COSTS not in rules:
        yield "uncertainty.risk_level sizes no purchase, because none is set by its costs."


def _about_scenarios(spec: Spec, over: str | None) -> Iterator[str]:
    weighed = any(each.probability is not None for each in spec.scenarios.values())
    if over == "scenarios" and not spec.scenarios:
        remedy = "Add a [scenarios.NAME] table for each, with its probability and the keys it sets."
        raise InputError("uncertainty.over", "the study has no scenarios", remedy)
    if over == "scenarios" and not weighed:
        yield "The scenarios have no probability, so they are taken as equally likely."
    if over != "scenarios" and weighed:
        yield (
            "The scenarios' probabilities have no effect on this plan. To buy one stock for all of "
            'them, set uncertainty.over = "scenarios".'
        )
