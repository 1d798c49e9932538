"""The commands as a user runs them: time and peak memory, with and without the compile cache."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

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


def command(folder: Path, *arguments: object, cores: int = 2) -> dict[str, float]:
    """`folder` holds the compile cache, so a new one makes a cold run."""
    line = [
        sys.executable,
        "-m",
        "jaxplan",
        *map(str, arguments),
        "--out",
        tempfile.mkdtemp(dir=folder),
    ]
    start = time.perf_counter()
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


def plans() -> Iterator[dict]:
    studies = {name: [DATA / f"studies/{name}.toml"] for name in ("three-states", "us-states")}
    for name, arguments in (studies | {"3,142 counties": [GIVEN, *COUNTIES]}).items():
        with tempfile.TemporaryDirectory() as folder:
            cold, warm = (command(Path(folder), "plan", *arguments) for _ in range(2))
        yield {"plan": name, "cold, s": cold["s"], "cached, s": warm["s"], "peak, MB": cold["MB"]}


def sweeps() -> Iterator[dict]:
    kernel = float(subprocess.check_output([sys.executable, "-c", KERNEL, GIVEN]))
    with tempfile.TemporaryDirectory() as folder:
        for samples, cores, cache in (
            (10**5, 2, "cold"),
            (10**5, 2, "cached"),
            (10**6, 2, "cached"),
            (10**6, 1, "cached"),
            (4 * 10**6, 2, "cached"),
            (4 * 10**6, 1, "cached"),
        ):
            found = command(
                Path(folder), "sweep", GIVEN, f"--set=sweep.samples={samples}", cores=cores
            )
            rate = samples / found["s"]
            yield (
                {"scenarios": f"{samples:,}", "cores": cores, "compilation": cache}
                | found
                | {
                    "a second": rate,
                    "over the bare kernel on one core": rate / kernel,
                }
            )


if __name__ == "__main__":
    from benchmarks.timing import show

    show(plans())
    show(sweeps())
