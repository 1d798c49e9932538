"""Fit the epidemic to a study's reported counts."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from jaxplan.analysis.display import Displayed
from jaxplan.analysis.late_reports import completed
from jaxplan.analysis.screened import LEAST_DAYS, screened
from jaxplan.calibration.fitting import fit_regions
from jaxplan.calibration.immunity import with_immunity
from jaxplan.calibration.observation import WEEK
from jaxplan.calibration.reports import Reports
from jaxplan.calibration.signals import CENSUSES, CUMULATIVE, FLOWS, SERIES, SERIES_OF, SIGNALS
from jaxplan.epidemic.model import Disease
from jaxplan.errors import ComputationError, InputError
from jaxplan.fits.fit import Fit
from jaxplan.fits.notices import fit_notices
from jaxplan.names import listing
from jaxplan.study.counts import Counts
from jaxplan.study.study import Study

_BAD_ERROR = {"census": 0.15, "flow": 0.3}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Displayed):
    """A fit, beside the counts that it was made from.

    Attributes:
        table: date, region, signal, reported and fitted, a row for each report.
        errors: region, signal, total and error: the reported total, and the absolute error over
            it. A census is compared by day, and a flow or a cumulative count by its weekly gain.
    """

    study: Study
    fit: Fit
    table: pd.DataFrame
    errors: pd.DataFrame
    notices: tuple[str, ...]

    _shown = ("errors",)


def calibrate(study: Study) -> Calibration:
    """Fit transmission and severity, by region and week, to the study's `[[data]]`.

    Raises:
        InputError: if the study has no counts, or too few.
        ComputationError: if a region's fit is not finite.
    """
    return compare(study, fit_counts(study, reported_counts(study)))


def reported_counts(study: Study) -> Counts:
    if study.counts is None:
        raise InputError("data", "the study has no reported counts", "Add a [[data]] block.")
    return study.counts


def fit_counts(study: Study, counts: Counts, room: int = 0) -> Fit:
    """The fit of these counts, under the study's populations and disease."""
    counts, late = completed(_trimmed(counts))
    found = screened(counts)
    counts, reports = counts.until(found.last_date), found.reports
    _check_span(reports)
    disease, population = _disease(study), np.array(study.values["regions"], dtype=float)
    disease, waning = with_immunity(disease, reports, population)
    fitted = fit_regions(reports, Disease(**disease), population, room)
    finite = np.isfinite(fitted.estimate.knots).all((1, 2))
    finite &= np.isfinite(fitted.estimate.covariance).all((1, 2))
    if not finite.all():
        raise ComputationError(
            f"The fit failed for {listing(np.array(study.regions)[~finite])}. "
            "Check the counts and the population there, and the stays and shares of [epidemic]."
        )
    signals = {s: ~np.isnan(counts.values[s]).all(axis=0) for s in SIGNALS if s in counts.values}
    return Fit(
        regions=study.regions,
        population=population,
        last_date=counts.dates[-1],
        disease=disease,
        signals={signal: flags for signal, flags in signals.items() if flags.any()},
        estimate=fitted.estimate,
        outlook=fitted.outlook,
        notices=(
            *late,
            *found.notices,
            *waning,
            *fit_notices(fitted, reports, np.array(study.regions), population),
        ),
    )


def compare(study: Study, fit: Fit) -> Calibration:
    """Lay a fit beside the counts of its regions, and name the regions that it follows badly."""
    counts = reported_counts(study).until(fit.last_date)
    expected = {s: values for s, values in fit.expected().items() if s in counts.values}
    fitted = {s: _as_reported(s, values, fit, counts) for s, values in expected.items()}
    tables = [_rows(signal, values, counts) for signal, values in fitted.items()]
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    reports = screened(_trimmed(reported_counts(study))).reports
    errors = pd.concat(_errors(s, values, fit, counts, reports) for s, values in expected.items())
    errors = errors.sort_index(kind="stable").reset_index(drop=True)
    notices = tuple(dict.fromkeys([*fit.notices, *_misfits(errors)]))
    shown = errors.drop(columns="chance")
    return Calibration(study, replace(fit, notices=notices), table, shown, study.notices + notices)


def _trimmed(counts: Counts) -> Counts:
    """Up to the last report."""
    known = np.flatnonzero(np.any([~np.isnan(v).all(axis=1) for v in counts.values.values()], 0))
    if not known.size:
        raise InputError("data", "there is no report to fit", "Check `until`, and the columns.")
    return counts.until(counts.dates[known[-1]])


def _check_span(reports: Reports) -> None:
    if reports.shape[1] < LEAST_DAYS:
        cause = f"the reports span {reports.shape[1]} days, and a fit needs {LEAST_DAYS}"
        remedy = "Add data, or remove [[data]] to plan from the values of [epidemic]."
        raise InputError("data", cause, remedy)


def _disease(study: Study) -> dict[str, np.ndarray]:
    ones = np.ones(len(study.regions))
    given = {key.name: study.values.get(f"epidemic.{key.name}") for key in fields(Disease)}
    disease = {name: value * ones for name, value in given.items() if value is not None}
    for key in ("r0", "severe_share", "critical_share", "fatal_share"):
        if not disease[key].all():
            cause = "the fit scales this value, and cannot scale 0"
            raise InputError(f"epidemic.{key}", cause, "Give a small number above 0.")
    return disease


def _as_reported(signal: str, values: np.ndarray, fit: Fit, counts: Counts) -> np.ndarray:
    """On the dates of the counts: weekly where they are, and cumulative from the first report."""
    if signal in FLOWS:
        weekly = pd.DataFrame(values).rolling(WEEK, min_periods=1).sum().to_numpy()
        values = np.where(counts.period[signal] > 1, weekly, values)
    dates = pd.date_range(fit.start, fit.last_date)
    values = pd.DataFrame(values, dates).reindex(counts.dates).to_numpy()
    if signal in CUMULATIVE:
        offsets = counts.values[signal] - values
        first = (~np.isnan(offsets)).argmax(axis=0)
        values = values + np.take_along_axis(offsets, first[None], axis=0)
    return values


def _rows(signal: str, fitted: np.ndarray, counts: Counts) -> pd.DataFrame:
    reported = counts.values[signal]
    day, region = np.nonzero(~np.isnan(reported))
    columns = {
        "date": counts.dates[day],
        "region": pd.Index(counts.regions)[region],
        "signal": signal,
        "reported": reported[day, region],
        "fitted": fitted[day, region],
    }
    return pd.DataFrame(columns, index=day * len(counts.regions) + region)


def _errors(
    signal: str, expected: np.ndarray, fit: Fit, counts: Counts, reports: Reports
) -> pd.DataFrame:
    """Against the screened reports. `chance` is the error that Poisson noise alone would give."""
    reported = counts.values[signal]
    if signal in CUMULATIVE:
        expected = np.diff(expected, axis=0, prepend=0)
    fitted = pd.DataFrame(expected, pd.date_range(fit.start, fit.last_date)).reindex(counts.dates)
    mended = pd.DataFrame(reports[SERIES.index(SERIES_OF[signal])]).reindex(range(len(reported)))
    pair = [mended.to_numpy(), np.where(mended.isna(), np.nan, fitted)]
    if signal not in CENSUSES:
        weeks = np.arange(len(reported))[::-1] // WEEK
        pair = [pd.DataFrame(grid).groupby(weeks).sum().to_numpy() for grid in pair]
    total = np.nansum(np.abs(pair[0]), axis=0)
    over = np.where(total > 0, total, np.nan)
    columns = {
        "region": counts.regions,
        "signal": signal,
        "total": total,
        "error": np.nansum(np.abs(pair[0] - pair[1]), axis=0) / over,
        "chance": np.nansum(np.sqrt(np.abs(pair[0])), axis=0) / over,
    }
    return pd.DataFrame(columns)[~np.isnan(reported).all(axis=0)]


def _misfits(errors: pd.DataFrame) -> Iterator[str]:
    limit = np.where(errors["signal"].isin(CENSUSES), _BAD_ERROR["census"], _BAD_ERROR["flow"])
    bad = errors[errors["error"] > limit + errors["chance"]].sort_values("error", ascending=False)
    if len(bad):
        worst = bad.drop_duplicates("region")
        names = (
            f"{row.region} ({row.signal} off by {row.error:.0%})" for row in worst.itertuples()
        )
        yield f"The fit is poor for {listing(names, 20)}. Compare it with the reports in fit.csv."
