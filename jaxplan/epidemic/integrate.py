"""Stepping the model through its days, for all regions at once.

This is a `lax.scan` over a Diffrax solver's `step`, with each day's rates as that day's `args`, so
no step straddles a change. `diffeqsolve` would serve forward or reverse mode but not both, and its
host callbacks block the compile cache and export for CUDA.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxplan.arrays import in_lanes
from jaxplan.epidemic.model import (
    Compartments,
    Course,
    Epidemic,
    Rates,
    State,
    apply_jump,
    daily_rates,
    vector_field,
    with_changes,
)
from jaxplan.epidemic.rk4 import RK4

MAX_SUBSTEPS = 32
# The most that one step may span, of the growth rate and of the fastest decay. With these the error
# stays under 1e-4 of each compartment's peak.
_GROWTH_PER_STEP, _DECAY_PER_STEP = 0.14, 0.52

Daily = Float[Array, "days regions"]
Advance = Callable[[State, tuple[Rates, Array]], State]


class Trajectory(eqx.Module):
    """The compartments at the end of each day, and the flows during it.

    Attributes:
        rt: the effective reproduction number.
        resolved: false if the epidemic was too fast for the steps taken.
    """

    susceptible: Daily
    exposed: Daily
    mild: Daily
    ward: Daily
    icu: Daily
    recovered: Daily
    dead: Daily
    exposures: Daily
    onsets: Daily
    admissions: Daily
    deaths: Daily
    rt: Daily
    resolved: Bool[Array, ""]


def integrate(
    epidemic: Epidemic,
    population: Float[Array, " regions"],
    *,
    solver: diffrax.AbstractSolver | None = None,
    substeps: int | None = None,
    start: Compartments | None = None,
) -> Trajectory:
    """Integrate the SEIRD model over the days of the epidemic's course.

    Args:
        solver: any Diffrax solver, taken with fixed steps. The default is `RK4`.
        substeps: steps a day. By default they follow from the fastest rate, at run time, so that a
            faster epidemic does not recompile. A fixed number compiles sooner.
        start: the state before the first day, in place of `initial_exposed`.
    """
    step = partial(_step, RK4() if solver is None else solver)
    epidemic = with_changes(epidemic)
    needed = substeps_needed(lax.stop_gradient(epidemic))
    if substeps is not None:
        advance = partial(_fixed_steps, step, substeps)
        return Trajectory(**_run(epidemic, population, start, advance), resolved=needed <= substeps)
    # An implicit solver would take all the lanes for one system, so others are batched as usual.
    run = partial(_run_as_needed, step) if solver else in_lanes(partial(_run_as_needed, step))
    daily = run(epidemic, population, start, jnp.minimum(needed, MAX_SUBSTEPS))
    return Trajectory(**daily, resolved=needed <= MAX_SUBSTEPS)


def _run_as_needed(
    step: Callable, epidemic: Epidemic, population: Array, start: Compartments | None, count: Array
) -> dict[str, Daily]:
    run, most = partial(_run, epidemic, population, start), _batch_max(count.max())
    split_days = partial(_counted_steps, step, count, most)
    # The checkpoint keeps reverse mode from making room for the residuals of the rare branch.
    return lax.cond(
        most > 1,
        jax.checkpoint(lambda: run(jax.checkpoint(split_days))),
        lambda: run(partial(step, 1.0)),
    )


def substeps_needed(epidemic: Epidemic) -> Array:
    """Steps a day, from the eigenvalues of the linearised E and I₁ and from the shortest stay."""
    disease = epidemic.disease
    onset, leaving = 1 / disease.latent_days, 1 / disease.mild_days
    r = disease.r0 * jnp.max(epidemic.course.transmission, axis=0)
    spread = jnp.sqrt((onset - leaving) ** 2 / 4 + onset * leaving * r)
    growth, decay = spread - (onset + leaving) / 2, spread + (onset + leaving) / 2
    decay = jnp.maximum(decay, 2 / jnp.minimum(disease.ward_days, disease.icu_days))
    steps = jnp.max(jnp.maximum(growth / _GROWTH_PER_STEP, decay / _DECAY_PER_STEP))
    return jnp.ceil(jnp.clip(steps, 1, MAX_SUBSTEPS + 1)).astype(jnp.int32)


def _run(
    epidemic: Epidemic, population: Array, start: Compartments | None, advance: Advance
) -> dict[str, Daily]:
    """The daily fields of a `Trajectory`."""
    zero, jump = jnp.zeros_like(population), epidemic.course.jump

    def one_day(carry: tuple, inputs: tuple[Array, Course]) -> tuple[tuple, dict]:
        (people, exposures), (day, today) = carry, inputs
        # Exposures are settled a day late, or XLA would take the step again for each use of them.
        people = people._replace(susceptible=people.susceptible - exposures)
        if jump is not None:
            people = apply_jump(jump, day, people)
        morning, *infected, recovered, dead = people
        rates = daily_rates(epidemic.disease, today, population)
        y = advance(State(*infected, *[zero] * 5), (rates, morning))
        people = Compartments(morning, *y[:4], recovered + y.recoveries, dead + y.deaths)
        evening = people._replace(susceptible=morning - y.exposures)
        rt = epidemic.disease.r0 * today.transmission * evening.susceptible / population
        flows = {"onsets": y.onsets, "admissions": y.admissions, "deaths": y.deaths}
        return (people, y.exposures), evening._asdict() | flows | {"exposures": exposures, "rt": rt}

    if start is None:
        exposed = zero + epidemic.initial_exposed
        start = Compartments(population - exposed, exposed, *[zero] * 5)
    inputs = (
        jnp.arange(len(epidemic.course.transmission)),
        dataclasses.replace(epidemic.course, jump=None),
    )
    (_, last), daily = lax.scan(one_day, (Compartments(*start), zero), inputs)
    return daily | {"exposures": jnp.concatenate([daily["exposures"][1:], last[None]])}


def _step(solver: diffrax.AbstractSolver, dt: ArrayLike, y: State, args: tuple) -> State:
    """Time is in units of `dt`, so that each lane of a batch can have its own."""
    term = diffrax.ODETerm(
        lambda t, y, args: jax.tree.map(lambda v: dt * v, vector_field(t, y, args))
    )
    t0, t1 = jnp.zeros(()), jnp.ones(())
    return solver.step(term, t0, t1, y, args, solver.init(term, t0, t1, y, args), False)[0]


def _fixed_steps(step: Callable, count: int, y: State, args: tuple) -> State:
    if count == 1:
        return step(1.0, y, args)
    return lax.fori_loop(0, count, lambda _, y: step(1 / count, y, args), y)


def _counted_steps(step: Callable, count: Array, most: Array, y: State, args: tuple) -> State:
    """Take `count` steps, in a loop of fixed length so that reverse mode can run through it.

    A scenario that needs fewer steps than others in its batch idles with steps of length zero, so
    its result does not depend on its company.
    """

    @jax.checkpoint
    def substep(index: Array, y: State) -> State:
        dt = jnp.where(index < count, 1 / count.astype(y.exposed.dtype), 0.0)
        return lax.cond(index < most, lambda: step(dt, y, args), lambda: y)

    return lax.fori_loop(0, MAX_SUBSTEPS, substep, y)


@jax.custom_batching.custom_vmap
def _batch_max(count: Array) -> Array:
    """The largest count across `vmap`: a `cond` on it stays a branch, and skips the other side."""
    return count


@_batch_max.def_vmap
def _batch_max_rule(size: int, batched: list[bool], count: Array) -> tuple[Array, bool]:
    return _batch_max(jnp.max(count)), False
