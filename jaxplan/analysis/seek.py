"""Working backwards: the value of one key at which an output meets a target."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxplan.analysis.display import Displayed
from jaxplan.analysis.plan import Plan, plan_prepared
from jaxplan.analysis.prepare import held_fixed, integrated, output_names, prepare, shapes_epidemic
from jaxplan.errors import ComputationError, InputError
from jaxplan.keys import Key
from jaxplan.pipeline import solve
from jaxplan.scenario import Scenario
from jaxplan.study.study import Study

if TYPE_CHECKING:
    from jaxplan.fits.fit import Fit

_AIM, _TOLERANCE, _MAX_STEPS = 1e-10, 1e-6, 200
# Multiples of the study's value at which a bracket is looked for: close at first, and then far.
_POWERS = np.r_[0.01, 0.03, 0.06, 0.1, 0.2, np.arange(0.3, 3, 0.3), 3:13]


@dataclass(frozen=True, eq=False, repr=False)
class Seek(Displayed):
    """With `key` at `value`, `output` is `reached`, which is the target to a millionth."""

    key: str
    value: float
    output: str
    target: float
    reached: float
    plan: Plan
    notices: tuple[str, ...]

    @property
    def study(self) -> Study:
        return self.plan.study

    _shown = ("plan.summary",)


class _Point(NamedTuple):
    x: float
    y: float
    slope: float


def seek(study: Study, fit: "Fit | None" = None, *, output: str, target: float, by: str) -> Seek:
    """Find the value of the key `by`, nearest to the study's own, at which `output` is `target`.

    Raises:
        ComputationError: with the range that can be reached, if the target is outside it.
    """
    if not np.isfinite(target):
        raise InputError("target", f"{target} cannot be met", "Give a finite number.")
    prepared = prepare(study, fit)
    key = prepared.variable(by)
    given, prepared = prepared.scenario[key.name], prepared.varying([key])
    (output,) = output_names(prepared.study, [key], [output], "target")
    scenario = prepared.scenario if shapes_epidemic(key) else integrated(prepared.scenario)[0]

    def at(x: float) -> _Point:
        return _Point(x, *map(float, _value_and_slope(scenario, jnp.asarray(x), key.name, output)))

    start = 1.0 if given is None else float(np.mean(given))
    value = float(_solve(at, start, _trials(study, key, start), target, f"{output} by {key.name}"))
    again = prepare(study.replace({key.name: value}), prepared.study.fit)
    notices = (*prepared.notices, *held_fixed(prepared.study, [key]))
    if given is not None and np.ptp(given):
        notices += (f"{key.name} had several values. It now has one, for all days and regions.",)
    plan = plan_prepared(
        dataclasses.replace(again, calibration=prepared.calibration, notices=notices)
    )
    reached = plan.outputs[output]
    if not abs(reached - target) <= 2 * _TOLERANCE * (abs(target) or abs(at(start).y)):
        raise ComputationError(
            f"The search found {key.name} = {value:.10g}, but the plan there gives {output} = "
            f"{reached:,.10g} and not {target:,.10g}. Try values with `jaxplan plan --set`."
        )
    return Seek(key.name, value, output, target, reached, plan, plan.notices)


@eqx.filter_jit
def _value_and_slope(scenario: Scenario, x: Array, key: str, output: str) -> tuple[Array, Array]:
    def value(x: Array) -> Array:
        solution = solve(scenario.replace({key: x}), sort=False)
        return jnp.where(solution.ok, solution.outputs[output], jnp.nan)

    return jax.jvp(value, (x,), (jnp.ones_like(x),))


def _trials(study: Study, key: Key, start: float) -> list[float]:
    """Valid values, from the nearest to the farthest."""
    factors = 10.0 ** np.stack([_POWERS, -_POWERS], axis=1).ravel()
    trials = np.r_[start, (start or 1) * factors, key.low]
    if np.isfinite(key.high):
        trials = np.r_[trials, np.linspace(key.low, key.high, 11), key.high * (1 - 1e-6)]
    if key.base == "epidemic.initial_exposed":
        trials = np.minimum(trials, np.min(study.values["regions"]))
    return list(dict.fromkeys(trials[key.valid(trials)].tolist()))


def _solve(
    at: Callable[[float], _Point], start: float, trials: list[float], target: float, what: str
) -> float:
    points: list[_Point] = []
    for x in trials:
        if np.isfinite((point := at(x)).y):
            points = sorted([*points, point])
            if (root := _root_among(at, points, start, target, what)) is not None:
                return root
    if not points:
        raise ComputationError("No plan could be made at any value. Run `jaxplan plan` to see why.")
    # The output may turn between two trials, and pass the target only there.
    turns = [_turn(at, a, b) for a, b in pairwise(points) if a.slope * b.slope < 0]
    points = sorted([*points, *(turn for turn in turns if np.isfinite(turn.y))])
    if (root := _root_among(at, points, start, target, what)) is not None:
        return root
    low, high = min(point.y for point in points), max(point.y for point in points)
    raise ComputationError(
        f"The target of {target:,.10g} is out of reach. The range of {what}, between "
        f"{points[0].x:.3g} and {points[-1].x:.3g}, is {low:,.10g} to {high:,.10g}. "
        "Choose a target in that range, or another key."
    )


def _root_among(
    at: Callable[[float], _Point], points: list[_Point], start: float, target: float, what: str
) -> float | None:
    """The root in the bracket nearest the start, if any two neighbours make one."""
    own = min(points, key=lambda point: abs(point.x - start))
    scale = abs(target) or abs(own.y)
    if abs(own.y - target) <= _AIM * scale:
        return own.x
    # A target that is only approached, such as no shortage at all, is met within the tolerance.
    sign = np.sign(own.y - target)
    aim = target + sign * scale * (_AIM if target else _TOLERANCE / 10)
    brackets = [(a, b) for a, b in pairwise(points) if (a.y - aim) * (b.y - aim) <= 0]
    if not brackets:
        return None
    best = _newton(
        at, *min(brackets, key=lambda pair: abs(pair[0].x + pair[1].x - 2 * start)), aim, scale
    )
    if not abs(best.y - target) <= _TOLERANCE * scale:
        raise ComputationError(
            f"The target of {target:,.10g} is out of reach: {what} jumps over it at {best.x:.10g}, "
            f"where it is {best.y:,.10g}. Choose a target to one side."
        )
    return best.x


def _newton(
    at: Callable[[float], _Point], a: _Point, b: _Point, aim: float, scale: float
) -> _Point:
    """Newton steps from the better end, and bisection if one leaves the bracket or stalls."""
    width = np.inf
    for _ in range(_MAX_STEPS):
        best = min(a, b, key=lambda point: abs(point.y - aim))
        if abs(best.y - aim) <= _AIM * scale / 2 or b.x - a.x <= 1e-15 * b.x:
            break
        x = best.x - (best.y - aim) / best.slope if best.slope else np.nan
        useful, width = a.x < x < b.x and b.x - a.x < 0.75 * width, b.x - a.x
        point = at(x if useful else (a.x + b.x) / 2)
        a, b = (point, b) if (point.y - aim) * (a.y - aim) > 0 else (a, point)
    return best


def _turn(at: Callable[[float], _Point], a: _Point, b: _Point) -> _Point:
    for _ in range(30):
        point = at((a.x + b.x) / 2)
        a, b = (point, b) if point.slope * a.slope > 0 else (a, point)
    return point
