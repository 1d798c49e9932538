"""Scores for what a stockpile needs: the peak, and the sum, of all the weeks that were forecast."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxplan.analysis import scoring
from jaxplan.analysis.frames import total_label
from jaxplan.calibration.observation import WEEK
from jaxplan.calibration.signals import FLOWS

_COLUMNS = ["target", "measure", "location", "observed", "q0.025", "q0.5", "q0.975", "wis"]


def peak_rows(
    target: str,
    regions: Sequence[str],
    draws: Float[np.ndarray, "draws weeks regions"],
    later: Float[np.ndarray, "weeks regions"],
) -> pd.DataFrame:
    """One origin's rows: for all regions together, and for each that reported every week.

    A blank counts in neither the draws nor the reports. A week of blanks might hold the peak, so
    then there are no rows. The sum of a census is in patient-days.
    """
    known = ~np.isnan(later)
    if not known.any(axis=1).all():
        return pd.DataFrame(columns=_COLUMNS, dtype=float).astype(dict.fromkeys(_COLUMNS[:3], str))
    complete = known.all(axis=0)
    both = np.concatenate([np.nan_to_num(later)[None], draws * known])
    both = np.concatenate([both.sum(axis=-1, keepdims=True), both[..., complete]], axis=-1)
    locations = [total_label(regions), *np.array(regions)[complete]]
    measures = {
        "peak": both.max(axis=1),
        "sum": both.sum(axis=1) * (1 if target in FLOWS else WEEK),
    }

    def rows(measure: str, values: np.ndarray) -> pd.DataFrame:
        observed, forecast = values[0], scoring.quantiles(values[1:])
        shown = forecast[:, np.isin(scoring.LEVELS, [0.025, 0.5, 0.975])].T
        wis = scoring.weighted_interval_score(forecast, observed)
        columns = (target, measure, locations, observed, *shown, wis)
        return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))

    return pd.concat(rows(measure, values) for measure, values in measures.items())


def peak_scores(peaks: pd.DataFrame, regions: Sequence[str]) -> pd.DataFrame:
    """By target, for all regions together: the median's mean relative error, and the coverage."""
    rows = peaks[peaks["location"] == total_label(regions)]
    observed = rows["observed"]
    scores = {
        "error": (rows["q0.5"] / observed.where(observed > 0) - 1).abs(),
        "coverage_95": observed.between(rows["q0.025"], rows["q0.975"]),
    }
    return pd.DataFrame(
        {
            f"{measure}_{name}": values[rows["measure"] == measure].groupby(rows["target"]).mean()
            for measure in ("peak", "sum")
            for name, values in scores.items()
        },
        dtype=float,
    )
