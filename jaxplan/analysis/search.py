"""Where a function of one number meets a target, from its values and slopes."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxplan.errors import ComputationError

_AIM, TOLERANCE, _MAX_STEPS = 1e-10, 1e-6, 200


class Point(NamedTuple):
    """`y` is NaN where no plan can be made."""

    x: float
    y: float
    slope: float


Curve = Callable[[float], Point]


def find_value(at: Curve, start: float, trials: list[float], target: float, what: str) -> float:
    """The value nearest the start at which the curve meets the target."""
    points: list[Point] = []
    for points in _tried(at, trials):
        if (root := _root_among(at, points, start, target, what)) is not None:
            return root
    # The output may turn between two trials, and pass the target only there.
    turns = [_turn(at, a, b) for a, b in pairwise(points) if a.slope * b.slope < 0]
    points = sorted([*points, *(turn for turn in turns if np.isfinite(turn.y))])
    if (root := _root_among(at, points, start, target, what)) is not None:
        return root
    raise _out_of_reach(points, target, what)


def find_step(at: Curve, start: float, trials: list[float], target: float, what: str) -> float:
    """The nearest value at which a curve that moves in steps just stays within the target."""

    def within(point: Point) -> bool:
        return point.y <= target + _AIM * abs(target)

    points: list[Point] = []
    for points in _tried(at, trials):
        if brackets := [(a, b) for a, b in pairwise(points) if within(a) != within(b)]:
            beyond, inside = sorted(_nearest(brackets, start), key=within)
            size = max(inside.x, beyond.x)
            while abs(inside.x - beyond.x) > _AIM * size:
                point = at((inside.x + beyond.x) / 2)
                inside, beyond = (point, beyond) if within(point) else (inside, point)
            # A hair further in, so that a plan which rounds otherwise is on the same step.
            further = inside.x + np.sign(inside.x - beyond.x) * _AIM * size
            return float(np.clip(further, points[0].x, points[-1].x))
    if exact := [point.x for point in points if abs(point.y - target) <= _AIM * abs(target)]:
        return min(exact, key=lambda x: abs(x - start))
    raise _out_of_reach(points, target, what)


def _tried(at: Curve, trials: list[float]) -> Iterator[list[Point]]:
    """The points so far, in order, each time that a trial gives a plan."""
    points: list[Point] = []
    for x in trials:
        if np.isfinite((point := at(x)).y):
            yield (points := sorted([*points, point]))
    if not points:
        raise ComputationError("No plan could be made at any value. Run `jaxplan plan` to see why.")


def _nearest(brackets: list[tuple[Point, Point]], start: float) -> tuple[Point, Point]:
    return min(brackets, key=lambda pair: abs(pair[0].x + pair[1].x - 2 * start))


def _out_of_reach(points: list[Point], target: float, what: str) -> ComputationError:
    low, high = min(point.y for point in points), max(point.y for point in points)
    return ComputationError(
        f"The target of {target:,.10g} is out of reach. The range of {what}, between "
        f"{points[0].x:.3g} and {points[-1].x:.3g}, is {low:,.10g} to {high:,.10g}. "
        "Choose a target in that range, or another key."
    )


def _root_among(
    at: Curve, points: list[Point], start: float, target: float, what: str
) -> float | None:
    """The root in the bracket nearest the start, if any two neighbours make one."""
    own = min(points, key=lambda point: abs(point.x - start))
    scale = abs(target) or abs(own.y)
    if abs(own.y - target) <= _AIM * scale:
        return own.x
    # A target that is only approached, such as no shortage at all, is met within the tolerance.
    sign = np.sign(own.y - target)
    aim = target + sign * scale * (_AIM if target else TOLERANCE / 10)
    brackets = [(a, b) for a, b in pairwise(points) if (a.y - aim) * (b.y - aim) <= 0]
    if not brackets:
        return None
    best = _newton(at, *_nearest(brackets, start), aim, scale)
    if not abs(best.y - target) <= TOLERANCE * scale:
        raise ComputationError(
            f"The target of {target:,.10g} is out of reach: {what} jumps over it at {best.x:.10g}, "
            f"where it is {best.y:,.10g}. Choose a target to one side."
        )
    return best.x


def _newton(at: Curve, a: Point, b: Point, aim: float, scale: float) -> Point:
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


def _turn(at: Curve, a: Point, b: Point) -> Point:
    for _ in range(30):
        point = at((a.x + b.x) / 2)
        a, b = (point, b) if point.slope * a.slope > 0 else (a, point)
    return point
