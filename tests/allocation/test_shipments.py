import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxplan.allocation.shipments import ship


def holdings(moves, shape):
    """By day and place, with the centre last, from adding up the shipments."""
    change = np.zeros((shape[0], shape[1] + 1), int)
    np.add.at(change, (moves.day, moves.destination), moves.units)
    np.add.at(change, (moves.day, moves.source), -moves.units)
    return change.cumsum(axis=0)


def made_up(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 40), rng.integers(1, 30)
    walk = np.abs(rng.normal(0, 10 ** rng.uniform(-2, 2), shape).cumsum(axis=0))
    return (np.round(walk, 1) if seed % 3 else walk) * (rng.random(shape) < rng.choice([0.7, 1]))


@pytest.mark.parametrize("durable", [True, False])
def test_shipments_add_up_to_the_allocation(durable):
    for seed in range(300):
        allocated = made_up(seed)
        moves = ship(allocated, durable=durable)
        target = allocated if durable else allocated.cumsum(axis=0)
        held = holdings(moves, allocated.shape)[:, :-1]
        assert np.all(moves.units > 0) and held.min() >= 0
        assert np.abs(held - target).max() < 1
        assert_array_equal(held.sum(axis=1), np.floor(target.sum(axis=1) + 1e-6))
        assert durable or np.all(moves.source == -1)
        senders, receivers = (set(zip(moves.day, at, strict=True)) for at in moves[1:3])
        assert senders.isdisjoint(receivers)


def test_a_durable_that_only_grows_is_never_taken_back():
    for seed in range(100):
        assert np.all(ship(made_up(seed).cumsum(axis=0), durable=True).source == -1)


def test_jitter_moves_nothing():
    wobble = 0.2 * (-1.0) ** np.arange(50)[:, None] * np.array([1, -1, 1, -1])
    moves = ship(np.array([2.5, 3.5, 7, 1]) + wobble, durable=True)
    assert set(moves.day) == {0}
