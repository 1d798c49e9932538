"""What both kinds of comparison look at, and when two studies can share a calibration."""

from collections.abc import Mapping
from typing import Any

from jaxplan.runtime.inputs import differing, digests, inputs_of
from jaxplan.study.study import Study

FIELDS = ("purchase", "spend", "shortage", "unmet_share", "shortage_chance")

# Any other input may shape the fit.
_AFTER_THE_FIT: tuple[str, ...] = (
    "resources",
    "budget",
    "horizon",
    "uncertainty",
    "scenarios",
    "sweep",
)
_AFTER_THE_FIT += ("epidemic.changes", "epidemic.transmission_scale", "read.demand")
_AFTER_THE_FIT += ("read.variants", "read.roads")


def outcome(outputs: Mapping[str, Any], name: str) -> dict[str, float]:
    """Those of `FIELDS` that a resource has, from a plan's outputs."""
    return {f: float(outputs[f"{name}.{f}"]) for f in FIELDS if f"{name}.{f}" in outputs}


def shapes_fit(name: str) -> bool:
    """Whether a calibration may depend on the key or the input of this name."""
    return not any(f"{name}.".startswith(f"{later}.") for later in _AFTER_THE_FIT)


def needs_another_fit(study: Study, version: Study) -> bool:
    """Whether the version would be calibrated, and to another fit than the study."""
    if version.counts is None or version.fit is not None:
        return False
    return any(map(shapes_fit, differing(digests(inputs_of(study)), inputs_of(version))))
