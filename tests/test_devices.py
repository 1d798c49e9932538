"""The pipeline and its gradient on other hardware, as far as that can be shown without any."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import jaxplan
from tests import studies

BUDGET = 1e6


def planners_study():
    """Own stock, both targets, a budget that binds, and two futures."""
    keys = studies.outbreak()
    own = {"on_hand": {"North": 20}, "lendable": 0.3}
    keys["resources"]["ventilators"] |= own | {"service_level": 0.9}
    keys["resources"]["masks"] |= own | {"fill_rate": 0.99}
    keys["scenarios"] = {"mild": {}, "severe": {"set": {"epidemic.severe_share": 0.1}}}
    return keys | {"budget": {"total": BUDGET}, "uncertainty": {"over": "scenarios"}}


def outputs_by_r0(keys):
    scenario = jaxplan.make_scenario(jaxplan.load_study(keys))
    return lambda r0: jaxplan.solve(scenario.replace({"epidemic.r0": r0}), sort=False).outputs


@pytest.mark.parametrize("keys", [studies.outbreak, planners_study])
def test_a_plan_and_its_gradient_lower_for_cuda_with_no_host_callback(keys):
    outputs = outputs_by_r0(keys())
    both = jax.vmap(jax.value_and_grad(lambda r0: sum(outputs(r0).values())))
    exported = jax.export.export(jax.jit(both), platforms=["cuda"])(jnp.ones(4))
    assert exported.platforms == ("cuda",)
    assert "custom_call" not in exported.mlir_module()


def under_an_explicit_mesh():
    outputs = outputs_by_r0(planners_study())

    def unmet_and_spent(r0):
        found = outputs(r0)
        return found["masks.unmet_share"], found["masks.spend"] + found["ventilators.spend"]

    mesh, h = jax.make_mesh((2,), ("scenarios",)), 1e-6
    r0 = jax.device_put(2.6 + h * jnp.arange(4), jax.NamedSharding(mesh, jax.P("scenarios")))
    found = jax.jit(jax.vmap(jax.value_and_grad(unmet_and_spent, has_aux=True)))(r0)
    assert not found[1].is_fully_replicated
    (unmet, spent), slopes = jax.device_get(found)
    assert_allclose(spent, BUDGET)
    assert_allclose(slopes[1:3], (unmet[2:] - unmet[:2]) / (2 * h), rtol=1e-5)
    assert slopes.min() > 0


@pytest.mark.slow
def test_a_batch_and_its_gradient_are_shared_between_two_devices():
    code = f"from tests.test_devices import *; {under_an_explicit_mesh.__name__}()"
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    root = Path(__file__).parents[1]
    subprocess.run([sys.executable, "-c", code], env=settings, cwd=root, check=True)
