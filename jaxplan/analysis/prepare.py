"""The first step of every verb: give the study its fit, once, and turn it into arrays."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxplan.errors import ComputationError, InputError
from jaxplan.scenario import Scenario
from jaxplan.solution import Solution
from jaxplan.study.keys import Key, describe
from jaxplan.study.scenario import FITTED_KEYS, build_scenario
from jaxplan.study.study import Study

if TYPE_CHECKING:
    from jaxplan.analysis.calibrate import Calibration
    from jaxplan.study.fit import Fit

TOO_FAST = "the epidemic is too fast to integrate accurately"


@dataclass(frozen=True, eq=False)
class Prepared:
    """A study that holds its fit, if it has one, and the calibration if that was done here."""

    study: Study
    scenario: Scenario
    calibration: "Calibration | None"
    notices: tuple[str, ...]

    def variable(self, name: str) -> Key:
        """A numeric key that can be varied with the fit held fixed."""
        key = describe(self.study, name)
        if self.study.fit is not None and key.base in FITTED_KEYS:
            remedy = "Vary epidemic.transmission_scale, which acts after the last data."
            raise InputError(key.name, "the fit decides this value, so it has no effect", remedy)
        return key


def make_scenario(study: Study, fit: "Fit | None" = None) -> Scenario:
    """A study as arrays, for `solve`. A study with data is calibrated, unless `fit` is given."""
    return prepare(study, fit).scenario


def prepare(study: Study, fit: "Fit | None" = None, *, plans: bool = True) -> Prepared:
    if plans and not study.spec.resources:
        remedy = "Add a [resources.<name>] table. `jaxplan init` writes an example."
        raise InputError("resources", "the study has nothing to plan", remedy)
    calibration, notices = None, study.notices
    if fit is None and study.fit is None and study.counts is not None:
        from jaxplan.analysis.calibrate import calibrate  # Optax is slow to import.

        calibration = calibrate(study)
        fit, notices = calibration.fit, notices + calibration.notices
    if fit is not None:
        study = _with_fit(study, fit)
    if study.fit is not None:
        notices += study.fit.notices
    return Prepared(study, build_scenario(study), calibration, tuple(dict.fromkeys(notices)))


def _with_fit(study: Study, fit: "Fit") -> Study:
    """The stays and shares that the study leaves unset become those of the fit."""
    if not study.spec.has_epidemic:
        raise InputError("fit", "the study plans from its own forecasts", "Leave the fit out.")
    if fit.regions != study.regions:
        fit = fit.select(study.regions)
    values = dict(study.values)
    for field, value in fit.disease.items():
        key = f"epidemic.{field}"
        unset = field not in study.spec.epidemic.model_fields_set and not values[key].ndim
        if (unset and np.any(value != values[key])) or key in FITTED_KEYS:
            values[key] = np.asarray(value)
    return dataclasses.replace(study, fit=fit, values=values)


def require_ok(solution: Solution) -> None:
    """Turn a failure, which is only a value inside `jit`, into an error."""
    require_resolved(bool(solution.resolved))
    for name, resource in solution.resources.items():
        if not all(np.isfinite(value) for value in resource.outputs.values()):
            raise ComputationError(
                f"The plan for {name} is not finite. Look for extreme costs or quantities, and "
                "rescale them with cost_unit."
            )
        if not resource.converged:
            raise ComputationError(
                f"The schedule for {name} is not optimal: its duality gap is {resource.gap:.1e}. "
                "Narrow the range of its weights and costs, and make sure that float64 is on."
            )


def require_resolved(resolved: bool) -> None:
    if not resolved:
        raise ComputationError(
            f"{TOO_FAST.capitalize()}. Lower epidemic.r0 or the changes of transmission, or "
            "lengthen epidemic.latent_days and epidemic.mild_days."
        )
