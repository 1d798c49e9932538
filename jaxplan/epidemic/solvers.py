"""One step of a Diffrax solver, and which solvers can take it."""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import ArrayLike

from jaxplan.epidemic.model import Day, State, vector_field
from jaxplan.epidemic.rk4 import RK4
from jaxplan.errors import InputError

# The steps a day are chosen for the fourth order. Lower orders need this many times more.
_MORE_STEPS = {1: 32, 2: 16, 3: 4}
# What these carry from step to step only saves work, so they may start afresh.
_RESTARTABLE = (diffrax.AbstractRungeKutta, diffrax.ReversibleHeun, diffrax.HalfSolver)


def take_step(solver: diffrax.AbstractSolver, dt: ArrayLike, y: State, day: Day) -> State:
    """The state `dt` days later, or NaN if the solver reports a failure.

    Time is in units of `dt`, so that each lane of a batch can have its own.
    """
    term = diffrax.ODETerm(
        lambda t, y, day: jax.tree.map(lambda v: dt * v, vector_field(t, y, day))
    )
    solver, t0, t1 = _with_tolerances(solver, y), jnp.zeros(()), jnp.ones(())
    memory = solver.init(term, t0, t1, y, day)
    if jax.tree.leaves(memory) and not isinstance(solver, _RESTARTABLE):
        cause = f"{type(solver).__name__} leans on earlier steps, and the rates change every day"
        raise InputError("solver", cause, "Use a one-step solver, such as diffrax.Tsit5().")
    y, _, _, _, result = solver.step(term, t0, t1, y, day, memory, False)
    if isinstance(solver, RK4):
        return y
    return jax.tree.map(lambda v: jnp.where(result == diffrax.RESULTS.successful, v, jnp.nan), y)


def more_steps(solver: diffrax.AbstractSolver) -> int:
    """How many steps this solver takes for each one of `RK4`."""
    return _MORE_STEPS.get(solver.order(diffrax.ODETerm(vector_field)) or 1, 1)


def _with_tolerances(solver: diffrax.AbstractSolver, y: State) -> diffrax.AbstractSolver:
    """An implicit solver expects them from a controller of step sizes, and here there is none."""
    if isinstance(solver, diffrax.HalfSolver):
        return diffrax.HalfSolver(_with_tolerances(solver.solver, y))
    if not isinstance(solver, diffrax.AbstractImplicitSolver):
        return solver
    if isinstance(getattr(solver.root_finder, "rtol", 0.0), float | jax.Array):
        return solver
    tolerance = float(jnp.finfo(y.exposed.dtype).eps) ** 0.5
    newton: optx.Newton = optx.Newton(rtol=tolerance, atol=tolerance)
    return eqx.tree_at(lambda solver: solver.root_finder, solver, newton)
