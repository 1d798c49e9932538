import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxplan
from tests import studies


@pytest.mark.parametrize("sort", [True, False])
def test_the_allocation_costs_curvature_is_that_of_its_closed_form(sort):
    """Two regions share what a day lacks evenly, and each of four weights is 1/4."""
    demand = studies.demand_frame(np.array([[30.0, 20], [40, 25]]), ("A", "B"))
    beds = {"kind": "durable", "demand": demand, "initial_stock": 40}
    study = jaxplan.load_study({"resources": {"beds": beds | {"allocation": {"weights": "equal"}}}})
    scenario = jaxplan.make_scenario(study)

    def cost(stock):
        solution = jaxplan.solve(
            scenario.replace({"resources.beds.initial_stock": stock}), sort=sort
        )
        return solution.outputs["beds.allocation_cost"]

    assert_allclose(jax.hessian(cost)(40.0), 0.25)


def test_second_derivatives_over_futures_agree_with_differences():
    """The best stock lies inside a piece in some of these, and at a corner in others."""

    def outputs(cost, scenario):
        moved = scenario.replace({"resources.ventilators.shortage_cost": cost})
        found = jaxplan.solve(moved).outputs
        return {field: found[f"ventilators.{field}"] for field in ("cost", "initial_stock")}

    plain, second = jax.jit(outputs), jax.jit(jax.hessian(outputs))
    for seed, risk_level in [(0, 0.3), (1, 0.7), (2, 0.95), (3, 0.95), (4, 0.8)]:
        keys = studies.own_forecast(studies.waves(seed, 8), uncertainty={"risk_level": risk_level})
        scenario = jaxplan.make_scenario(jaxplan.load_study(keys, {"resources.masks": None}))
        low, middle, high = (plain(300 + h, scenario) for h in (-0.1, 0.0, 0.1))
        for field, found in second(300.0, scenario).items():
            expected = (low[field] - 2 * middle[field] + high[field]) / 0.1**2
            assert_allclose(found, expected, 1e-3, 1e-9 * middle[field])
