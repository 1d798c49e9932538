"""Reading a long county file beside `pandas.read_csv`, and how soon each limit refuses.

Run it with `python -m benchmarks.reading`. The files are made up. Each measurement has a process of
its own, so that its peak memory is its own.
"""

import gzip
import json
import os
import resource
import subprocess
import sys
import tempfile
import timeit
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxplan import limits
from jaxplan.errors import InputError
from jaxplan.study.load import load_study

COUNTIES, STATES = 3_000, 50
DAYS = (250, 500, 1_000)
REPEATS = 5
MEMORY_CAP = 2 * 1024**3

SIGNALS = 'cumulative_cases = "cases", cumulative_deaths = "deaths"'
BEDS = '[resources.beds]\nkind = "durable"\nshortage_cost = 1\n'
YEAR = "horizon = { start = 2027-01-01, end = 2027-12-31 }\n"
ONE_REGION = "regions = { North = 1000 }\n"


def write_counties(folder: Path, days: int) -> None:
    """A row for each county and day, and two studies of it: by county, and summed to states."""
    rng, codes = np.random.default_rng(0), np.arange(COUNTIES)
    cases = rng.poisson(rng.lognormal(2.5, 1.3, COUNTIES), (days, COUNTIES)).cumsum(axis=0)
    places = pd.DataFrame(
        {
            "county": [f"County {code // STATES}" for code in codes],
            "state": [f"State {code % STATES}" for code in codes],
            "fips": [f"{code + 1001:05}" for code in codes],
        }
    )
    dates = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=days).strftime("%Y-%m-%d")})
    rows = dates.merge(places, how="cross").assign(cases=cases.ravel(), deaths=cases.ravel() // 70)
    rows.to_csv(folder / "counts.csv", index=False)
    for name, column, add in (("counties", "fips", "false"), ("states", "state", "true")):
        regions = "".join(f'"{region}" = 1e9\n' for region in places[column].unique())
        data = f'file = "counts.csv"\nsum = {add}\ncolumns = {{ region = "{column}", {SIGNALS} }}'
        (folder / f"{name}.toml").write_text(f"[regions]\n{regions}[[data]]\n{data}\n")


def write_excesses(folder: Path) -> dict[str, str]:
    """For each limit, a study that passes it."""

    def table(name: str, header: str, rows: Any) -> str:
        (folder / name).write_text("\n".join([header, *rows]))
        return f'"{name}"\n'

    (folder / "large.csv").touch()
    os.truncate(folder / "large.csv", limits.FILE_BYTES.most + 1)
    (folder / "bomb.gz").write_bytes(gzip.compress(b"2020-03-01,1\n" * 10**6) * 300)
    (folder / "cells.gz").write_bytes(gzip.compress(b"date,icu\n" + b",\n" * 10**8, 1))
    with zipfile.ZipFile(folder / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("[Content_Types].xml", b" " * (limits.WORKBOOK_BYTES.most + 1))
    many = table("many.csv", "region,population", (f"r{n},99" for n in range(10**6)))
    some = table("some.csv", "region,population", (f"r{n},99" for n in range(40_000)))
    draws = table("draws.csv", "date,draw,demand", (f"2027-01-01,{n},1" for n in range(10**6)))
    times = (f"2020-03-01T00:00:00.{n},1" for n in range(limits.DATE_SPELLINGS.most + 1))
    data = f"{ONE_REGION}data.file = "
    return {
        "study file": "#" * (limits.STUDY_BYTES.most + 1),
        "file": f'{data}"large.csv"',
        "unpacked": f'{data}"bomb.gz"',
        "workbook": f'{data}"bomb.xlsx"',
        "cells": f'{data}"cells.gz"',
        "columns": data + table("wide.csv", "date,icu" + ",x" * 10**6, []),
        "dates and times": data + table("times.csv", "date,icu", times),
        "days": f"{ONE_REGION}horizon = {{ start = 2020-01-01, end = 2199-01-01 }}",
        "regions": f"{YEAR}regions = {many}",
        "days times regions": f"{YEAR.replace('2027-12', '2046-12')}regions = {some}",
        "resources": "".join(BEDS.replace("beds", f"r{n}") for n in range(10_000)),
        "draws": f"{BEDS}demand = {draws}",
        "scenarios": f"{ONE_REGION}{YEAR}sweep.samples = 1e12",
    }


def measure(task: str, path: str) -> dict[str, Any]:
    """One measurement, in this process. Imports are not timed.

    The first reading also pays for memory that the process has never touched, which on a virtual
    machine varies several times over. So the best of the later readings is given beside it.
    """
    if task == "refuse":
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    read = {"pandas": pd.read_csv, "load": load_study, "refuse": _refuse}[task]
    first = timeit.timeit(lambda: read(path), number=1)
    # getrusage would report the parent's peak where that is higher.
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    later = [] if task == "refuse" else timeit.repeat(lambda: read(path), number=1, repeat=REPEATS)
    best = min([first, *later])
    return {"seconds": round(best, 3), "first_seconds": round(first, 3), "peak_mb": int(peak) >> 10}


def _refuse(path: str) -> None:
    try:
        load_study(path)
    except InputError as error:
        if "over the limit" not in error.cause:
            raise
    else:
        raise RuntimeError(f"{path} passes a limit, and was accepted")


def _apart(task: str, path: Path) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.reading", task, str(path)]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def run() -> dict[str, Any]:
    """Seconds and peak memory by file size (the best of a few runs), and by limit."""
    results: dict[str, Any] = {"sizes": [], "refusals": {}}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tasks = {
            "pandas": ("pandas", folder / "counts.csv"),
            "counties": ("load", folder / "counties.toml"),
            "states": ("load", folder / "states.toml"),
        }
        for days in DAYS:
            write_counties(folder, days)
            best = {key: _apart(*task) for key, task in tasks.items()}
            for key in ("counties", "states"):
                for ratio, time in (("ratio", "seconds"), ("first_ratio", "first_seconds")):
                    best[key][ratio] = round(best[key][time] / best["pandas"][time], 2)
            results["sizes"].append({"rows": days * COUNTIES, **best})
        for limit, study in write_excesses(folder).items():
            (folder / "study.toml").write_text(study)
            results["refusals"][limit] = _apart("refuse", folder / "study.toml")
    return results


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:]) if sys.argv[1:] else run(), indent=2))
