from typing import ClassVar

import diffrax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxplan.epidemic.integrate import integrate
from jaxplan.epidemic.model import Course, Disease, Epidemic
from jaxplan.errors import InputError
from tests import oracles

DAYS = 150


def run(solver, **options):
    epidemic = Epidemic(Disease(), Course(jnp.ones((DAYS, 1))))
    return integrate(epidemic, jnp.array([1e6]), solver=solver, **options)


def test_an_implicit_solver_agrees_with_scipy():
    found, expected = run(diffrax.Kvaerno5(), substeps=2), oracles.seird(1e6, 10, np.ones(DAYS))
    assert found.resolved
    assert np.abs(found.icu[:, 0] - expected[:, 4]).max() < 1e-6 * expected[:, 4].max()


def test_a_solver_of_the_first_order_takes_more_steps():
    found, expected = run(diffrax.Euler()), oracles.seird(1e6, 10, np.ones(DAYS))
    assert np.abs(found.icu[:, 0] - expected[:, 4]).max() < 0.02 * expected[:, 4].max()


def test_a_multistep_solver_is_refused():
    with pytest.raises(InputError, match="LeapfrogMidpoint leans on earlier steps"):
        run(diffrax.LeapfrogMidpoint())


def test_a_step_that_reports_a_failure_is_not_passed_over():
    class Failing(diffrax.Euler):
        outcome: ClassVar = diffrax.RESULTS.nonlinear_divergence

        def step(self, *arguments):
            *taken, _ = super().step(*arguments)
            return *taken, self.outcome

    assert not run(Failing(), substeps=2).resolved
