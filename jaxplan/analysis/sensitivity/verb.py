"""Which assumption drives the plan."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd

from jaxplan.analysis.fit.refit import TIGHT, Refit, rewrites_past
from jaxplan.analysis.held_fit import basis_of
from jaxplan.analysis.labelled import Displayed, by_resource, daily_frame
from jaxplan.analysis.prepare import Prepared, integrated, prepare, solved
from jaxplan.analysis.sensitivity.gradients import (
    Gradient,
    gradients,
    has_gradient,
    outputs_of,
    spread_values,
)
from jaxplan.analysis.sensitivity.local import (
    Probe,
    annotated,
    corners,
    derivative_rows,
    joined,
    stepped_rows,
)
from jaxplan.analysis.sensitivity.sobol import samples_for, study_indices, too_few_samples
from jaxplan.analysis.sensitivity.through_fit import ThroughFit
from jaxplan.analysis.tradeoff import (
    MANY_FUTURES,
    Replanner,
    counts_whole_days,
    parts_of,
    tradeoff_table,
)
from jaxplan.epidemic.model import Epidemic
from jaxplan.errors import ComputationError
from jaxplan.names import listing
from jaxplan.notices import Notice, detail, once_each
from jaxplan.pipeline.pillars import solve_resources
from jaxplan.programs import aside
from jaxplan.scenario import Scenario
from jaxplan.study.lookup import describe
from jaxplan.study.study import Study

if TYPE_CHECKING:
    from jaxplan.fits.fit import Fit

_MOST_REGIONS_PROBED = 60


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """How the outputs respond to the study's keys.

    Attributes:
        outputs: the plan's own. With later orders, `total_spend` is today's and theirs together.
        table: output, parameter, value, derivative and elasticity; at a kink, the slopes `below`
            and `above`; and a `note` on every kink and every zero.
        deliveries: date, resource, `worth` and `shortage_avoided`: the fall in cost and in shortage
            from one more unit that arrives on that day.
        transmission: week, region, and each output's change from a 1% cut in transmission there.
        tradeoff: each resource's stock and shortage as its shortage cost is scaled by `factor`.
        indices: Sobol indices over `[sweep.vary]`, with 95% intervals, if they were asked for.
        influence: output, region, signal, week, and the output's `change` for 1% more in that
            week's reports. Only where the fit follows.
    """

    study: Study
    outputs: dict[str, float]
    table: pd.DataFrame
    deliveries: pd.DataFrame
    transmission: pd.DataFrame | None
    tradeoff: pd.DataFrame
    indices: pd.DataFrame | None
    notices: tuple[str, ...]
    influence: pd.DataFrame | None = None

    _shown = ("outputs", "table")


def sensitivity(
    study: Study,
    fit: "Fit | None" = None,
    *,
    over_ranges: bool = False,
    hold_fit: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sensitivity:
    """Differentiate every output with respect to every numeric key, and to every report.

    A fit follows the stays, shares and populations, if the study has the data that gave it.

    Args:
        over_ranges: give Sobol indices too. The last three arguments are then those of `sweep`.
        hold_fit: keep the fit as it is, though the model then leaves the reports.
    """
    prepared = prepare(study, fit)
    study, values = prepared.study, spread_values(prepared)
    scenario = with_averages(prepared.scenario.replace(values))
    basis, indices = None if hold_fit else basis_of(prepared), None
    refit = None if basis is None else Refit.of(basis, tolerance=TIGHT)
    # The fit's derivative and the plan's are slow to compile, and neither waits for the other.
    with aside() as start:
        fitting = None if basis is None else start(ThroughFit, basis, values)
        replanner = Replanner(study, scenario, settled := integrated(scenario)[0], refit=refit)
        solution = solved(settled)
        solutions = {name: solution.resources[name] for name in study.spec.resources}
        outputs = {name: float(value) for name, value in outputs_of(solutions).items()}
        smooth = {name: x for name, x in outputs.items() if has_gradient(solutions, name)}
        onward = None if fitting is None else lambda gradient: fitting.result()(gradient)
        found = gradients(replanner, values, solutions, smooth, onward)
    through = None if fitting is None else fitting.result()
    if over_ranges:
        report = progress or (lambda done, total: None)
        indices = study_indices(prepared, basis, workers, scheduler, report)

    probes = _probes(replanner, values, through)
    exact = pd.concat(derivative_rows(study, values, smooth, found, probes), ignore_index=True)
    stepped = list(stepped_rows(replanner, values, solutions, outputs))
    past = [name for name in values if rewrites_past(describe(study, name))]
    held = past if study.fit and through is None else ()
    table = joined(study, outputs, annotated(study, outputs, exact), stepped, held)
    table = table if through is None else through.blanked(table)
    notices = [*prepared.notices, *(through.notices() if through else _held(study, hold_fit))]
    notices += [*corners(study, solutions, outputs, exact), *_about_method(scenario, probes)]
    notices += [] if indices is None else too_few_samples(indices, samples_for(study))
    return Sensitivity(
        study=study,
        outputs=outputs,
        table=table,
        deliveries=by_resource(
            {name: _deliveries(study, name, found) for name in study.spec.resources}
        ),
        transmission=_transmission(prepared, found),
        tradeoff=tradeoff_table(
            study, settled, parts_of(settled, solutions, list(solutions)), solutions
        ),
        indices=indices,
        notices=once_each(notices),
        influence=None if through is None else through.influence(found),
    )


def _futures(scenario: Scenario, name: str) -> int:
    resource = scenario.resources[name]
    drawn = scenario.draws if resource.demand is None else resource.demand_draws
    return next(map(len, jax.tree.leaves((drawn, scenario.variants))), 1)


def with_averages(scenario: Scenario) -> Scenario:
    resources = {
        name: dataclasses.replace(each, averaged=_futures(scenario, name) >= MANY_FUTURES)
        for name, each in scenario.resources.items()
    }
    return dataclasses.replace(scenario, resources=resources)


def _probes(
    replanner: Replanner, values: Mapping[str, np.ndarray], through: ThroughFit | None
) -> dict[str, Probe]:
    """Among many futures a kink is never far, and too slight to matter, so none is looked for."""
    study, settled = replanner.study, replanner.settled
    if any(each.averaged or each.reorder is not None for each in settled.resources.values()):
        return {}
    at = partial(_outputs_at, replanner)
    searched = any(each.is_rehearsed for each in settled.resources.values())
    by_region = len(study.regions) <= _MOST_REGIONS_PROBED and settled.draws is None
    # A search ends less exactly than a closed form, so its step is longer.
    rough = Probe(at, at({}), step=1e-4, slack=0.02)
    probe = rough if searched else Probe(at, rough.levels, by_region=by_region)
    probes = {key: probe for key in values if not counts_whole_days(settled, key)}
    if through is None:
        return probes
    if not through.strict:
        return {key: probe for key, probe in probes.items() if key not in through.keys}
    levels = at({key: values[key] for key in through.keys})
    return probes | dict.fromkeys(through.keys, rough._replace(levels=levels))


def _outputs_at(replanner: Replanner, values: Mapping[str, np.ndarray]) -> dict[str, float]:
    try:
        return jax.device_get(solve_resources(replanner.at(values)).outputs)
    except ComputationError:
        return {}


def _held(study: Study, asked: bool) -> Iterator[Notice]:
    if study.fit is None:
        return
    if study.counts is None:
        remedy = "For their true effects, give the study the [[data]] in place of the fit."
    else:
        remedy = f"For their true effects, leave out {'--hold-fit' if asked else 'the given fit'}."
    yield Notice(
        "fit-held",
        "The fit is held fixed. A stay, share or population then changes the past too, and the "
        f"model no longer matches the reports, so those keys are not ranked. {remedy}",
    )


def _about_method(scenario: Scenario, probes: Mapping[str, Probe]) -> Iterator[Notice]:
    resources = scenario.resources
    if tuned := [name for name, each in resources.items() if each.reorder is not None]:
        yield Notice(
            "slopes-of-tuning",
            f"The orders of {listing(tuned)} were tuned again at each side of each key. Many plans "
            "cost about the same, so trust total_spend more than its split between now and later.",
        )
    if tuned or any(each.purchase_lead_days is not None for each in resources.values()):
        yield Notice(
            "lead-moves-the-target",
            "A target holds only from the day that an order can first arrive, so a longer lead may "
            "lower the spend. Read early_shortage_chance and unmet_share beside it.",
        )
    sure = {n: r for n, r in resources.items() if r.service_level is not None and n not in tuned}
    if averaged := [name for name, each in sure.items() if each.averaged]:
        yield detail(
            "slopes-averaged",
            f"The slopes of {listing(averaged)} are averaged over the futures near the service "
            "level. A tiny step in a plan follows just one of them, and may differ.",
        )
    if single := [n for n, each in sure.items() if not each.averaged and _futures(scenario, n) > 1]:
        yield Notice(
            "slopes-of-one-future",
            f"The stock of {listing(single)} is what one future needs, the one at the service "
            f"level, and these slopes are that future's. From {MANY_FUTURES} futures on, they are "
            "averaged over its neighbours.",
        )
    if not probes:
        yield detail("kinks-unsought", "With many futures or later orders, no kink is looked for.")
    elif not any(probe.by_region for probe in probes.values()):
        text = "To save time, kinks were looked for in whole keys, and not region by region."
        yield detail("kinks-unsought", text)


def _deliveries(study: Study, name: str, found: dict[str, Gradient]) -> pd.DataFrame:
    if (total := found.get(f"{name}.total_spend")) is not None:
        worth = 0 - total.deliveries[name]
        return pd.DataFrame({"date": study.dates, "worth": worth, "shortage_avoided": np.nan})
    hedged = f"{name}.risk_cost" in found
    cost, shortage = ("risk_cost", "mean_shortage") if hedged else ("cost", "shortage")
    worth, avoided = (0 - found[f"{name}.{f}"].deliveries[name] for f in (cost, shortage))
    return pd.DataFrame({"date": study.dates, "worth": worth, "shortage_avoided": avoided})


def _transmission(prepared: Prepared, found: dict[str, Gradient]) -> pd.DataFrame | None:
    if not isinstance(prepared.scenario.epidemic, Epidemic):
        return None
    dates, first = prepared.study.dates, prepared.scenario.first_day

    def weekly(gradient: np.ndarray) -> np.ndarray:
        daily = np.pad(gradient[max(first, 0) :], ((max(-first, 0), 0), (0, 0)))[: len(dates)]
        return 0 - 0.01 * np.add.reduceat(daily, np.arange(0, len(dates), 7))

    columns = {output: weekly(np.asarray(each.transmission)) for output, each in found.items()}
    return daily_frame(dates[::7], prepared.study.regions, columns).rename(columns={"date": "week"})
