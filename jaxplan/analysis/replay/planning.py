"""The plan as it could have been made at an origin.

Its first day is the day after the origin. Days with no demand follow the horizon's end, so that
every origin has the same shapes and shares one compilation.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Float

from jaxplan.analysis.plan.roads import ByDay, ByPlace, futures_to_ship_for, stock_on_hand
from jaxplan.analysis.prepare import integrated, prepare
from jaxplan.arrays import running_sum
from jaxplan.epidemic.model import Change, Epidemic
from jaxplan.fits.fit import Fit
from jaxplan.keys import keys_of
from jaxplan.pipeline.needs import Need, needs_of
from jaxplan.pipeline.problem import problem_of
from jaxplan.pipeline.products import PRODUCT
from jaxplan.pipeline.staging import staged
from jaxplan.programs import stored
from jaxplan.rehearsal.sizing import Bracket, Found, Outcome, outcome_of, search
from jaxplan.scenario import Resource, Scenario, Setting
from jaxplan.solution import Choice
from jaxplan.study.study import Study
from jaxplan.transport.network import WEEK, Demands

#: An order level at which nothing is ordered.
NO_ORDER = -1e30
# After the horizon's end these are nothing. Other keys keep their last value.
_ENDING = ("baseline", "production", "holding_cost", "weights")
# The shares of one order that the days-of-cover rule may start with, beside the plan's own.
_FIRST_ORDERS = (0, 0.05, 0.15, 0.3, 0.5)


class Forecast(NamedTuple):
    """Attributes:
    scenario: with its patients, from the day after the origin.
    futures: by resource, those that its loads are scheduled for, over the study's own horizon.
    """

    scenario: Scenario
    futures: Callable[[str], Demands | None]


def forecast_from(study: Study, fit: Fit, origin: pd.Timestamp, *, first: bool) -> Forecast:
    reorders = any(resource.reorder for resource in study.spec.resources.values())
    if (
        not (first or study.roads or reorders)
        and getattr(study.spec.uncertainty, "over", "") == "fit"
    ):
        study = study.replace({"uncertainty": None})  # The draws serve only to buy the stock.
    prepared = prepare(study, fit)
    before = _without_past_changes(prepared.scenario, (origin - fit.start).days)
    scenario = integrated(before)[0]
    futures = futures_to_ship_for(prepared.study, before, scenario)
    return Forecast(_from_day(jax.device_get(scenario), (study.dates <= origin).sum()), futures)


def _without_past_changes(scenario: Scenario, origin: int) -> Scenario:
    """A change that began by the origin acts nowhere, since the fit holds what it did."""

    def spent(change: Change) -> Change:
        ahead = np.asarray(change.day)[..., None] > origin
        return dataclasses.replace(change, regions=np.asarray(change.regions) & ahead)

    epidemic, variants = scenario.epidemic, scenario.variants
    assert isinstance(epidemic, Epidemic)
    epidemic = dataclasses.replace(epidemic, changes=tuple(map(spent, epidemic.changes)))
    if variants is not None and variants.changes is not None:
        variants = dataclasses.replace(variants, changes=tuple(map(spent, variants.changes)))
    return dataclasses.replace(scenario, epidemic=epidemic, variants=variants)


def moved_on(daily: Any, days: int, axis: int = 0, mode: Any = "constant") -> Any:
    """Without its first days, and with as many more at the end."""

    def one(values: np.ndarray) -> np.ndarray:
        values = np.moveaxis(values, axis, 0)
        padded = np.pad(values, [(0, days)] + [(0, 0)] * (values.ndim - 1), mode)
        return np.moveaxis(padded[days:], 0, axis)

    return jax.tree.map(one, daily)


def _from_day(scenario: Scenario, first: int) -> Scenario:
    days, regions, variants = scenario.days, len(scenario.regions), scenario.variants

    def key_from(section: Any, field: str, value: Any, *, ends: bool) -> Any:
        axes = keys_of(section)[field].axes
        if value is not None and field == "production_lead_days":
            return np.maximum(value - first, 0.0)
        if value is None or "days" not in axes:
            return value
        whole = np.broadcast_to(value, (days, regions)[: len(axes)])
        return moved_on(whole, first, mode="constant" if ends else "edge")

    def keys_from(section: Any, ending: tuple[str, ...] = ()) -> Any:
        own = {field: getattr(section, field) for field in keys_of(section)}
        moved = {f: key_from(section, f, value, ends=f in ending) for f, value in own.items()}
        return dataclasses.replace(section, **moved)

    def resource_from(resource: Resource) -> Resource:
        if resource.weights is None and resource.weighting == "equal":
            resource = dataclasses.replace(resource, weights=np.array(1 / (days - first)))
        if (roads := resource.roads) is not None:
            weekday = np.minimum((first + np.arange(days)) % WEEK, days - 1)
            arrivals, open_days = moved_on(roads.arrivals, first), roads.open_days[weekday]
            roads = dataclasses.replace(roads, arrivals=arrivals, open_days=open_days)
        return dataclasses.replace(
            keys_from(resource, _ENDING),
            allocation=keys_from(resource.allocation),
            reorder=resource.reorder and keys_from(resource.reorder),
            roads=roads,
            demand=moved_on(resource.demand, first),
            demand_draws=moved_on(resource.demand_draws, first, 1),
            deliveries=moved_on(resource.deliveries, first),
            expiring=moved_on(resource.expiring, first),
            retiring=moved_on(resource.retiring, first),
        )

    def setting_from(key: str, setting: Setting) -> Setting:
        field = key.rpartition(".")[2]
        if not key.startswith("resources.") or field not in keys_of(Resource):
            return setting
        values = [key_from(Resource, field, each, ends=True) for each in setting.value]
        return setting._replace(value=np.stack(values))  # type: ignore[arg-type]

    if variants is not None:
        settings = {key: setting_from(key, each) for key, each in variants.settings.items()}
        variants = dataclasses.replace(variants, settings=settings)
    return dataclasses.replace(
        scenario,
        epidemic=moved_on(scenario.epidemic, first),
        draws=moved_on(scenario.draws, first, 1),
        ventilated_share=moved_on(scenario.ventilated_share, first, mode="edge"),
        resources={name: resource_from(each) for name, each in scenario.resources.items()},
        variants=variants,
        first_day=0,
    )


@stored
def central_need(scenario: Scenario) -> Need:
    """Of the one resource of a scenario."""
    return needs_of(scenario, PRODUCT).central


class Stock(NamedTuple):
    """What a policy has of a resource on the morning after an origin.

    Attributes:
        expiring: the units on hand whose last day is each day.
        owned, lendable: as the keys of those names.
        on_the_road, on_order: by the day that they arrive.
    """

    on_hand: Float[np.ndarray, " places"]
    expiring: ByPlace
    owned: Float[np.ndarray, " regions"]
    lendable: Float[np.ndarray, " regions"]
    on_the_road: ByPlace
    on_order: ByDay

    @classmethod
    def of(cls, resource: Resource, days: int, regions: int, first: int) -> "Stock":
        """The study's own, on the day `first`. What was due by then has come, or has expired."""

        def given(values: Any, *shape: int) -> np.ndarray:
            return np.zeros(shape) + (0 if values is None else np.asarray(values))

        own = stock_on_hand(resource, regions)
        on_hand = np.append(own.regions, own.centre)
        expiring = given(resource.expiring, days, regions + 1) * on_hand
        on_the_road = given(resource.roads and resource.roads.arrivals, days, regions + 1)
        on_order = given(resource.deliveries, days)
        on_hand += (on_the_road - expiring)[:first].sum(axis=0)
        on_hand[-1] += on_order[:first].sum()
        owned, lendable = np.asarray(own.kept), np.zeros(regions)
        if resource.kind == "durable":
            owned = given(own.regions if resource.owned is None else resource.owned, regions)
            lendable = given(resource.lendable, regions)
        expiring, on_the_road, on_order = moved_on((expiring, on_the_road, on_order), first)
        return cls(on_hand, expiring, owned, lendable, on_the_road, on_order)

    def into(self, resource: Resource) -> Resource:
        """The resource with this stock in place of the study's."""
        shares = self.expiring / np.where(self.on_hand > 0, self.on_hand, 1)
        on_the_road, on_order = jnp.asarray(self.on_the_road), jnp.asarray(self.on_order)
        roads = resource.roads and dataclasses.replace(resource.roads, arrivals=on_the_road)
        given = resource.purchase if resource.initial_stock is None else np.zeros(())
        return dataclasses.replace(
            resource,
            on_hand=self.on_hand,
            expiring=shares if resource.perishes or resource.expiring is not None else None,
            owned=self.owned,
            lendable=self.lendable,
            roads=roads,
            deliveries=on_order,
            initial_stock=None,
            purchase=given,
        )

    def awaited(self) -> ByDay:
        """What has yet to arrive after each morning."""
        coming = self.on_order + self.on_the_road.sum(axis=1)
        return coming.sum() - coming.cumsum()


def ordering(resource: Resource, stock: Stock, *, first: bool) -> Resource:
    """With the terms of today's order. After the first origin they are those of a later order."""
    resource, terms = stock.into(resource), resource.reorder
    assert terms is not None
    lead = np.zeros(()) if resource.purchase_lead_days is None else resource.purchase_lead_days
    cap = np.array(np.inf) if resource.max_initial_stock is None else resource.max_initial_stock
    keys = {"purchase_lead_days": lead, "max_initial_stock": cap}
    if not first:
        keys = {
            "purchase": None,
            "purchase_lead_days": lead if terms.lead_days is None else terms.lead_days,
            "purchase_cost": resource.purchase_cost if terms.cost is None else terms.cost[0],
            "max_initial_stock": stock.on_hand.sum()
            + (np.inf if terms.most is None else terms.most),
        }
    return dataclasses.replace(resource, **jax.tree.map(np.asarray, keys))


def last_weeks_use(use: Float[Array, "days *futures"]) -> Float[Array, "days *futures"]:
    """The mean over the seven days before each day, or over as many as there have been."""
    before, day = running_sum(use) - use, jnp.arange(len(use))
    days = jnp.clip(day, 1, WEEK).reshape(-1, *[1] * (use.ndim - 1))
    return (before - before[jnp.maximum(day - WEEK, 0)]) / days


@stored
def days_of_cover(
    scenario: Scenario, plan: Choice, useful: Array, awaited: Array, money: Array
) -> tuple[Array, Array]:
    """The first order and the days of cover that meet the target for the least, in the futures.

    Args:
        useful: the days on which an order can still be of use.
        money: if it is finite, the aim is to spend that much.
    """
    problem = problem_of(scenario, PRODUCT)
    found = staged(problem, money)
    assert found.buying is not None and plan.orders is not None
    use, terms = last_weeks_use(found.need.whole), found.buying.ordering
    terms = terms._replace(on_days=terms.on_days & useful)

    def tuned(purchase: Array) -> Found:
        def tried(days: Array) -> Outcome:
            ordering = terms._replace(level=days * use - awaited[:, None])
            return outcome_of(found.stage, found.aim, found.prices, purchase, ordering)

        path = Bracket(jnp.array(1e4), jnp.array(float(WEEK)), jnp.ones(()))
        return search(tried, found.aim, path, durable=found.stage.durable, tolerance=1e-3)

    purchases = jnp.asarray(plan.purchase)[None]
    if problem.rule.sizes:
        others = jnp.array(_FIRST_ORDERS) * plan.orders.one_order
        purchases = jnp.append(purchases, jnp.minimum(others, money / found.prices.today))
    results = lax.map(tuned, purchases)
    best = jnp.lexsort((results.cost, results.failure.round(6)))[0]
    return purchases[best], results.point[best]
