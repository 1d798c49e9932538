"""Choose the defaults of `Outlook` and `Learning` by minimising the backtests' score.

Run it as `python -m scripts.fit_outlook FOLDER`, with JAXPLAN_DATA set. The folder keeps each
origin's fit. It prints values for `calibration/estimate.py` and `calibration/fit/season.py`. The
search sets out from the defaults, and is drawn back to them where the score does not care.

With `--left-out winters` or `diseases`, it chooses the season's settings afresh without each part
of those in turn, and scores the seasons that it did not see. Those searches know nothing of the
defaults: they set out from the middle of each setting's range.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from operator import itemgetter
from pathlib import Path

import jax
import numpy as np
import optax
from scipy.special import logit

from benchmarks.forecast_studies import WINTERS, Past, kept_at, pasts, truth_after
from benchmarks.seasons import seasons, show_seasons
from jaxplan.calibration.estimate import Outlook
from jaxplan.calibration.fit.season import Learning
from jaxplan.calibration.forecast.shocks import Noise
from jaxplan.fits import file
from jaxplan.runtime.machine import tune_process
from scripts.outlook_loss import FAR, GROUP, Cases, cases_of, joined, loss, noise_for

RANGES = file.RANGES | {"trust": (-10, 4), "by_wave": (0, 16), "by_recurrence": (0, 8)}
RANGES |= {"plain": (0, 16), "late_smaller": (-0.1, 0.1), "sharpness": (0, 12)}
RANGES |= {"timing": (0, 8), "wander": (0, 2)}
# A few draws hardly see the hardest seasons, which more skew than this leaves outside the range.
RANGES |= {"season_skew": (0, 0.5)}
_STEPS, _CASES, _DRAWS, _RESTRAINT = 400, 96, 12, 0.01

_slope = jax.jit(jax.grad(loss))


def defaults() -> dict[str, float]:
    settings = {name: getattr(Outlook(0, 0), name) for name in file.SETTINGS[file.FORMAT][2:]}
    # One is at its bound, and the other leaves each region's own forecast as it is.
    del settings["season_tails"], settings["season_alike"]
    return settings | Learning()._asdict()


def train(cases: Cases, start: dict[str, float], steps: int = _STEPS) -> dict[str, float]:
    """Adam on the logits of the settings, over batches that favour the heavier cases."""
    low, high = np.array([RANGES.get(name, (0, 1)) for name in start], dtype=float).T
    first = logit((np.array(list(start.values())) - low) / (high - low))
    optimiser = optax.chain(
        optax.zero_nans(),
        optax.clip_by_global_norm(4.0),
        optax.adam(optax.cosine_decay_schedule(0.06, steps)),
    )

    def settings(logits: jax.Array) -> dict[str, jax.Array]:
        return dict(zip(start, low + (high - low) * jax.nn.sigmoid(logits), strict=True))

    @jax.jit
    def improve(logits: jax.Array, state: optax.OptState, slope: dict) -> tuple:
        (slope,) = jax.vjp(settings, logits)[1](slope)
        updates, state = optimiser.update(slope + 2 * _RESTRAINT * (logits - first), state)
        return logits + updates, state, settings(logits + updates)

    logits, state = first, optimiser.init(first)
    found = {name: np.float64(value) for name, value in start.items()}
    for step in range(steps):
        slope = _slope(jax.device_get(found), *batch_of(cases, step))
        logits, state, found = improve(logits, state, slope)
    return {name: float(f"{found[name]:.2g}") for name in start}


def batch_of(cases: Cases, seed: int) -> tuple[Cases, Noise, np.ndarray]:
    """A sample whose loss estimates that of all the cases, with its random numbers."""
    sizes = cases.weights * (cases.observed + 1) + cases.root_weights * np.sqrt(cases.observed + 1)
    sizes = sizes.sum(axis=(1, 2)) + 3 * cases.season_weights
    origins, random = np.cumsum(cases.first) - 1, np.random.default_rng([seed, 3])
    regions, odds = np.bincount(origins), np.bincount(origins, sizes) / sizes.sum()
    chosen = random.choice(len(odds), _CASES // GROUP, p=odds)
    rows = [random.choice(np.flatnonzero(origins == each), GROUP, replace=False) for each in chosen]
    batch = jax.tree.map(itemgetter(np.concatenate(rows)), cases)
    scale = (regions / odds / _CASES)[chosen].repeat(GROUP)
    batch = batch._replace(
        weights=scale[:, None, None] * batch.weights,
        root_weights=scale[:, None, None] * batch.root_weights,
        season_weights=scale * batch.season_weights,
    )
    return batch, *noise_for(_CASES, FAR, _DRAWS, seed)


#: What each series counts for in each group, where that is not 0.3. Its seasons share that.
_IMPORTANCE = {
    "covid": {"us-states": 1.5, "italy": 0.6, "italy-icu": 1.5},
    "young": {"us-states": 0.12, "italy": 0.12},
    "hub": {"flusight-vintages": 14.0},
    "season": {"flusurv": 1.2, "germany": 1.0},
    "short": {
        "flusurv": 0.5,
        "germany": 0.5,
        "ontario-covid": 1.5,
        "italy-later": 0.15,
    },
}
_WHOLE_SEASON = {"season": 2.2, "hub": 0.08}  # The sum and the peak, beside the weeks.
_COVID = {"hospital": 1.0, "ward": 1.0, "icu": 1.0, "new_deaths": 0.5, "new_cases": 0.3}


def all_cases(folder: Path, origins: Iterable[Past]) -> Cases:
    spells = defaultdict(list)
    for past in origins:
        group = past.group.rstrip("0123456789")
        spell = past.season if group in _WHOLE_SEASON else past.group
        spells[group, past.name, spell].append(past)
    parts, sharing = [], Counter(spell[:2] for spell in spells)
    for (group, name, _), days in spells.items():
        weight = _IMPORTANCE[group].get(name, 0.3) / sharing[group, name]
        shares = {WINTERS[name][2] if name in WINTERS else "admissions": 1.0}
        shares = _COVID if name.startswith(("us-states", "italy")) else shares
        kept = [kept_at(past, folder) for past in days]
        truths = list(map(truth_after, days, (each.fit for each in kept)))
        importance = {series: weight * share for series, share in shares.items()}
        parts.append(cases_of(kept, truths, importance, weight * _WHOLE_SEASON.get(group, 0)))
    return joined(parts)


def left_out(folder: Path, part_of: Callable[[Past], object]) -> dict[object, dict[str, float]]:
    """For each part of the origins, the season's settings as chosen on the others."""
    names = [name for name in defaults() if name.startswith("season") or name in Learning._fields]
    middle = {name: float(np.mean(RANGES.get(name, (0, 1)))) for name in names}
    seasonal = [past for past in pasts() if past.group not in ("covid", "young")]
    return {
        part: train(all_cases(folder, [p for p in seasonal if part_of(p) != part]), middle, 150)
        for part in sorted({part_of(past) for past in seasonal}, key=str)
    }


#: A winter is left out in all countries at once, with every fourth one before and after it.
PARTS: dict[str, Callable[[Past], object]] = {
    "winters": lambda past: past.season % 4,
    "diseases": lambda past: past.disease,
}


def show_left_out(folder: Path, part_of: Callable[[Past], object]) -> None:
    found = left_out(folder, part_of)
    show_seasons(seasons(lambda past: kept_at(past, folder).under(found[part_of(past)])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--left-out", choices=PARTS)
    arguments = parser.parse_args()
    tune_process()
    if arguments.left_out:
        show_left_out(arguments.folder, PARTS[arguments.left_out])
        return
    for name, value in train(all_cases(arguments.folder, pasts()), defaults()).items():
        print(f"    {name}: float = {value}")


if __name__ == "__main__":
    main()
