"""The levels of quantiles, as people write them."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

_LEVEL = re.compile(r"(?:q|p|quantile|percentile)?[_ ]?(\d*[.,]?\d+(?:e-?\d+)?) ?(%)?")

Levels = Float[np.ndarray, " levels"]


def read_levels(texts: Sequence[str]) -> Levels:
    """From 0.05, 5%, q05 or 5. NaN for a text that is none of these."""
    found = [_LEVEL.fullmatch(text.lower().replace("median", "50%")) for text in texts]
    digits = [match[1].replace(",", ".") if match else "nan" for match in found]
    numbers = np.array(digits, dtype=float)
    signed = np.array([bool(match and match[2]) for match in found])
    percent = signed | (numbers[~signed] > 1).any()
    tenths = np.array([len(text) == 3 and text.isdecimal() and text != "100" for text in digits])
    levels = numbers / np.where(tenths, 1000, np.where(percent, 100, 1))
    return np.where((levels >= 0) & (levels <= 1), levels.round(9), np.nan)


def look_like_levels(texts: Sequence[str]) -> bool:
    """Whether these labels are levels under any header, and no ages or numbers of draws."""
    levels = np.sort(read_levels(texts))
    if len(levels) < 2 or np.isnan(levels).any():
        return False
    symmetric = np.allclose(levels, 1 - levels[::-1])
    if all(re.fullmatch(r"0?[.,]\d+(e0)?|[\d.]+ ?%", text) for text in texts):
        return symmetric or (0.5 in levels and levels[-1] >= 0.9)
    uneven = len(levels) == 3 or np.ptp(np.diff(levels)) > 1e-6
    return bool(symmetric and 0.5 in levels and uneven and levels[0] <= 0.25)
