"""How far a fault in the last two weeks moves a purchase. `benchmarks.screening` has more seeds."""

import numpy as np

from tests import faults
from tests.outbreaks import REGIONS


def test_a_fault_seldom_moves_the_purchase_by_a_tenth():
    """Unscreened, a quarter stay within it. The manual gives the share over many more series."""
    tried, moves = [], []
    for seed in range(2):
        cases = faults.cases_of(seed, REGIONS)
        clean, faulty = faults.clean_and_faulty(cases, seed)
        moves += list(np.abs(faults.purchases(faulty) / faults.purchases(clean) - 1))
        tried += cases
    assert set(tried) == set(faults.CASES)
    assert np.mean(np.array(moves) <= 0.1) >= 0.8
    assert np.median(moves) < 0.04
