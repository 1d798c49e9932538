"""The commands as a user runs them: time and peak memory, with and without the compile cache."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from statistics import median

DATA = Path(os.environ["JAXPLAN_DATA"]).resolve()
GIVEN = DATA / "studies/before-a-pandemic.toml"
COUNTIES = [
    f"--set=regions={DATA / 'data/populations/us-counties.csv'}",
    "--set=epidemic={r0 = 1.6, severe_share = 0.03, initial_exposed = 5}",
]
KERNEL = """
import sys, jaxplan
from benchmarks.timing import on_one_core, race
on_one_core()
from jaxplan.analysis.prepare import prepare
from jaxplan.analysis.sweep import engine
from jaxplan.study import design
study = jaxplan.load_study(sys.argv[1])
drawn = design.design_of(study)
job, rows = engine.make_job(prepare(study), drawn.names), drawn.rows(0, 32768)
print(len(rows) / race(lambda: engine.run_rows(job, rows), rounds=3)[0])
"""
NOTEBOOK = """
import sys, jax, jaxplan
jax.numpy.ones(1).block_until_ready()
jaxplan.sweep(jaxplan.load_study(sys.argv[1], {"sweep.samples": int(sys.argv[2])}))
"""


def python(folder: Path, *arguments: object, cores: int = 2) -> dict[str, float]:
    """`folder` holds the compile cache, so a new one makes a cold run."""
    line, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    process = subprocess.Popen(
        line,
        env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache")},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores]),
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(line)}")
    return {"s": time.perf_counter() - start, "MB": usage.ru_maxrss / 1024}


def command(folder: Path, *arguments: object, cores: int = 2) -> dict[str, float]:
    out = tempfile.mkdtemp(dir=folder)
    return python(folder, "-m", "jaxplan", *arguments, "--out", out, cores=cores)


def plans() -> Iterator[dict]:
    names = ("three-states", "six-states", "us-states")
    studies = {name: [DATA / f"studies/{name}.toml"] for name in names}
    for name, arguments in (studies | {"3,142 counties": [GIVEN, *COUNTIES]}).items():
        with tempfile.TemporaryDirectory() as folder:
            cold, warm = (command(Path(folder), "plan", *arguments) for _ in range(2))
        yield {"plan": name, "cold, s": cold["s"], "cached, s": warm["s"], "peak, MB": cold["MB"]}


def second_runs(rounds: int = 5) -> Iterator[dict]:
    """Week after week of one study, on one cache. The runs take turns."""
    plan = ("plan", DATA / "studies/three-states.toml")
    last_days = [date(2020, 9, 12) - timedelta(weeks=weeks) for weeks in range(rounds, -1, -1)]
    first, *later = (f"--set=data.0.until={day}" for day in last_days)
    with tempfile.TemporaryDirectory() as name:
        command(folder := Path(name), *plan, first)
        turns = [
            {
                "import jax, diffrax, pandas": python(folder, "-c", "import jax, diffrax, pandas"),
                "a week more of data": command(folder, *plan, until),
                "the same again": command(folder, *plan, until),
                "with --no-page": command(folder, *plan, until, "--no-page"),
            }
            for until in later
        ]
    times = {run: [turn[run]["s"] for turn in turns] for run in turns[0]}
    bare = median(times["import jax, diffrax, pandas"])
    for run, each in times.items():
        yield {"run": run, "median, s": median(each), "most, s": max(each)} | {
            "over the import": median(each) / bare
        }


def sweeps() -> Iterator[dict]:
    kernel = float(subprocess.check_output([sys.executable, "-c", KERNEL, GIVEN]))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def by_command(samples: int, cores: int) -> dict[str, float]:
            return command(folder, "sweep", GIVEN, f"--set=sweep.samples={samples}", cores=cores)

        def by_notebook(samples: int, cores: int) -> dict[str, float]:
            return python(folder, "-c", NOTEBOOK, GIVEN, samples, cores=cores)

        by_command(10**5, 2)  # This fills the cache.
        by_notebook(10**5, 2)
        for run, samples, cores in (
            (by_command, 10**5, 2),
            (by_command, 10**6, 1),
            (by_command, 10**6, 2),
            (by_notebook, 10**6, 2),
            (by_command, 4 * 10**6, 2),
        ):
            found = run(samples, cores)
            rate = samples / found["s"]
            row = {"run": run.__name__, "scenarios": f"{samples:,}", "cores": cores} | found
            yield row | {"a second": rate, "over the bare kernel on one core": rate / kernel}


if __name__ == "__main__":
    from benchmarks.timing import show

    show(second_runs())
    show(plans())
    show(sweeps())
