"""Fitting every region to its reports, and trying again where a fit leaves the possible."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxplan.calibration import batches, passes
from jaxplan.calibration.batches import Batch, Rule
from jaxplan.calibration.estimate import Estimate, Outlook
from jaxplan.calibration.gauss_newton import Minimum
from jaxplan.calibration.plausible import Excess, excess_of
from jaxplan.calibration.reports import Reports
from jaxplan.calibration.week import steps_needed
from jaxplan.epidemic.model import Disease

# Heavy tails have many local minima, so light ones lead the way. The tolerances are tight enough
# for two fits to differ by what was changed, and not by where their searches stopped.
EXACT = Rule(tails=50.0, tolerance=1e-5), Rule(tails=8.0, tolerance=1e-7)
#: Twice as fast, and within about a percent: far less than a forecast errs by.
ROUGH = Rule(tails=50.0, tolerance=1.0), Rule(tails=8.0, tolerance=0.1)


class Optimum(NamedTuple):
    """Where a pass ended, which is where a fit to nearby values starts.

    Attributes:
        offset: its controls, less the guess that it was given.
        rule: by region.
    """

    offset: Float[np.ndarray, "regions weeks controls"]
    rule: Rule
    converged: Bool[np.ndarray, " regions"]


class Fitted(NamedTuple):
    """A fit, and how its search went.

    Attributes:
        free: the factors that a region's own reports decided.
        settled: where the search came near enough to forecast from.
        firm: where the first try left the possible, and a firmer one was made.
        excess: where even that left it.
        optima: one for each pass.
    """

    estimate: Estimate
    outlook: Outlook
    free: Bool[np.ndarray, "regions factors"]
    settled: Bool[np.ndarray, " regions"]
    firm: Bool[np.ndarray, " regions"]
    excess: Excess
    optima: tuple[Optimum, ...]


Fitter = Callable[[Reports, Disease, np.ndarray], Fitted]


def fit_regions(
    reports: Reports,
    disease: Disease,
    population: Float[np.ndarray, " regions"],
    room: int = 0,
    *,
    rough: bool = False,
) -> Fitted:
    """Fit each region alone, and then again with what the others showed as its prior.

    Args:
        disease: with one value a region in every field.
        room: days of reports to compile for. Fits with the same room share one compilation, and
            the result does not depend on it.
    """
    rules = ROUGH if rough else EXACT

    firm = np.zeros(len(population), bool)

    def from_afar(number: int, batch: Batch, guess: np.ndarray) -> tuple[Minimum, Rule]:
        nonlocal firm  # A region that needed firm priors alone keeps them.
        rule = rules[number].by_region(len(guess))._replace(firm=firm)
        found, rule = within_the_possible(batch, guess, rule)
        firm = rule.firm
        return found, rule

    weeks = 8 * math.ceil(passes.weeks_for(max(room, reports.shape[1])) / 8)
    return fit_with(from_afar, reports, disease, population, weeks)


def fit_with(
    search: passes.Search, reports: Reports, disease: Disease, population: np.ndarray, weeks: int
) -> Fitted:
    """Both passes, each by this search."""
    with np.errstate(all="ignore"):  # An impossible fit is reported as such, and never used.
        estimate, outlook, both = passes.two_passes(search, reports, disease, population, weeks)
        last = both[-1]
        excess = excess_of(last.batch, last.found)
    return Fitted(
        estimate=estimate,
        outlook=jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else float(leaf), outlook),
        free=np.asarray(last.batch.weeks.free[:, -1] > 0),
        settled=np.asarray(last.found.settled),
        firm=last.rule.firm,
        excess=excess,
        optima=tuple(
            Optimum(np.asarray(p.found.controls) - p.guess, p.rule, np.asarray(p.found.converged))
            for p in both
        ),
    )


def substeps_for(disease: Disease) -> int:
    """Steps a day."""
    return math.ceil(np.max(steps_needed(disease)))


def within_the_possible(batch: Batch, guess: np.ndarray, rule: Rule) -> tuple[Minimum, Rule]:
    """The minima. A region whose minimum is impossible starts afresh, with firm priors."""
    substeps = substeps_for(batch.disease)
    found = batches.minimise(batch, guess, rule, substeps)
    wild = excess_of(batch, found).any
    rule = rule._replace(firm=rule.firm | wild)
    return batches.minimise_where(wild, found, batch, np.zeros_like(guess), rule, substeps), rule
