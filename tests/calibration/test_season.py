"""What is learned of a season, from made-up weekly counts whose waves are known."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxplan.calibration.estimate import PHASES, YEAR_WEEKS
from jaxplan.calibration.fit.season import season_of

PEOPLE = 1e6


def waves(weeks, sizes=(1,) * 6, delays=(0,) * 6, first=26):
    """A wave a year on a floor, with its first peak in that week."""
    peaks = first + YEAR_WEEKS * np.arange(len(sizes)) + delays
    return 15 + 600 * np.exp(-(((np.arange(weeks)[:, None] - peaks) / 6) ** 2)) @ np.array(sizes)


def learned(*regions):
    xp = regions[0].__array_namespace__()
    counts = xp.stack(regions)
    inputs = SimpleNamespace(values=counts[..., None], weights=np.ones((*counts.shape, 1, 1)))
    return season_of(counts, inputs, np.full(len(counts), PEOPLE), xp.ones(len(counts), bool))


def peak_week(season):
    return season.curve.argmax(axis=1) * YEAR_WEEKS / PHASES


def test_a_season_is_the_long_run_and_not_the_last():
    """The same four seasons in two orders, from the trough after them."""
    orders = (1.6, 0.7, 0.7, 1.0), (1.0, 0.7, 0.7, 1.6)
    mild, hard = (
        np.exp(learned(waves(210, sizes, np.zeros(4))).curve).sum() * PEOPLE for sizes in orders
    )
    assert 1 < hard / mild < 1.3
    assert np.sqrt(hard * mild) == pytest.approx(waves(52).sum(), rel=0.15)


def test_a_drift_is_followed_in_part():
    sizes = 1.4 ** np.arange(4)
    found = np.exp(learned(waves(210, sizes, np.zeros(4))).curve).sum() * PEOPLE / waves(52).sum()
    assert sizes.mean() < found < 1.4**4


def test_a_season_without_a_wave_hardly_counts():
    usual, missed = (learned(waves(210, (1, 1, size, 1, 1, 1))) for size in (1, 0))
    assert_allclose(missed.curve.max(), usual.curve.max(), atol=0.1)


@pytest.mark.parametrize("delay", [-5, 4])
def test_this_seasons_timing_is_learned_as_it_comes(delay):
    delays = (0, 0, 0, delay, 0, 0)
    before, during = (learned(waves(weeks, delays=delays)) for weeks in (163, 190 + delay))
    assert abs(before.late) < 1 and before.late_doubt > 2.5
    # The usual wave moves too, once this season counts among the earlier ones.
    turn = np.exp(2j * np.pi * np.arange(PHASES) / PHASES)
    usual = np.angle(np.exp(during.curve) @ turn) * YEAR_WEEKS / (2 * np.pi)
    peak = 26 + 3 * YEAR_WEEKS + delay - (189 + delay)
    assert usual + during.late == pytest.approx(peak, abs=0.5) and during.late_doubt < 2


def test_years_that_agree_keep_their_shape_and_unlike_ones_are_drawn_to_one_wave():
    weeks = np.arange(210)
    twin_peaks = waves(210, first=18) + waves(210, first=34)
    found = np.exp(learned(twin_peaks).curve[0]) * PEOPLE
    assert_allclose(found[12:40], twin_peaks[169:197], rtol=0.3)
    single = learned(np.where(weeks // 52 % 2, twin_peaks, 2 * waves(210))).curve[0]
    assert np.sum(np.diff(np.diff(single[8:42]) > 0)) == 1


def test_the_burden_is_of_this_seasons_own_infections():
    """A region that had twice its usual wave, beside one that had its usual."""
    usual, hard = learned(waves(186), waves(186, (1, 1, 1, 2, 1, 1))).burden * PEOPLE
    assert usual == pytest.approx(0.92 ** np.arange(20)[::-1] @ waves(186)[-20:], rel=1e-6)
    assert hard == pytest.approx(2 * usual, rel=0.03)


def test_a_region_with_its_own_season_keeps_it():
    season = learned(3 * waves(160), 2 * waves(160, first=0), waves(160, first=28))
    assert_allclose(peak_week(season), [23.5, 49.7, 23.5], atol=1.5)


def test_trust_grows_with_the_years_and_needs_a_yearly_wave():
    trust = [learned(waves(weeks)).trust.item() for weeks in range(56, 160)]
    assert np.abs(np.diff(trust)).max() < 0.25 and trust[0] < trust[20] < trust[-1] > 0.9
    every_20_weeks = 100 * np.exp(np.sin(2 * np.pi * np.arange(90) / 20))
    assert learned(every_20_weeks).trust < 0.15


def test_no_small_change_in_the_counts_flips_the_trust():
    """From a disease that was always there to one that starts from nothing, in steps of 1%."""
    opening = np.arange(90) < 4
    trust = [
        learned((500 + 20 * waves(90)) * np.where(opening, 0.99**step, 1)).trust.item()
        for step in range(0, 500, 2)
    ]
    assert trust[0] > 0.8 and trust[-1] < 0.1
    assert np.abs(np.diff(trust)).max() < 0.1


def test_its_derivative_agrees_with_differences():
    random = np.random.default_rng(0)
    counts, along = random.poisson(waves(125)) * 1.0, random.normal(size=125)

    def summed(counts):
        return sum(leaf.sum() for leaf in learned(counts))

    with jax.numpy_rank_promotion("allow"):
        slope = jax.jit(jax.grad(summed))(jnp.asarray(counts)) @ along
    differences = (summed(counts + 1e-5 * along) - summed(counts - 1e-5 * along)) / 2e-5
    assert slope == pytest.approx(differences, rel=1e-4)
