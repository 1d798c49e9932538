"""Notices about counts that were read without fault and yet look wrong."""

from collections.abc import Iterator

import numpy as np

from jaxplan.study.counts import Counts
from jaxplan.study.names import listing


def doubts(counts: Counts, population: np.ndarray) -> Iterator[str]:
    for signal, grid in counts.values.items():
        above = np.array(counts.regions)[(grid > population[None]).any(axis=0)]
        if above.size:
            yield f"{signal} exceeds the population in {listing(above)}."
