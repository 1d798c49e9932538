import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from jaxplan.epidemic.integrate import integrate
from jaxplan.epidemic.model import Compartments, Course, Disease, Epidemic

DAYS, IMMUNITY = 2000, np.array([90.0, 30.0])


def seirds(t, y, immunity):
    s, e, mild, ward, icu, recovered, _ = y
    contact = 3.16 / (6 + 0.2 * 0.2 * (6 + 0.25 * 8)) / 1e6
    new, lapses = contact * (mild + 0.2 * ward + 0.2 * icu) * s, recovered / immunity
    well = 0.8 * mild / 6 + 0.75 * ward / 6 + 0.6 * icu / 8
    ill = [new - e / 5, e / 5 - mild / 6, (0.2 * mild - ward) / 6, 0.25 * ward / 6 - icu / 8]
    return [lapses - new, *ill, well - lapses, 0.4 * icu / 8]


def test_waning_agrees_with_scipy_and_settles_where_r_is_1():
    epidemic = Epidemic(Disease(immunity_days=IMMUNITY), Course(jnp.ones((DAYS, 2))))
    found = jax.jit(integrate)(epidemic, jnp.full(2, 1e6))
    people = np.stack([getattr(found, name) for name in Compartments._fields], axis=1)
    start, days = [1e6 - 10, 10, 0, 0, 0, 0, 0], np.arange(1, DAYS + 1)
    for region, immunity in enumerate(IMMUNITY):
        expected = solve_ivp(seirds, (0, DAYS), start, t_eval=days, args=[immunity], rtol=1e-9).y.T
        assert np.all(np.abs(people[..., region] - expected).max(0) < 1e-4 * expected.max(0))
    assert_allclose(people.sum(axis=1), 1e6, rtol=1e-12)
    assert_allclose(found.rt[-1], 1, atol=0.01)
