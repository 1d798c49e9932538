"""What Sobol indices' intervals support: which keys may matter most, and whether to sample more.

With few samples an estimate can be far off, and even above 1, which no share of a variance is.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxplan.names import listing

_WIDEST = 0.25  # Of a 95% interval that says something of a share.


def contenders(rows: pd.DataFrame) -> pd.DataFrame:
    """Of one output's rows, those whose total index may be the largest, in the order given."""
    return rows[rows["total_high"] >= min(rows["total_low"].max(), 1)]


def rough(rows: pd.DataFrame) -> pd.Series:
    """Whether each total index is too uncertain to be quoted without its interval."""
    return rows["total_high"] - rows["total_low"] > _WIDEST


def too_few_samples(indices: pd.DataFrame, used: int) -> Iterator[str]:
    if not rough(indices).any():
        return
    # An interval narrows with the root of the samples.
    widest = min((indices["total_high"] - indices["total_low"]).max(), 1)
    enough = used << int(np.ceil(2 * np.log2(widest / _WIDEST)))
    yield (
        f"With {used:,} samples, the Sobol indices of "
        f"{listing(indices.loc[rough(indices), 'output'].unique(), 4)} are rough, and an estimate "
        "may even pass 100%. Rank only the keys whose intervals do not overlap. Raise "
        f"sweep.samples to {enough:,} or more."
    )
