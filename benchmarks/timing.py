"""How the benchmarks measure and print."""

import os
import time
from collections.abc import Callable, Iterable
from typing import Any

from jaxplan.runtime.machine import tune_process


def on_one_core() -> None:
    """With the commands' XLA flags, and no compile cache, so that compile times are true."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    tune_process()

    import jax

    jax.config.update("jax_enable_compilation_cache", False)


def seconds(work: Callable[[], Any]) -> float:
    import jax

    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def race(*works: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The best time of each, after a warm-up. They take turns, so they meet the same machine."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [min(column) for column in zip(*times[1:], strict=True)]


def show(rows: Iterable[dict[str, Any]]) -> None:
    """A Markdown table, row by row as they come."""

    def cell(value: Any) -> str:
        return (
            (f"{value:,.0f}" if value >= 100 else f"{value:.3g}")
            if isinstance(value, float)
            else str(value)
        )

    for index, row in enumerate(rows):
        if not index:
            print(f"| {' | '.join(row)} |\n|{' --- |' * len(row)}")
        print(f"| {' | '.join(map(cell, row.values()))} |", flush=True)
    print()
