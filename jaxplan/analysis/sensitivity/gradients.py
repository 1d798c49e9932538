"""Every output's gradient by every input, in reverse mode, daily and regional inputs included.

The pipeline is taken in two halves, cut at the patients. Each plan is made once, and each output
takes one pass back to the patients. The way on through the epidemic is the dear one, so it is taken
only in the futures that the output depends on, and once for outputs that move in proportion.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxplan.analysis.prepare import Prepared, shapes_epidemic
from jaxplan.analysis.tradeoff import (
    Margin,
    Part,
    Replanner,
    Solutions,
    has_many_futures,
    is_cut,
    margin_of,
    parts_of,
    scaled,
    total_spend,
    unbudgeted,
)
from jaxplan.arrays import Either
from jaxplan.epidemic.census import from_census
from jaxplan.epidemic.integrate import substeps_needed
from jaxplan.epidemic.model import Course, Epidemic, continued, with_changes
from jaxplan.keys import FITTED_KEYS
from jaxplan.pipeline import with_patients
from jaxplan.pipeline.pillars import follow, solve_resources
from jaxplan.pipeline.products import PRODUCT, alone
from jaxplan.programs import stored
from jaxplan.scenario import Scenario
from jaxplan.solution import Choice, ResourceSolution
from jaxplan.study.lookup import describe

_FUTURES_AT_ONCE, _NO_SHARE = 256, 1e-12
_STRAIN, _LEVEL = "strain", "level"


class Fitted(NamedTuple):
    """The numbers that a scenario takes from its fit, or a gradient by them."""

    course: Course
    initial_exposed: Array | None
    admitted: Array | None
    draws: Course | None
    ventilated_share: Array | None


class Gradient(NamedTuple):
    """Of one output.

    Attributes:
        values: by each key, spread over its regions.
        deliveries: by more units of each resource on each day.
        transmission: by a factor on every day's.
        reports: by each count, where the fit follows.
    """

    values: dict[str, np.ndarray]
    deliveries: dict[str, Float[np.ndarray, " days"]]
    transmission: Float[np.ndarray, "days regions"] | None = None
    reports: Any = None


#: From a gradient by what the fit gives, to those by the keys and reports behind it.
ThroughTheFit = Callable[[Fitted], tuple[dict[str, np.ndarray], Any]]


def spread_values(prepared: Prepared) -> dict[str, np.ndarray]:
    """The keys that can be varied, each with an element for every place that it can vary by."""
    study, values = prepared.study, {}
    for name, value in study.values.items():
        if study.fit is None or name not in FITTED_KEYS:
            if "regions" in describe(study, name).axes:
                value = describe(study, name).spread(value, len(study.regions))
            elif name.endswith(".production"):
                value = np.broadcast_to(value, len(study.dates))
            values[name] = np.array(value)
    return values


def fitted_parts(scenario: Scenario) -> Fitted:
    return Fitted(*eqx.filter(_from_fit(scenario), eqx.is_inexact_array))


def _from_fit(scenario: Any) -> tuple:
    epidemic = scenario.epidemic
    parts = epidemic.course, epidemic.initial_exposed, epidemic.admitted
    return *parts, scenario.draws, scenario.ventilated_share


class _Planned(NamedTuple):
    """What the second half of the pipeline is differentiated by. `factor` scales a held plan."""

    values: dict[str, Either]
    deliveries: dict[str, Either]
    patients: tuple[Any, Any]
    ventilated_share: Array | None
    factor: Either


class _Held(NamedTuple):
    """A choice, which is not searched for again, and where any target is felt."""

    choice: Choice
    margin: Margin | None


#: The choice is held, or made for one resource with no budget, or for all under theirs.
_How = _Held | Literal["alone", "together"]
#: From an output's name to its gradient.
_Back = Callable[[str], _Planned]


def gradients(
    replanner: Replanner,
    values: Mapping[str, np.ndarray],
    solutions: Solutions,
    outputs: Collection[str],
    through_fit: ThroughTheFit | None = None,
) -> dict[str, Gradient]:
    """Of these outputs, by the keys in `values`, which the replanner's scenario holds."""
    study, settled = replanner.study, replanner.settled
    shaping = {key: x for key, x in values.items() if shapes_epidemic(describe(study, key))}
    found, known = {}, list[tuple[np.ndarray, Gradient]]()
    for part in parts_of(settled, solutions, list(solutions)):
        back = _linearised(settled, values, part, solutions)
        for output in (each for each in outputs if each.rpartition(".")[0] in part.names):
            late = back(output)
            mark = _fingerprint((late.patients, late.ventilated_share))
            factor, early = _in_proportion(mark, known)
            if early is None:
                early = _before_patients(replanner.scenario, shaping, late, through_fit)
                known.append((mark, early))
            early = jax.tree.map(partial(np.multiply, factor), early)
            both = {
                k: late.values.get(k, 0 * x) + early.values.get(k, 0) for k, x in values.items()
            }
            found[output] = early._replace(values=both, deliveries=late.deliveries)
    return {output: found[output] for output in outputs}


def _linearised(
    settled: Scenario, values: Mapping[str, np.ndarray], part: Part, solutions: Solutions
) -> _Back:
    if part.spent is None:
        (name,) = part.names
        return _by_itself(settled, values, name, solutions[name])
    if any(solutions[name].rehearsal and not _is_exact(solutions[name]) for name in part.names):
        return _under_budget(settled, values, solutions)
    return _vjp(settled, values, "together")


def _is_exact(solution: ResourceSolution) -> bool:
    return solution.later_spend is None and not has_many_futures(solution)


def _by_itself(
    settled: Scenario,
    values: Mapping[str, np.ndarray],
    name: str,
    solution: ResourceSolution,
    *,
    held: bool = False,
) -> _Back:
    """A resource alone goes by the name `PRODUCT`, so that its programs serve the next."""
    scenario = alone(settled, name)
    prefix = f"resources.{name}."
    keys = [key for key in values if key.startswith(prefix) or not key.startswith("resources.")]
    names = {key.replace(prefix, f"resources.{PRODUCT}.", 1): key for key in keys}
    own = {key: values[outside] for key, outside in names.items() if key in scenario}
    if held:
        assert solution.choice is not None
        back = _vjp(scenario, own, _Held(solution.choice, None))
    elif _is_exact(solution) or (margin := margin_of(settled, name, solution)) is None:
        back = _vjp(scenario, own, "alone")
    else:
        back = _kept(scenario, own, solution, margin)

    def renamed(output: str) -> _Planned:
        late = back(f"{PRODUCT}.{output.rpartition('.')[2]}")
        by_key = {names[key]: each for key, each in late.values.items()}
        due = dict.fromkeys(settled.resources, np.zeros(settled.days))
        return late._replace(
            values={key: by_key.get(key, np.zeros(x.shape)) for key, x in values.items()},
            deliveries=due | {name: late.deliveries[PRODUCT]},
        )

    return renamed


def _under_budget(
    settled: Scenario, values: Mapping[str, np.ndarray], solutions: Solutions
) -> _Back:
    """The plans that the budget cuts are held, and scaled so as to keep to its two conditions.

    They spend what the others leave, and they all have one level of priority × unmet share.
    """
    cut = [name for name, each in solutions.items() if is_cut(settled, name, each)]
    backs = {n: _by_itself(settled, values, n, s, held=n in cut) for n, s in solutions.items()}
    field = {n: "spend" if s.later_spend is None else "total_spend" for n, s in solutions.items()}
    spends = {name: backs[name](field[name]) for name in solutions}
    left = _sum((-1.0, each) for each in spends.values())
    left.values["budget.total"] += 1
    moving = [name for name in cut if spends[name].factor]
    scales = {name: _sum([(1 / spends[name].factor, left)]) for name in moving}
    if len(moving) > 1:
        levels = {name: backs[name](_LEVEL) for name in moving}
        dear = {name: spends[name].factor / levels[name].factor for name in moving}
        level = _sum([(1.0, left), *((dear[name], levels[name]) for name in moving)])
        for name, own in levels.items():
            terms = (1 / sum(dear.values()), level), (-1.0, own)
            scales[name] = _sum((weight / own.factor, each) for weight, each in terms)

    def of(output: str) -> _Planned:
        own = backs[name := output.rpartition(".")[0]](output)
        return _sum([(1.0, own), (own.factor, scales[name])]) if name in scales else own

    return of


def _sum(terms: Iterable[tuple[Any, _Planned]]) -> _Planned:
    """Of gradients, each times its weight."""
    weighed = [jax.tree.map(partial(np.multiply, weight), each) for weight, each in terms]
    return jax.tree.map(lambda *parts: sum(parts), *weighed)


def _kept(
    scenario: Scenario, values: dict[str, np.ndarray], solution: ResourceSolution, margin: Margin
) -> _Back:
    """The plan is scaled so as to keep the strain at its margin as it is."""
    assert solution.choice is not None
    held = _Held(solution.choice, Margin(1.0, margin.weights, margin.days))
    strain = _vjp(scenario, values, held, margin.factor)(_STRAIN)
    back, level = _vjp(scenario, values, held), f"resources.{PRODUCT}.service_level"

    def kept(output: str) -> _Planned:
        own = back(output)
        share = own.factor / strain.factor if strain.factor else np.nan
        found = jax.tree.map(lambda one, other: one - share * other, own, strain)
        if margin.per_level and solution.later_spend is None:
            found.values[level] += own.factor * margin.per_level / solution.purchase
        return found

    return kept


def _vjp(
    scenario: Scenario, values: Mapping[str, np.ndarray], how: _How, factor: float = 1.0
) -> _Back:
    due = {name: each.deliveries for name, each in scenario.resources.items()}
    at = _Planned(
        {key: value for key, value in values.items() if not key.startswith("epidemic.")},
        {name: np.zeros(scenario.days) if each is None else each for name, each in due.items()},
        (scenario.epidemic, scenario.draws),
        scenario.ventilated_share,
        np.array(factor),
    )
    levels, back = jax.vjp(lambda at: _outputs(at, scenario, how), at)

    def of(output: str) -> _Planned:
        pick = {name: np.asarray(name == output, level.dtype) for name, level in levels.items()}
        return jax.device_get(back(pick)[0])

    return of


@eqx.filter_jit
def _outputs(at: _Planned, scenario: Scenario, how: _How) -> dict[str, Array]:
    resources = {
        name: dataclasses.replace(each, deliveries=at.deliveries[name])
        for name, each in scenario.resources.items()
    }
    central, draws = at.patients
    scenario = dataclasses.replace(
        scenario,
        resources=resources,
        epidemic=central,
        draws=draws,
        ventilated_share=at.ventilated_share,
    ).replace(at.values)
    if isinstance(how, _Held):
        found = follow(scenario, scaled(scenario, how.choice, at.factor), sort=False)
        resource = scenario.resources[PRODUCT]
        if how.margin is not None:
            return _differentiable({PRODUCT: found}) | {_STRAIN: how.margin.strain(resource, found)}
        share = found.unmet_share if found.rehearsal is None else found.rehearsal.reached_share
        # In logs, since a budget that is shared between trials leaves the levels only about equal.
        level = jnp.log(share + _NO_SHARE) + jnp.log(
            1 if resource.priority is None else resource.priority
        )
        return _differentiable({PRODUCT: found}) | {f"{PRODUCT}.{_LEVEL}": level}
    if how == "alone":
        return _differentiable({PRODUCT: unbudgeted(scenario, sort=False)})
    return _differentiable(solve_resources(scenario, sort=False).resources)


def _differentiable(solutions: Solutions) -> dict[str, Array]:
    return {name: x for name, x in outputs_of(solutions).items() if has_gradient(solutions, name)}


def outputs_of(solutions: Solutions) -> dict[str, Any]:
    """The plan's own, and for a resource with later orders its `total_spend` too."""
    return {
        f"{name}.{field}": value
        for name, each in solutions.items()
        for field, value in (
            each.outputs | ({} if each.later_spend is None else {"total_spend": total_spend(each)})
        ).items()
    }


def has_gradient(solutions: Solutions, output: str) -> bool:
    """Tuning moves money between today's order and later ones, which no derivative follows."""
    name, _, field = output.rpartition(".")
    return solutions[name].later_spend is None or field == "total_spend"


def _before_patients(
    scenario: Scenario,
    shaping: dict[str, np.ndarray],
    late: _Planned,
    through: ThroughTheFit | None,
) -> Gradient:
    if scenario.epidemic is None:
        return Gradient({}, {})
    values, fitted = _through_epidemic(scenario, shaping, late.patients)
    if fitted is None:
        return Gradient(values, {})
    own = fitted_parts(scenario)
    transmission: Either = fitted.course.transmission * np.asarray(own.course.transmission)
    if fitted.draws is not None and own.draws is not None:
        drawn = (fitted.draws.transmission * np.asarray(own.draws.transmission)).sum(axis=0)
        transmission[-len(drawn) :] += drawn
    if through is None:
        return Gradient(values, {}, transmission)
    more, reports = through(fitted._replace(ventilated_share=late.ventilated_share))
    return Gradient(
        values | {key: values[key] + more[key] for key in more}, {}, transmission, reports
    )


def _fingerprint(tree: Any) -> np.ndarray:
    """Sums along each axis, which two gradients share only if they are the same."""
    sums = [
        leaf.sum(axis=tuple(other for other in range(leaf.ndim) if other != axis))
        for leaf in jax.tree.leaves(tree)
        for axis in range(leaf.ndim)
    ]
    return np.concatenate([np.zeros(1), *sums])


def _in_proportion(
    mark: np.ndarray, known: list[tuple[np.ndarray, Gradient]]
) -> tuple[float, Gradient | None]:
    """A known gradient that this one is a multiple of, if there is one."""
    for other, gradient in known:
        factor = mark @ other / (other @ other) if other.any() else 0.0
        if np.abs(mark - factor * other).max() <= 1e-12 * np.abs(mark).max():
            return factor, gradient
    return 1.0, None


def _through_epidemic(
    scenario: Scenario, values: dict[str, np.ndarray], patients: tuple
) -> tuple[dict[str, np.ndarray], Fitted | None]:
    """From a gradient by the patients to those by the keys and by what a fit gives."""
    if isinstance(epidemic := scenario.epidemic, Epidemic) and scenario.variants is None:
        # Steps that are counted beforehand compile in under half the time.
        epidemic = dataclasses.replace(epidemic, substeps=int(_substeps(scenario)))
        scenario = dataclasses.replace(scenario, epidemic=epidemic)
    central, drawn = patients
    plain = isinstance(scenario.draws, Course) and scenario.variants is None
    if not plain or len(drawn.ward) <= _FUTURES_AT_ONCE:
        return jax.device_get(_pull(scenario, values, patients))

    matter = np.flatnonzero(np.any([leaf.any(axis=(1, 2)) for leaf in jax.tree.leaves(drawn)], 0))
    courses, shared = jax.device_get(scenario.draws), []
    by_draw = jax.tree.map(np.zeros_like, eqx.filter(courses, eqx.is_inexact_array))
    for start in range(0, max(len(matter), 1), _FUTURES_AT_ONCE):
        rows = matter[start : start + _FUTURES_AT_ONCE]
        spare = (0, _FUTURES_AT_ONCE - len(rows))
        some = jax.tree.map(itemgetter(np.pad(rows, spare)), courses)
        own = jax.tree.map(lambda x, r=rows, s=spare: np.pad(x[r], (s, (0, 0), (0, 0))), drawn)
        first = central if start == 0 else jax.tree.map(np.zeros_like, central)
        batch = dataclasses.replace(scenario, draws=some, odds=None)
        found, fitted = jax.device_get(_pull(batch, values, (first, own)))
        shared.append((found, fitted._replace(draws=None)))
        for whole, part in zip(*map(jax.tree.leaves, (by_draw, fitted.draws)), strict=True):
            whole[rows] = part[: len(rows)]
    found, fitted = jax.tree.map(lambda *parts: sum(parts), *shared)
    return found, fitted._replace(draws=by_draw)


@stored
def _pull(scenario: Scenario, values: dict[str, Either], patients: tuple) -> tuple:
    def patients_at(values: dict[str, Array], fitted: Fitted | None) -> tuple:
        moved = scenario
        if fitted is not None:
            parts = eqx.combine(tuple(fitted), _from_fit(scenario))
            moved = eqx.tree_at(_from_fit, scenario, parts, is_leaf=lambda node: node is None)
        moved = with_patients(moved.replace(values))[0]
        return moved.epidemic, moved.draws

    fitted = fitted_parts(scenario) if isinstance(scenario.epidemic, Epidemic) else None
    return jax.vjp(patients_at, values, fitted)[1](patients)


@stored
def _substeps(scenario: Scenario) -> Array:
    """The steps a day that the fastest future needs."""
    assert isinstance(scenario.epidemic, Epidemic) and scenario.population is not None
    epidemics = [from_census(scenario.epidemic, scenario.population)[0]]
    if isinstance(scenario.draws, Course):
        epidemics.append(continued(epidemics[0], Course(scenario.draws.transmission.max(axis=0))))
    return jnp.stack([substeps_needed(with_changes(each)) for each in epidemics]).max()
