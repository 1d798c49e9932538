"""The pipeline's input: a study as a pytree of arrays, laid out as its keys are."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxplan.allocation.rule import Allocation
from jaxplan.arrays import as_floats
from jaxplan.epidemic.model import Change, Course, Epidemic
from jaxplan.epidemic.patients import GivenForecast, Patients
from jaxplan.errors import InputError
from jaxplan.keys import (
    POPULATION,
    BudgetKeys,
    Key,
    ReorderKeys,
    ResourceKeys,
    UncertaintyKeys,
    keys_of,
)
from jaxplan.rehearsal.loads import Journeys
from jaxplan.rules import Rule, rule_of


class Reorder(ReorderKeys, eqx.Module):
    """The terms on which more can be ordered later."""

    pack: Float[Array, ""] | None = None

    @property
    def largest(self) -> Array | None:
        """`most`, less any part of a pack, which cannot be ordered."""
        if self.most is None or self.pack is None:
            return self.most
        return self.pack * jnp.floor(self.most / self.pack + 1e-9)


class Resource(ResourceKeys, eqx.Module):
    """One resource's demand, production, stock and costs.

    Attributes:
        demand: the user's own forecast, in place of the `per_` rates.
        demand_draws, odds: that forecast's futures, and their odds unless those are even.
        has_shortage_cost: whether the study gives one, and so may be sized by it.
        deliveries: units that arrive beside production, in every future and with no lead time.
        averaged: a service level's derivative is the mean of the futures near it, and not one's.
        expiring: the share of each place's stock on hand whose last day of use is each day.
        retiring: the durables that each region owns and loses so, if some may be elsewhere.
        perishes: whether what is bought today could expire within the horizon.
        keeps_always: a shelf life only gives the upkeep, as in the sweeps of earlier releases.
        futures: whether they are stated, random draws, or random draws from a fit.
    """

    kind: Literal["durable", "single-use"] = eqx.field(static=True)
    demand: Float[Array, "days regions"] | None = None
    demand_draws: Float[Array, "futures days regions"] | None = None
    odds: Float[Array, " futures"] | None = None
    weighting: str = eqx.field(static=True, default="demand")
    has_shortage_cost: bool = eqx.field(static=True, default=True)
    allocation: Allocation = Allocation()
    deliveries: Float[Array, " days"] | None = None
    reorder: Reorder | None = None
    averaged: bool = eqx.field(static=True, default=False)
    roads: Journeys | None = None
    expiring: Float[Array, "days places"] | None = None
    retiring: Float[Array, "days regions"] | None = None
    perishes: bool = eqx.field(static=True, default=False)
    keeps_always: bool = eqx.field(static=True, default=False)
    futures: Literal["stated", "sampled", "fitted"] = eqx.field(static=True, default="stated")

    @property
    def is_rehearsed(self) -> bool:
        """Whether anything takes time, so that no closed form is exact."""
        waits = self.roads, self.purchase_lead_days, self.reorder
        return self.perishes or any(each is not None for each in waits)

    @property
    def is_limited(self) -> bool:
        return self.initial_stock is not None or self.max_initial_stock is not None

    @property
    def is_sampled(self) -> bool:
        return self.futures != "stated"

    @property
    def has_target(self) -> bool:
        return self.service_level is not None or self.fill_rate is not None

    @property
    def price(self) -> Array:
        """Of one unit."""
        return as_floats(self.purchase_cost / self.cost_unit)


class Budget(BudgetKeys, eqx.Module):
    """The money for all purchases together."""


class Setting(NamedTuple):
    """A key's value in each variant, and where that stands in place of the study's own."""

    value: Float[Array, "variants *axes"]
    applies: Bool[Array, "variants *axes"]


class Variants(eqx.Module):
    """Named scenarios, or samples of a sweep: versions of the study that one stock must serve.

    Each variant has as many futures as the next. They lie side by side, variant after variant.

    Attributes:
        settings: by dotted key.
        changes: when and where each variant's changes act, if they differ in that.
    """

    odds: Float[Array, " variants"]
    settings: dict[str, Setting]
    changes: tuple[Change, ...] | None = None


class Scenario(UncertaintyKeys, eqx.Module):
    """All that a plan depends on. Only its structure is static, so no number recompiles.

    Get one from `make_scenario`, change it with `replace` and pass it to `solve`.

    Attributes:
        epidemic: the model to integrate or a given forecast, or else the patients that it gave.
        draws: each future's course of the epidemic, signals or patients, along a first axis.
        odds: of those futures within their variant, unless they are even.
        ventilated_share: of ICU patients, where a fit tells it.
        central_only: plan for the variants' mean, and not for each of them.
        first_day: the day of the epidemic on which the horizon starts, negative if it is earlier.
    """

    regions: tuple[str, ...] = eqx.field(static=True)
    days: int = eqx.field(static=True)
    resources: dict[str, Resource]
    population: Float[Array, " regions"] | None = None
    epidemic: Epidemic | GivenForecast | Patients | None = None
    draws: Course | dict[str, Array] | Patients | None = None
    odds: Float[Array, " futures"] | None = None
    variants: Variants | None = None
    budget: Budget | None = None
    ventilated_share: Float[Array, "days regions"] | None = None
    central_only: bool = eqx.field(static=True, default=False)
    first_day: int = eqx.field(static=True, default=0)

    def __getitem__(self, key: str) -> Any:
        """The value of a numeric study key, such as `"resources.ppe.production"`."""
        place = self._find(key)
        if place.region is not None:
            return self._by_region(key, place)[..., place.region]
        return self._value(place)

    def __contains__(self, key: str) -> bool:
        try:
            return bool(self._find(key))
        except InputError:
            return False

    def replace(self, values: Mapping[str, ArrayLike]) -> "Scenario":
        """A copy with these study keys set. The values may be traced, so they are not checked."""
        scenario = self
        # Whole keys go first, so that they do not undo a value set for one region.
        for key in sorted(values, key=lambda key: self._find(key).region is not None):
            place, value = self._find(key), as_floats(values[key])
            if place.region is not None:
                value = scenario._by_region(key, place).at[..., place.region].set(value)
            elif key == "regions":
                value = jnp.broadcast_to(value, (len(self.regions),))
            if place.path[-1] == "shelf_life_days":
                perishes = scenario._perishes(place, values[key])
                scenario = _put(scenario, (*place.path[:-1], "perishes"), perishes)
            scenario = _put(scenario, place.path, value)
        return scenario

    def _perishes(self, place: "_Place", life: Any) -> bool:
        """A traced shelf life leaves that as it was. `solve` is not `ok` where that is wrong."""
        resource = _get(self, place.path[:-1])
        if isinstance(life, jax.core.Tracer):
            short = resource.shelf_life_days is None or resource.perishes
        else:
            short = bool(life < self.days)
        return short and not resource.keeps_always

    def _value(self, place: "_Place") -> Any:
        return place.key.default if (value := _get(self, place.path)) is None else value

    def _by_region(self, key: str, place: "_Place") -> Array:
        if (value := self._value(place)) is None:
            cause = "names one region of a key that has no numbers"
            raise InputError(key, cause, "Give that key as a table by region in the study.")
        return place.key.spread(as_floats(value), len(self.regions))

    def _find(self, key: str) -> "_Place":
        for name, path, declared in self._keys(key):
            region, places = key.removeprefix(f"{name}."), declared.places(self.regions)
            if key == name:
                return _Place(declared, path, None)
            if region != key and region in places:
                return _Place(declared, path, places.index(region))
        remedy = "Use a dotted study key, such as resources.<name>.shortage_cost."
        raise InputError(key, "is not a numeric key of this scenario", remedy)

    def _keys(self, near: str) -> Iterator[tuple[str, tuple, Key]]:
        """The dotted name, path and declaration of each key in the sections that could hold one."""
        if self.population is not None:
            yield "regions", ("population",), POPULATION
        for prefix, path in self._sections():
            if near.startswith(prefix):
                for field, key in keys_of(_get(self, path)).items():
                    yield f"{prefix}.{field}", (*path, field), key

    def _sections(self) -> Iterator[tuple[str, tuple]]:
        yield "uncertainty", ()
        if self.budget is not None:
            yield "budget", ("budget",)
        if isinstance(self.epidemic, GivenForecast):
            yield "epidemic", ("epidemic",)
        if isinstance(self.epidemic, Epidemic):
            yield from (("epidemic", ("epidemic", "disease")), ("epidemic", ("epidemic",)))
            for index in range(len(self.epidemic.changes)):
                yield f"epidemic.changes.{index}", ("epidemic", "changes", index)
        for name, resource in self.resources.items():
            yield f"resources.{name}", ("resources", name)
            yield f"resources.{name}.allocation", ("resources", name, "allocation")
            if resource.reorder is not None:
                yield f"resources.{name}.reorder", ("resources", name, "reorder")


class _Place(NamedTuple):
    """A key's declaration, its path in the tree, and the region that it names, if any."""

    key: Key
    path: tuple
    region: int | None


def purchase_rule(scenario: Scenario, name: str) -> Rule:
    """The rule that sets this resource's purchase."""
    resource = scenario.resources[name]
    given = {field for field in keys_of(resource) if getattr(resource, field) is not None}
    given -= set() if resource.has_shortage_cost else {"shortage_cost"}
    return rule_of(given, budget=scenario.budget is not None)


def without_draws(scenario: Scenario) -> Scenario:
    """The scenario of the central forecast alone."""
    if scenario.variants is not None:
        return dataclasses.replace(scenario, central_only=True)
    resources = {
        n: dataclasses.replace(r, demand_draws=None, odds=None, futures="stated")
        for n, r in scenario.resources.items()
    }
    return dataclasses.replace(scenario, resources=resources, draws=None, odds=None)


def _get(node: Any, path: tuple) -> Any:
    for step in path:
        node = node[step] if isinstance(node, dict | tuple) else getattr(node, step)
    return node


def _put(node: Any, path: tuple, value: Any) -> Any:
    """Only what lies along the path is copied, however many resources there are."""
    if not path:
        return value
    step, child = path[0], _put(_get(node, path[:1]), path[1:], value)
    if isinstance(node, dict):
        return node | {step: child}
    if isinstance(node, tuple):
        return (*node[:step], child, *node[step + 1 :])
    return dataclasses.replace(node, **{step: child})
