"""How the benchmarks measure and print."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxplan.runtime.machine import tune_process

HERE = Path(__file__).parents[1]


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


def checkouts() -> dict[str, Path]:
    """This one, and the one that `--beside` names, with bytecode as if they were installed."""
    other = os.environ.get("JAXPLAN_BESIDE")
    found = {"this": HERE} | ({"beside": Path(other)} if other else {})
    for checkout in found.values():
        compileall.compile_dir(checkout / "jaxplan", quiet=1)
    return found


def python(
    folder: Path, *arguments: object, cores: int = 2, checkout: Path = HERE
) -> dict[str, float]:
    """Run a process in `folder`, which holds its compile cache, so a new one makes a cold run."""
    line, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    own = {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(checkout)}
    # `on_one_core` turns the cache off in this process, and a command must have it.
    inherited = {k: v for k, v in os.environ.items() if k != "JAX_ENABLE_COMPILATION_CACHE"}
    with (log := folder / "printed.txt").open("w") as printed:
        process = subprocess.Popen(
            line,
            cwd=folder,
            env=inherited | own,
            stdout=printed,
            stderr=printed,
            preexec_fn=lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores]),
        )
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(line)}\n{log.read_text()[-2000:]}")
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return {"s": wall, "CPU s": cpu, "MB": usage.ru_maxrss / 1024}


def command(folder: Path, *arguments: object, **options: Any) -> dict[str, float]:
    out = tempfile.mkdtemp(dir=folder)
    return python(folder, "-m", "jaxplan", *arguments, "--out", out, **options)


def run_parts(parts: Mapping[str, Callable[[], Iterable[dict[str, Any]]]]) -> None:
    """Show the tables that the command line names, or all."""
    if unknown := set(sys.argv[1:]) - set(parts):
        raise SystemExit(f"There is no part {min(unknown)}. Choose from {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        show(parts[name]())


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
