"""The yearly wave, learned from the fitted infections of earlier years, and how this one differs.

1. Regions whose waves come together are pooled. One with a season of its own is left to itself.
2. Each earlier season has a size and a delay. With those taken out, their mean is the usual shape
   (curve registration), drawn towards one plain wave while there are few of them. The usual size
   is their long-run mean, with a shrunken drift.
3. This season's size and delay start from the spread of the earlier ones, and are updated by its
   weeks so far: a Gaussian process for the rest of the misfit, on a grid of delays.
4. The trust in it all is a logistic function of the evidence.

Every step is continuous in the counts. Nothing knows the calendar: weeks are counted from the last
day of data. Arrays have the regions first.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxplan.calibration.estimate import (
    PAST_WEEKS,
    PHASES,
    YEAR_WEEKS,
    Season,
    blurring,
    burden_of,
    under_way,
)
from jaxplan.calibration.observation import Readings

Weekly = Float[np.ndarray, "regions weeks"]

#: A year to learn from, and the weeks that the model runs before it.
LEAST_WEEKS = 56


class Learning(NamedTuple):
    """How seasons are learned. Sizes are in logs. `scripts/fit_outlook.py` chooses the defaults.

    Attributes:
        plain: the seasons that a plain wave is worth, beside sharp waves of unlike shapes.
        late_smaller: what a season's size loses with each week of delay.
        sharpness: multiplies the turns at holidays, which the fit has blurred.
        size, timing: the spread of a season's size and of its delay in weeks, until years tell.
        wander: how far a wave strays from its shape, whatever its size and delay.
        quiet: how much further the counts stray between waves.
        trust: the log odds of trust with no evidence.
        by_wave, by_recurrence: what each part of the evidence adds to them.
    """

    plain: float = 8.0
    late_smaller: float = 0.069
    sharpness: float = 6.1
    size: float = 0.65
    timing: float = 5.2
    wander: float = 0.39
    quiet: float = 0.55
    trust: float = -3.4
    by_wave: float = 8.3
    by_recurrence: float = 4.6


class History(NamedTuple):
    """What a region learns from.

    Attributes:
        level: the log of the share infected, as far as it can be pooled with other regions'.
        known: from 0 to 1, how far reports vouch for it.
        own: the share that the region's own fit has infected, in the last `PAST_WEEKS`.
    """

    level: Weekly
    known: Weekly
    own: Weekly


def season_of(
    infected: Weekly,
    readings: Readings,
    population: Float[np.ndarray, " regions"],
    trusted: Bool[np.ndarray, " regions"],
) -> Season | None:
    """The season, if the fit is long enough to hold one.

    Args:
        infected: the fitted E and I₁ at the end of each week.
        trusted: the regions to learn from, if there are any.
    """
    if infected.shape[1] < LEAST_WEEKS:
        return None
    return learn(history_of(infected, readings, population, trusted), Learning())


# Which counts each region learns from.

_OWN_SEASON = 0.6  # The distance between first harmonics at which a region is half on its own.
_FEW = 10.0  # Counts.


def history_of(infected: Weekly, readings: Readings, population: Any, trusted: Any) -> History:
    """Each region's share of the pooled infections, or as far as its season differs, its own."""
    xp, weeks = infected.__array_namespace__(), np.arange(infected.shape[1])
    reported, counts = readings.weights.any(axis=(-2, -1)) * 1.0, readings.values.max(axis=-1)
    turn = 2 * np.pi * weeks / YEAR_WEEKS

    def harmonic(series: Any) -> Any:
        return xp.stack([_mean(wave(turn), reported * series) for wave in (np.cos, np.sin)])

    trusted = xp.where(trusted.any(), trusted, 1.0)
    alike: Any = 1.0
    for _ in range(3):
        apart = ((harmonic(infected) - harmonic((trusted * alike) @ infected)) ** 2).sum(axis=0)
        apart /= _OWN_SEASON**2 + 2 * _FEW / (counts.sum(axis=1) + 1)
        alike = 1 / (1 + (trusted * apart) ** 3)
    heard: Any = trusted * alike
    alike = alike[:, None]

    def mixed(pooled: Any, own: Any) -> Any:
        return alike * pooled + (1 - alike) * own

    def with_one_count(infected: Any, counts: Any, known: Any) -> Any:
        """Below one count a week, the fitted level means nothing."""
        return infected + (xp.sum(known * infected, -1) / (xp.sum(counts, -1) + 1))[..., None]

    pooled, known = heard @ infected, (heard * population) @ reported / (heard @ population)
    lately = (reported + 1e-3) * _recency(weeks[::-1] / YEAR_WEEKS)
    share = xp.sum(lately * infected, axis=1) / (lately @ pooled)
    level = mixed(
        share[:, None] * with_one_count(pooled, heard @ counts, known),
        with_one_count(infected, counts, reported),
    )
    known = mixed(known * _settled((heard @ counts)[None]), reported * _settled(counts))
    level, own = (each / population[:, None] for each in (level, infected[:, -len(PAST_WEEKS) :]))
    return History(xp.log(level + 1e-30), known, own)


_FIRST_WEEKS, _EXPLOSIVE, _FROM_NOTHING = 6, 6.0, 10.0


def _settled(counts: Any) -> Weekly:
    """Near 0 through the first year of a new disease, which tells nothing of later years.

    Its counts open with explosive growth, or from far below any level that they return to.
    """
    xp, level = counts.__array_namespace__(), counts.__array_namespace__().log(counts + _FEW)
    so_far = xp.cumsum(counts, axis=1)
    age = xp.cumsum(so_far / (so_far + _FEW), axis=1)
    # The first week with a report may hold only a day or two.
    first = xp.clip(_FIRST_WEEKS - age, 0, 1) * (xp.cumsum(counts > 0, axis=1) > 1)
    explosive = xp.max(first[:, :-1] * xp.diff(level, axis=1), axis=1) - np.log(_EXPLOSIVE)
    later = xp.clip(age - 2 * _FIRST_WEEKS, 0, 1) * (counts > 0)
    lowest = xp.min(level + 50 * (1 - later), axis=1, keepdims=True)
    from_nothing = xp.max(first * (lowest - level), axis=1) - np.log(_FROM_NOTHING)
    new = _logistic(5 * xp.maximum(explosive, from_nothing))[:, None]
    return 1 - new * xp.clip(YEAR_WEEKS - age, 0, 1)


# The earlier seasons.

_AROUND = (np.arange(PHASES) - PHASES // 2) * YEAR_WEEKS / PHASES  # Weeks from a wave's middle.
_TURN = 2 * np.pi * _AROUND / YEAR_WEEKS
_SMOOTH = blurring(1.5)
_SPREAD_YEARS = 5.0  # What the assumed spreads are worth.
_DRIFT_YEARS = 12.0  # The ridge penalty on the drift of the size, in squared years.


class _Usual(NamedTuple):
    """What the earlier seasons lead one to expect of the season that today is in.

    Attributes:
        curve: the level at `_AROUND` its middle.
        middle: the weeks from today to the middle of the calendar's season.
        delay: those from there to the middle of the usual wave.
        wave: from 0 for a level year, or one of several waves, to 1 for one sharp wave.
        unlike: 0 for waves that had one shape, and 1 where they differed as usual or only one came.
    """

    curve: Any
    middle: Any
    delay: Any
    drift: Any
    size: Any
    timing: Any
    wave: Any
    unlike: Any

    def at(self, weeks: Any) -> Any:
        """The level so many weeks from today, along further axes."""
        xp = weeks.__array_namespace__()
        phase = (weeks.T - self.middle - self.delay).T * PHASES / YEAR_WEEKS + PHASES // 2
        return _at(xp.concatenate([self.curve, self.curve[:, :1]], axis=1), phase % PHASES)


def learn(history: History, learning: Learning) -> Season:
    xp, today = history.level.__array_namespace__(), history.level.shape[1] - 1
    starts = today - YEAR_WEEKS * np.arange(-1, today // PHASES + 2)
    starts = starts + xp.zeros((len(history.level), 1))
    levels, known = _years(history, starts)
    year = _mean(levels, known + 1e-9, axis=1)
    usual = _usual(history, starts, _middle(xp.exp(year)), learning)

    ahead = np.arange(PHASES) * YEAR_WEEKS / PHASES + xp.zeros_like(year)
    ends = usual.middle + YEAR_WEEKS / 2
    return Season(
        curve=usual.at(ahead),
        turns=_turns(history, starts, learning),
        trust=_trust(history, usual, learning),
        timing=usual.timing,
        size=usual.size,
        drift=usual.drift,
        ends=ends,
        burden=burden_of(history.own.T, ends),
        **_this_season(history, usual, learning),
    )


def _usual(history: History, starts: Any, middle: Any, learning: Learning) -> _Usual:
    xp, middles = middle.__array_namespace__(), starts + middle[:, None]
    levels, known = _years(history, middles)
    rough = xp.exp(_mean(levels, known + 1e-9, axis=1))[:, None]
    rough /= rough.sum(axis=-1, keepdims=True)
    # A season counts as far as its wave was reported. The usual one fills its gaps.
    whole, seen = xp.sum(known * rough, axis=-1), known * xp.exp(levels)
    sizes = xp.log((seen.sum(axis=-1) + 1e-30) / (whole + 1e-12))
    delays = _middle(seen / xp.exp(sizes)[..., None] + (1 - known) * rough)
    years = (starts - (history.level.shape[1] - 1)) / YEAR_WEEKS
    counted = whole**4 + 1e-9 * whole
    recency = _recency(-years - middle[:, None] / YEAR_WEEKS)
    below = xp.log(_mean(xp.exp(sizes), counted * recency) + 1e-30)[:, None] - sizes
    counted /= 1 + xp.maximum(below, 0) ** 6  # A season without a wave hardly counts.
    weights = counted * recency

    levels, known = _years(history, middles + delays)
    shown = (known + 1e-9) * (weights + 1e-3 * whole + 1e-12)[..., None]
    shape, wave, unlike = _shape(levels - sizes[..., None], shown, learning)

    when, size, delay = (_mean(each, weights) for each in (years, sizes, delays))
    years, sizes = years - when[:, None], sizes - size[:, None]
    drift = xp.sum(weights * years * sizes, 1) / (xp.sum(weights * years**2, 1) + _DRIFT_YEARS)
    sizes -= drift[:, None] * years
    size -= drift * when

    def spread(departures: Any, assumed: float) -> Any:
        seasons, squares = weights.sum(axis=1), xp.sum(weights * departures**2, axis=1)
        free = xp.maximum(seasons - 1, 0) + _SPREAD_YEARS
        return xp.sqrt((squares + _SPREAD_YEARS * assumed**2) / free * (1 + 1 / (seasons + 1)))

    regular = xp.sqrt((unlike + 0.1) / (unlike + 0.3))  # Waves of one shape also keep better time.
    timing = spread(delays - delay[:, None], learning.timing * regular)
    curve = shape + size[:, None]
    return _Usual(curve, middle, delay, drift, spread(sizes, learning.size), timing, wave, unlike)


#: A plain wave rises faster than it falls. This is how far it is below its peak, from 0 to 1.
_PLAIN = -np.expm1(-((_AROUND / np.where(_AROUND < 0, 9.5, 16.5)) ** 2))
_PLAIN_DEPTH = 6.5  # In logs, of a sharp one.
_SHAPES_DIFFER, _SHAPES_WORTH = 0.5, 0.06  # In logs until years tell, and the years that is worth.


def _shape(shapes: Any, shown: Any, learning: Learning) -> tuple[Any, Any, Any]:
    """The log of each week's share of a season, and the `wave` and `unlike` of `_Usual`.

    The mean of a few unlike shapes is mostly their quirks, so it is drawn towards a plain wave.
    """
    xp, mean = shapes.__array_namespace__(), _mean(shapes, shown, axis=1)

    def as_shares(shape: Any) -> Any:
        return shape - xp.log(xp.exp(shape).sum(axis=1, keepdims=True))

    shape = as_shares(mean @ _SMOOTH)
    shares, seen = xp.exp(shape), shown.sum(axis=1)
    wave = xp.sqrt((shares @ np.cos(_TURN)) ** 2 + (shares @ np.sin(_TURN)) ** 2 + 1e-9)
    squares = xp.sum(shown * (shapes - mean[:, None]) ** 2, axis=1) / _SHAPES_DIFFER**2
    free = seen - _mean(shown, shown, axis=1)
    unlike = (_mean(squares, shares) + _SHAPES_WORTH) / (_mean(free, shares) + _SHAPES_WORTH)
    worth = learning.plain * unlike * wave
    plain = (worth / (worth + _mean(seen, shares)))[:, None]
    depth = wave * _PLAIN_DEPTH + (1 - wave) * xp.ptp(shape, axis=1)
    return as_shares((1 - plain) * shape - plain * depth[:, None] * _PLAIN), wave, unlike


# This season.

_DELAYS = np.arange(-16.0, 17)
_WANDER = np.exp(-np.abs(PAST_WEEKS[:, None] - PAST_WEEKS) / 4)
_NOISE = 0.15**2 * np.where(
    PAST_WEEKS < 0, 1, 4
)  # The last week's infections are hardly reported yet.
_HIGH = 0.1  # The share of the usual peak at which a wave has half begun.
_MISFIT_TAILS, _DELAY_TAILS = 8.0, 6.0  # Student's degrees of freedom.
_LEAST_TIMING, _LEAST_SIZE = 1.0, 0.15


def _this_season(history: History, usual: _Usual, learning: Learning) -> dict[str, Any]:
    """The posterior's means and spreads, as fields of `Season`. Quiet weeks tell little."""
    xp, level = history.level.__array_namespace__(), history.level[:, -len(PAST_WEEKS) :]
    known = history.known[:, -len(PAST_WEEKS) :] * under_way(usual.middle + YEAR_WEEKS / 2).T
    quiet = _logistic(usual.curve.max(axis=1, keepdims=True) + np.log(_HIGH) - level)

    def outer(values: Any) -> Any:
        return (known * values)[:, :, None] * (known * values)[:, None]

    by_size = usual.size[:, None] * (1 - quiet / 2)
    covariance = outer(by_size) + outer(learning.quiet * quiet)
    covariance += outer(learning.wander + learning.quiet * quiet) * _WANDER
    precision = xp.linalg.inv(
        covariance + np.eye(len(PAST_WEEKS)) * (_NOISE + 1 - known**2)[:, None]
    )
    expected = usual.at(PAST_WEEKS - _DELAYS[:, None] + xp.zeros((len(level), 1, 1)))
    smaller = learning.late_smaller * _DELAYS
    misfit = (level[:, None] - expected + smaller[:, None]) * known[:, None]

    odds = _student(xp.sum(misfit @ precision * misfit, -1), _MISFIT_TAILS, known.sum(1)[:, None])
    odds += _student(1.5 * (_DELAYS / usual.timing[:, None]) ** 2, _DELAY_TAILS, 1)
    odds = xp.exp(odds - odds.max(axis=1, keepdims=True))
    loading = usual.size[:, None] * by_size * known
    gain = xp.sum(precision * loading[:, None], axis=-1)
    sizes = xp.sum(misfit * gain[:, None], axis=-1) - smaller

    late, larger = _mean(_DELAYS, odds), _mean(sizes, odds)
    delays, sizes = _DELAYS - late[:, None], sizes - larger[:, None]
    late_doubt = xp.sqrt(_mean(delays**2, odds) + _LEAST_TIMING**2)
    with_delay = _mean(delays * sizes, odds) / late_doubt
    variance = usual.size**2 - xp.sum(gain * loading, axis=1) + _mean(sizes**2, odds)
    return {
        "late": late,
        "late_doubt": late_doubt,
        "larger": larger,
        "larger_doubt": xp.sqrt(variance - with_delay**2 + _LEAST_SIZE**2),
        "larger_if_late": with_delay,
    }


def _student(squares: Any, tails: float, size: Any) -> Any:
    """The log density of so many residuals, up to a constant."""
    return -(tails + size) / 2 * squares.__array_namespace__().log1p(squares / tails)


_SPAN = 4  # Years are compared by their growth over this many weeks.
_UNSEEN_WEEKS = 13.0  # So many weeks are taken to disagree, before any is seen.
_FEW_YEARS = 0.25  # The trust that is held back until two waves agree, or there is a third.


def _trust(history: History, usual: _Usual, learning: Learning) -> Any:
    """It grows with how much of a year is one wave, and with how well growth has recurred.

    It sets in over the month after the first year, or over the year after a new disease's first.
    """
    xp, level, known = history.level.__array_namespace__(), history.level, history.known
    # Gaps within the reports do not shorten them, since some systems rest between seasons.
    since = xp.maximum.accumulate(known, axis=1)
    span = xp.sum(since > 0, axis=1) / YEAR_WEEKS - 1
    beyond = since.sum(axis=1) / YEAR_WEEKS - 1
    seen = xp.clip(beyond / xp.clip(span, 1 / 12, 1), 0, 1)
    seen *= 1 - _FEW_YEARS * usual.unlike / (usual.unlike + 0.1) / (1 + ((1 + beyond) / 2.5) ** 8)

    growth, known = level[:, _SPAN:] - level[:, :-_SPAN], known[:, _SPAN:] * known[:, :-_SPAN]
    weeks, back = np.arange(growth.shape[1]), np.arange(1, growth.shape[1] // PHASES + 2)[:, None]
    then = weeks - YEAR_WEEKS * back + xp.zeros((len(level), 1, 1))
    weights = _at(known, then) * (then >= 0) * _recency(back)
    earlier = _mean(_at(growth, then), weights, axis=1)
    again = known * xp.minimum(weights.sum(axis=1), 1) * _recency(weeks[::-1] / YEAR_WEEKS)
    squares = xp.sum(again * (growth**2 + earlier**2), axis=1) / 2
    unseen = _UNSEEN_WEEKS * _mean(growth**2, known) + 1e-9
    recurrence = xp.sum(again * growth * earlier, axis=1) / (squares + unseen)
    odds = learning.trust + learning.by_wave * usual.wave + learning.by_recurrence * recurrence
    return seen * _logistic(odds)


def _years(history: History, middles: Any) -> tuple[Any, Any]:
    """The history in the year around each of those weeks. Nothing is known beyond its ends."""
    xp, weeks = middles.__array_namespace__(), middles[..., None] + _AROUND
    inside = xp.clip(xp.minimum(weeks + 1, history.level.shape[1] - weeks), 0, 1)
    return _at(history.level, weeks), inside * _at(history.known, weeks)


_UNSEEN_TURNS = 1.5  # So many years are taken to have no turns, before any is seen.
_MOST_TURN = 1.5


def _turns(history: History, starts: Any, learning: Learning) -> Any:
    """Holidays bend the counts on their own dates, however late the wave is.

    A bend is what a smooth curve leaves of a week's level. It needs the month on either side.
    """
    xp, weeks = history.level.__array_namespace__(), history.level.shape[1]
    level, known = (
        xp.stack([each[:, at : weeks - 8 + at] for at in range(9)], axis=-1) for each in history[:2]
    )
    bends = level[..., 4] - level @ _SMOOTH[4, :9] / _SMOOTH[4, :9].sum()
    bends, known = (xp.pad(each, ((0, 0), (4, 4))) for each in (bends, known.min(axis=-1)))
    bends, known = _years(history._replace(level=bends, known=known), starts)
    turns = learning.sharpness * xp.sum(known * bends, axis=1) / (known.sum(axis=1) + _UNSEEN_TURNS)
    return xp.roll(_MOST_TURN * xp.tanh(turns / _MOST_TURN), -(PHASES // 2), axis=1)


def _middle(wave: Any) -> Any:
    """The circular mean of `_AROUND`, with those weights."""
    xp = wave.__array_namespace__()
    wave = wave / wave.sum(axis=-1, keepdims=True)
    return xp.arctan2(wave @ np.sin(_TURN), wave @ np.cos(_TURN) + 1e-9) * YEAR_WEEKS / (2 * np.pi)


def _at(series: Weekly, weeks: Any) -> Any:
    """Each region's series at its own weeks, on straight lines. It is level beyond its ends."""
    xp, last = series.__array_namespace__(), series.shape[1] - 1
    flat = xp.clip(weeks, 0, last).reshape(len(weeks), -1)
    whole = xp.minimum(xp.floor(flat), last - 1).astype(int)
    before, after = (xp.take_along_axis(series, whole + step, axis=1) for step in (0, 1))
    return (before + (flat - whole) * (after - before)).reshape(weeks.shape)


def _recency(years_ago: Any) -> Any:
    """The last four years count about alike, and the sixth counts half."""
    return 1 / (1 + (years_ago / 6) ** 4)


def _logistic(odds: Any) -> Any:
    return (1 + odds.__array_namespace__().tanh(odds / 2)) / 2


def _mean(values: Any, weights: Any, axis: int = -1) -> Any:
    """Zero where there is no weight."""
    return (values * weights).sum(axis=axis) / ((weights + 0 * values).sum(axis=axis) + 1e-30)
