import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from jaxplan.epidemic.integrate import integrate
from jaxplan.epidemic.model import Change, Compartments, Course, Disease, Epidemic
from jaxplan.keys import keys_of
from tests import oracles

MILLION = jnp.array([1e6])
DEFAULTS = {name: key.default for name, key in keys_of(Disease).items() if key.default is not None}


def run(keys, transmission=None, **options):
    course = Course(jnp.ones((365, 1)) if transmission is None else transmission[:, None])
    return integrate(Epidemic(Disease(**keys), course), MILLION, **options)


compiled = jax.jit(run)


def compartments(trajectory):
    return np.stack([getattr(trajectory, name)[..., 0] for name in Compartments._fields], axis=-1)


def assert_accurate(found, keys, transmission):
    expected = oracles.seird(1e6, 10, transmission, **keys)
    assert np.all(np.abs(found - expected).max(axis=0) <= 1e-4 * expected.max(axis=0)), keys
    assert_allclose(found.sum(axis=1), 1e6, rtol=1e-12)
    assert found.min() >= 0


def test_worked_answer():
    found = compiled(DEFAULTS, np.ones(365))
    assert found.icu.argmax() + 1 == 104
    got = [found.icu.max(), found.dead[-1, 0], found.susceptible[-1, 0]]
    assert_allclose(got, [8983.907, 19007.423, 49628.857], rtol=2e-7)


@pytest.mark.parametrize("keys", [{}, {"r0": 8.0, "latent_days": 2.0}, {"r0": 0.7}])
def test_agrees_with_scipy(keys):
    found = compiled(DEFAULTS | keys, np.ones(365))
    assert found.resolved
    assert_accurate(compartments(found), keys, np.ones(365))


def random_epidemic(seed):
    rng = np.random.default_rng(seed)
    stays = {key: 10 ** rng.uniform(0, 1.1) for key in DEFAULTS if key.endswith("days")}
    shares = {key: rng.uniform(0.01, 0.9) for key in DEFAULTS if not key.endswith(("days", "r0"))}
    transmission = np.repeat(rng.uniform(0.3, 1, 5), 73) if seed % 2 else np.ones(365)
    return stays | shares | {"r0": rng.uniform(0.8, 6)}, transmission


def test_random_epidemics_agree_with_scipy_alone_and_in_a_batch():
    cases = [random_epidemic(seed) for seed in range(40)]
    batch = jax.jit(jax.vmap(run))(*jax.tree.map(lambda *leaves: np.stack(leaves), *cases))
    for (keys, transmission), found in zip(cases, compartments(batch), strict=True):
        assert_accurate(found, keys, transmission)
        assert_allclose(found, compartments(compiled(keys, transmission)), rtol=1e-9, atol=1e-9)


def test_final_size_law_and_daily_exposures():
    found = compiled(DEFAULTS, np.ones(365))
    escaped = brentq(lambda s: s - (1 - 1e-5) * np.exp(-3.16 * (1 - s)), 1e-6, 0.5)
    assert_allclose(found.susceptible[-1] / 1e6, escaped, rtol=1e-5)
    assert_allclose(
        found.exposures[:, 0], -np.diff(found.susceptible[:, 0], prepend=1e6 - 10), atol=1e-9
    )
    assert_allclose(found.rt, 3.16 * found.susceptible / 1e6)


def test_changes_compound_from_their_day_in_their_regions():
    changes = (
        Change(40, jnp.array([True, False]), transmission=0.5),
        Change(90, jnp.array([True, True]), transmission=1.5),
    )
    epidemic = Epidemic(Disease(), Course(jnp.ones((365, 2))), changes=changes)
    found, days = integrate(epidemic, jnp.array([1e6, 1e6]), substeps=2), np.arange(365)
    for region, first in enumerate((0.5, 1)):
        expected = oracles.seird(
            1e6, 10, np.where(days >= 40, first, 1) * np.where(days >= 90, 1.5, 1)
        )
        assert_allclose(found.icu[:, region], expected[:, 4], atol=1e-4 * expected[:, 4].max())


def test_another_diffrax_solver_is_used():
    expected = oracles.seird(1e6, 10, np.ones(365))[:, 4]
    error = np.abs(run({}, solver=diffrax.Tsit5()).icu[:, 0] - expected).max() / expected.max()
    assert error < 1e-7  # The default reaches only 2e-5.


def test_an_epidemic_too_fast_to_follow_is_flagged():
    fast = {"r0": 40.0, "latent_days": 0.25, "mild_days": 0.25}
    assert not compiled(DEFAULTS | fast, np.ones(365)).resolved
