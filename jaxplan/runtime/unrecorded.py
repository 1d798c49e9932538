"""The files of the first release, which kept no record. They are known by how they begin."""

from contextlib import suppress
from pathlib import Path

_PAGE = b'<meta name="generator" content="jaxplan">'
_JSON = b'{\n  "format": 1,\n  '

# By kind of run: the file that shows that there was one, and then those that came with it.
_MARKS = {
    "plan": {
        "report.html": _PAGE,
        "summary.json": _JSON + b'"horizon"',
        "seek.json": _JSON + b'"key"',
        "forecast.csv": b"date,region,susceptible,exposed,mild,ward,icu,recovered,dead,rt\n",
        "quantiles.csv": b"date,region,series,q0.025,",
    },
    "calibrate": {
        "fit.csv": b"date,region,signal,reported,fitted\n",
        "fit.json": b'{\n "format": 1,\n "credit"',
        "calibration.html": _PAGE,
    },
    "sensitivity": {
        "sensitivity.html": _PAGE,
        "sobol.csv": b"output,parameter,",
        "deliveries.csv": b"date,resource,",
        "transmission.csv": b"week,region,",
        "tradeoff.csv": b"resource,",
    },
}


def unrecorded_files(folder: Path) -> dict[str, list[Path]]:
    """By kind of run, the files that a later run might leave behind."""
    found = {}
    for kind, marks in _MARKS.items():
        ours = [name for name, mark in marks.items() if _begins_with(folder / name, mark)]
        if next(iter(marks)) in ours:
            found[kind] = [folder / name for name in ours]
    return found


def _begins_with(path: Path, mark: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        head = file.read(500)
        return mark in head if mark == _PAGE else head.startswith(mark)
    return False
