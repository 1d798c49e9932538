"""Made-up reports that rise, stay level or fall, and each kind of fault in their last two weeks.

A region has one kind of fault, so that one fit of all regions tries them all.
"""

import functools

import numpy as np

from tests.outbreaks import DAYS, REGIONS, reported, simulate

TRENDS = {"rising": 1.3, "level": 1.0, "falling": 0.75}  # R in the last six weeks.
BEDS, ADMISSIONS, TOTAL = ("hospital", "icu"), ("admissions",), ("cumulative_cases",)


def last_zero(x, rng):
    x[-rng.integers(1, 3) :] = 0


def last_slip(x, rng):
    x[-1] *= rng.choice([0.1, 0.5, 2, 10])


def weekend_zeros(x, rng):
    x[_weekends(rng)] = 0


def weekends_on_monday(x, rng):
    _hold_back(x, _weekends(rng))


def incomplete(x, rng):
    days = rng.integers(2, 8)
    x[-days:] *= 1 - rng.uniform(0.6, 0.9) * (np.arange(1, days + 1)[:, None] / days) ** 2


def frozen(x, rng):
    days = rng.integers(3, 11)
    x[-days:] = x[-days - 1]


def backlog(x, rng):
    x[-rng.integers(1, 15)] *= rng.uniform(3, 10)


def batch(x, rng):
    last = DAYS - rng.integers(1, 8)
    _hold_back(x, np.isin(np.arange(DAYS), np.arange(last - rng.integers(3, 8), last)))


def step(x, rng):
    """The clean series is under the new definition throughout."""
    x[: -rng.integers(2, 15)] /= rng.uniform(1.3, 1.6) ** rng.choice([-1, 1])


#: Each kind of fault: the signals that are reported, and what befalls them.
KINDS = {
    "last zero": (BEDS, last_zero),
    "last slip": (BEDS, last_slip),
    "weekend zeros, census": (BEDS, weekend_zeros),
    "weekend zeros, flow": (ADMISSIONS, weekends_on_monday),
    "incomplete": (ADMISSIONS, incomplete),
    "frozen census": (BEDS, frozen),
    "frozen total": (TOTAL, frozen),
    "backlog": (ADMISSIONS, backlog),
    "batch": (ADMISSIONS, batch),
    "step": (BEDS, step),
}
#: The kind and the trend of each region. The regions that are left over have no fault.
CASES = [(kind, trend) for kind in KINDS for trend in TRENDS]


def clean_and_faulty(seed):
    """Two sets of reports by signal, which differ only by the faults."""
    rng, signals = np.random.default_rng(seed), (*BEDS, *ADMISSIONS, *TOTAL)
    clean = reported(_truth(), signals, seed, daily_noise=0.05)
    faulty = {signal: grid.copy() for signal, grid in clean.items()}
    for region, (kind, _) in enumerate(CASES):
        given, befall = KINDS[kind]
        counts = np.stack([clean[signal][:, region] for signal in given], axis=1)
        befall(counts, rng)
        for signal in signals:
            if signal in given:
                faulty[signal][:, region] = counts[:, given.index(signal)].round()
            else:
                clean[signal][:, region] = faulty[signal][:, region] = np.nan
    return clean, faulty


@functools.cache
def _truth():
    late = np.resize(list(TRENDS.values()), REGIONS)
    r = np.where(np.arange(DAYS)[:, None] < DAYS - 42, 1.04, 1.03 * late[None])
    return simulate(r)


def _weekends(rng):
    days = np.arange(DAYS)
    return (days >= DAYS - 14) & ((days + rng.integers(7)) % 7 < 2)


def _hold_back(x, days):
    """Those days report nothing, and the next day that reports makes up for them."""
    for day in np.flatnonzero(days):
        x[day + 1 : day + 2] += x[day]
        x[day] = 0
