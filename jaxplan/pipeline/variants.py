"""The study as it stands in each future."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxplan.arrays import as_floats
from jaxplan.epidemic.model import Epidemic
from jaxplan.scenario import Scenario, Variants


def by_future(variants: Variants | None, futures: int) -> Variants | None:
    """Each future's variant, along a first axis."""
    return jax.tree.map(lambda leaf: jnp.repeat(leaf, futures // len(leaf), axis=0), variants)


def odds_of(
    variants: Variants | None, within: Array | None, futures: int
) -> Float[Array, " futures"]:
    """Numbers in proportion to the probabilities. Even odds are ones, whose sums are exact."""
    odds = jnp.ones(futures) if within is None else as_floats(within)
    return (
        odds
        if variants is None
        else odds * jnp.repeat(variants.odds, futures // len(variants.odds))
    )


def in_variant(scenario: Scenario, variant: Variants | None) -> Scenario:
    """The scenario with one variant's settings, as far as it has those keys."""
    if variant is None:
        return scenario
    if variant.changes is not None and isinstance(scenario.epidemic, Epidemic):
        scenario = dataclasses.replace(scenario, epidemic=_retimed(scenario.epidemic, variant))
    values = {}
    for key, setting in variant.settings.items():
        if key in scenario:
            # A key with no default, such as the length of immunity, is endless until it is set.
            own = jnp.inf if scenario[key] is None else scenario[key]
            applies, value, own = jnp.broadcast_arrays(setting.applies, setting.value, own)
            values[key] = jnp.where(applies, value, own)
    return scenario.replace(values)


def _retimed(epidemic: Epidemic, variant: Any) -> Epidemic:
    """The study's own changes keep their factors, at the variant's dates and places."""
    kept = [
        dataclasses.replace(own, day=other.day, regions=other.regions)
        for own, other in zip(epidemic.changes, variant.changes, strict=False)
    ]
    return dataclasses.replace(epidemic, changes=(*kept, *variant.changes[len(kept) :]))
