"""The pipeline under `vmap`, in blocks that suit the device."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxplan.analysis.prepare import TOO_FAST, UNAFFORDABLE
from jaxplan.pipeline import solve
from jaxplan.programs import stored
from jaxplan.rules import Rule
from jaxplan.scenario import Scenario, purchase_rule
from jaxplan.solution import FROM_NEEDS_ALONE, Solution
from jaxplan.study.design import Rows

Names = tuple[str, ...]

_FAILURES = (
    "",
    TOO_FAST,
    UNAFFORDABLE,
    "a result is not finite",
    "the schedule's duality gap is above tolerance",
)
_BLOCKS_A_CALL = 128
_FEW_REGIONS, _WIDE_BLOCK = 8, 32
_MOST_CELLS = 1_000_000


def cells(scenario: Scenario) -> int:
    """About how many numbers one scenario works on, which its time and memory follow."""
    days, regions = scenario.days + max(scenario.first_day, 0), len(scenario.regions)
    sources: list = [scenario.draws, scenario.variants]
    sources += [each.demand_draws for each in scenario.resources.values()]
    futures = max((len(leaf) for leaf in jax.tree.leaves(sources)), default=0)
    return days * (regions + 5) + futures * (days * regions + 30 * scenario.days)


def block_size(scenario: Scenario, device: Any) -> int:
    """Scenarios under one `vmap`: a tenth of a GPU's memory, or what fills a CPU's vectors.

    On a CPU, a block that is neither one vector nor many runs two to four times slower.
    """
    size = cells(scenario)
    if device.platform != "cpu":
        room = (device.memory_stats() or {}).get("bytes_limit", 2**33) // (10 * 8 * 30)
        return int(np.clip(2 ** np.floor(np.log2(room / size)), 1, 2**15))
    if len(scenario.regions) <= _FEW_REGIONS and _WIDE_BLOCK * size <= _MOST_CELLS:
        return _WIDE_BLOCK
    return _vector_lanes() if _vector_lanes() * size <= _MOST_CELLS else 1


@cache
def _vector_lanes() -> int:
    """How many float64 numbers one of this CPU's instructions takes, as NumPy found at start-up."""
    found = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", [])
    return 8 if {"X86_V4", "AVX512F"} & set(found) else 4


def evaluate(
    scenario: Scenario, names: Names, outputs: Names, rows: Rows, device: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's outputs, and why it failed or an empty text.

    Calls all have one shape, so a sweep compiles once whatever its chunks.
    """
    block = block_size(scenario, device)
    call = block * _BLOCKS_A_CALL
    padded = np.pad(rows, ((0, -len(rows) % call), (0, 0)), mode="edge")
    scenario, calls = jax.device_put(scenario, device), []
    for start in range(0, len(rows), call):
        blocks = padded[start : start + call].reshape(_BLOCKS_A_CALL, block, -1).swapaxes(1, 2)
        count = np.array(-(-min(len(rows) - start, call) // block), np.int32)
        calls.append(jax.device_get(kernel(scenario, blocks, count, names, outputs)))
    results, failures = (np.concatenate(part) for part in zip(*calls, strict=True))
    reasons = np.array(_FAILURES, dtype=object)[failures.ravel()[: len(rows)]]
    return results.reshape(len(padded), -1)[: len(rows)], reasons


@stored
def kernel(
    scenario: Scenario,
    blocks: Float[np.ndarray, "blocks keys block"],
    count: Int[np.ndarray, ""],
    names: Names,
    outputs: Names,
) -> tuple[Float[Array, "blocks block outputs"], Int[Array, "blocks block"]]:
    """The first `count` blocks, one after another, so that they all use the same warm memory."""
    # Each key's values lie side by side. A stride would keep every loop that reads them scalar.
    plan_block = jax.vmap(partial(_plan_row, scenario, names, outputs), in_axes=1)

    def fill(index: Array, found: tuple) -> tuple:
        return jax.tree.map(
            lambda all_, one: all_.at[index].set(one), found, plan_block(blocks[index])
        )

    shape = blocks.shape[::2]
    return lax.fori_loop(
        0, count, fill, (jnp.zeros((*shape, len(outputs))), jnp.zeros(shape, jnp.int8))
    )


def _plan_row(scenario: Scenario, names: Names, outputs: Names, row: Array) -> tuple[Array, Array]:
    values = {name: value for name, value in zip(names, row, strict=True) if name in scenario}
    scenario = scenario.replace(values)
    solution = solve(scenario, sort=False)
    results = jnp.stack([solution.outputs[name] for name in outputs])
    converged = _converged(scenario, solution, outputs)
    failed = [~solution.resolved, ~solution.affordable, ~jnp.isfinite(results).all(), ~converged]
    return results, jnp.select(failed, list(range(1, len(_FAILURES))), 0).astype(jnp.int8)


def _converged(scenario: Scenario, solution: Solution, outputs: Names) -> Array:
    """Of the schedules that an output rests on. The others, one a future, are then never solved."""
    asked = [output.rpartition(".") for output in outputs]
    scheduled = {name for name, _, field in asked if field not in FROM_NEEDS_ALONE}
    checks = [
        each.converged
        for name, each in solution.resources.items()
        if name in scheduled or each.futures is None or purchase_rule(scenario, name) is Rule.COSTS
    ]
    return jnp.array(checks, bool).all()
