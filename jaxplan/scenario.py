"""The pipeline's input: a study as a pytree of arrays, laid out as its keys are."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxplan.allocation.rule import Allocation
from jaxplan.arrays import as_floats
from jaxplan.epidemic.demand import Patients
from jaxplan.epidemic.model import Course, Epidemic
from jaxplan.errors import InputError
from jaxplan.keys import POPULATION, Key, ResourceKeys, UncertaintyKeys, keys_of


class Resource(ResourceKeys, eqx.Module):
    """One resource's demand, production and costs.

    Attributes:
        demand: the user's own forecast, in place of the `per_` rates.
        demand_draws: that forecast's draws, summed over regions.
    """

    kind: Literal["durable", "single-use"] = eqx.field(static=True)
    demand: Float[Array, "days regions"] | None = None
    demand_draws: Float[Array, "draws days"] | None = None
    weighting: str = eqx.field(static=True, default="demand")
    allocation: Allocation = Allocation()


class Scenario(UncertaintyKeys, eqx.Module):
    """All that a plan depends on. Only its structure is static, so no number recompiles.

    Get one from `make_scenario`, change it with `replace` and pass it to `solve`.

    Attributes:
        epidemic: the model to integrate, or the patients that it gave, by day and region.
        draws: courses of the epidemic along a first axis, or the patients by draw and day.
        first_day: the day of the epidemic on which the horizon starts, negative if it is earlier.
    """

    regions: tuple[str, ...] = eqx.field(static=True)
    days: int = eqx.field(static=True)
    resources: dict[str, Resource]
    population: Float[Array, " regions"] | None = None
    epidemic: Epidemic | Patients | None = None
    draws: Course | Patients | None = None
    first_day: int = eqx.field(static=True, default=0)

    def __getitem__(self, key: str) -> Any:
        """The value of a numeric study key, such as `"resources.ppe.production"`."""
        select, region = self._find(key)
        return select(self) if region is None else self._by_region(key, select)[..., region]

    def __contains__(self, key: str) -> bool:
        try:
            return bool(self._find(key))
        except InputError:
            return False

    def replace(self, values: Mapping[str, ArrayLike]) -> "Scenario":
        """A copy with these study keys set. The values may be traced, so they are not checked."""
        scenario = self
        # Whole keys go first, so that they do not undo a value set for one region.
        for key in sorted(values, key=lambda key: self._find(key)[1] is not None):
            (select, region), value = self._find(key), as_floats(values[key])
            if region is not None:
                value = scenario._by_region(key, select).at[..., region].set(value)
            elif key == "regions":
                value = jnp.broadcast_to(value, (len(self.regions),))
            scenario = eqx.tree_at(select, scenario, value, is_leaf=lambda node: node is None)
        return scenario

    def _by_region(self, key: str, select: Callable) -> Array:
        if (value := select(self)) is None:
            cause = "names one region of a key that has no numbers"
            raise InputError(key, cause, "Give that key as a table by region in the study.")
        return jnp.broadcast_to(as_floats(value), (*jnp.shape(value)[:-1], len(self.regions)))

    def _find(self, key: str) -> tuple[Callable[["Scenario"], Any], int | None]:
        """A key's place in the tree, and the region that it names, if any."""
        for name, path, declared in self._keys():
            region = key.removeprefix(f"{name}.")
            if key == name:
                return _follow(path), None
            if "regions" in declared.axes and region != key and region in self.regions:
                return _follow(path), self.regions.index(region)
        remedy = "Use a dotted study key, such as resources.<name>.shortage_cost."
        raise InputError(key, "is not a numeric key of this scenario", remedy)

    def _keys(self) -> Iterator[tuple[str, tuple, Key]]:
        """Each key's dotted name, its path in the tree, and its declaration."""
        if self.population is not None:
            yield "regions", ("population",), POPULATION
        for prefix, path in self._sections():
            for field, key in keys_of(_follow(path)(self)).items():
                yield f"{prefix}.{field}", (*path, field), key

    def _sections(self) -> Iterator[tuple[str, tuple]]:
        yield "uncertainty", ()
        if isinstance(self.epidemic, Epidemic):
            yield from (("epidemic", ("epidemic", "disease")), ("epidemic", ("epidemic",)))
            for index in range(len(self.epidemic.changes)):
                yield f"epidemic.changes.{index}", ("epidemic", "changes", index)
        for name in self.resources:
            yield f"resources.{name}", ("resources", name)
            yield f"resources.{name}.allocation", ("resources", name, "allocation")


def without_draws(scenario: Scenario) -> Scenario:
    """The scenario of the central forecast alone."""
    resources = {
        n: dataclasses.replace(r, demand_draws=None) for n, r in scenario.resources.items()
    }
    return dataclasses.replace(scenario, resources=resources, draws=None)


def _follow(path: tuple) -> Callable[[Scenario], Any]:
    def select(node: Any) -> Any:
        for step in path:
            node = node[step] if isinstance(node, dict | tuple) else getattr(node, step)
        return node

    return select
