"""One signal of one region as a list of reports, and the three ways to mend it."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxplan.calibration.signals import CENSUSES, CUMULATIVE
from jaxplan.screening.findings import Action, Fault, Finding

Mask = Bool[np.ndarray, " reports"]
Values = Float[np.ndarray, " reports"]


@dataclass(frozen=True)
class Series:
    """The reports that still stand, and what was found in the others.

    Attributes:
        days: the day of each report.
        spans: how many days it covers, ending on that one. A census covers one.
        rates: the census, or a flow's count a day.
    """

    region: int
    signal: str
    days: Int[np.ndarray, " reports"]
    spans: Int[np.ndarray, " reports"]
    rates: Values
    findings: tuple[Finding, ...] = ()

    def __len__(self) -> int:
        return len(self.days)

    @property
    def is_census(self) -> bool:
        return self.signal in CENSUSES

    @property
    def is_total(self) -> bool:
        return self.signal in CUMULATIVE

    @property
    def counts(self) -> Values:
        return self.rates * self.spans

    def last(self, count: int) -> "Series":
        return self.only(slice(-count, None))

    def only(self, kept: Mask | slice) -> "Series":
        return replace(self, days=self.days[kept], spans=self.spans[kept], rates=self.rates[kept])

    def daily(self, days: int) -> Float[np.ndarray, " days"]:
        """A value for each day that a report covers, and NaN for the others."""
        daily = np.full(days, np.nan)
        offsets = np.repeat(self.days + 1 - self.spans.cumsum(), self.spans)
        daily[offsets + np.arange(len(offsets))] = np.repeat(self.rates, self.spans)
        return daily

    def noting(self, mask: Mask, fault: Fault, action: Action, factor: float = np.nan) -> "Series":
        """With a finding for each run of these reports."""
        found = (
            Finding(self.region, self.signal, int(first), int(last), fault, action, factor)
            for first, last in self.days[runs(mask)]
        )
        return replace(self, findings=(*self.findings, *found))

    def set_aside(self, mask: Mask, fault: Fault, factor: float = np.nan) -> "Series":
        if not mask.any():
            return self
        return self.noting(mask, fault, Action.SET_ASIDE, factor).only(~mask)

    def spread(self, waiting: Mask, fault: Fault) -> "Series":
        """Each run of waiting reports becomes one with the report after it, which must exist."""
        if not waiting.any():
            return self
        noted = self.noting(waiting, fault, Action.SPREAD)
        starts = np.flatnonzero(np.r_[True, ~waiting[:-1]])
        spans = np.add.reduceat(self.spans, starts)
        rates = np.add.reduceat(self.counts, starts) / spans
        return replace(noted, days=self.days[~waiting], spans=spans, rates=rates)

    def rescaled(self, first: int, factor: float) -> "Series":
        """The reports before the one at `first`, brought to the level that it began."""
        index = np.arange(len(self))
        noted = self.noting(index == first, Fault.STEP, Action.RESCALED, factor)
        return replace(noted, rates=np.where(index < first, factor * self.rates, self.rates))


def series_of(region: int, signal: str, reported: np.ndarray, daily: np.ndarray) -> Series:
    """From a signal as it was reported, and as `daily_values` spreads it."""
    days = np.flatnonzero(~np.isnan(reported) & ~np.isnan(daily))
    spans = np.diff(np.cumsum(~np.isnan(daily))[days], prepend=0)
    return Series(region, signal, days, spans, daily[days])


def runs(mask: Mask) -> Int[np.ndarray, "runs 2"]:
    """The first and the last position of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges.reshape(-1, 2) - np.array([[0, 1]])


def run_totals(mask: Mask, values: Values) -> Values:
    """For each true value, the sum of `values` over its run. It is zero elsewhere."""
    label = np.cumsum(~mask)
    return np.where(mask, np.bincount(label, np.where(mask, values, 0))[label], 0)
