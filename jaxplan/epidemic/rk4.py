"""The classical Runge–Kutta method as a Diffrax solver."""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
from jaxtyping import PyTree


class RK4(diffrax.AbstractSolver):
    """Fourth order, with a fixed step.

    Diffrax's own Runge–Kutta solvers loop over their stages. Written out, the stages fuse into one
    kernel, which is several times faster on a batch of small systems.
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., diffrax.LocalLinearInterpolation]] = (
        diffrax.LocalLinearInterpolation
    )

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 4

    def init(self, terms: diffrax.AbstractTerm, t0: Any, t1: Any, y0: PyTree, args: Any) -> None:
        return None

    def func(self, terms: diffrax.AbstractTerm, t0: Any, y0: PyTree, args: Any) -> PyTree:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Any,
        t1: Any,
        y0: PyTree,
        args: Any,
        solver_state: None,
        made_jump: Any,
    ) -> tuple[PyTree, None, dict[str, PyTree], None, Any]:
        dt = t1 - t0

        def slope(share: float, along: PyTree) -> PyTree:
            y = jax.tree.map(lambda y, k: y + share * dt * k, y0, along)
            return terms.vf(t0 + share * dt, y, args)

        k1 = terms.vf(t0, y0, args)
        k2 = slope(0.5, k1)
        k3 = slope(0.5, k2)
        k4 = slope(1.0, k3)
        y1 = jax.tree.map(
            lambda y, a, b, c, d: y + dt / 6 * (a + 2 * (b + c) + d), y0, k1, k2, k3, k4
        )
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
