"""A sweep's folder: what it was made from, and the chunks that are finished.

`sweep.json` holds a digest of each input, so that the folder of another study is never added to.
Each chunk is one Parquet file, which is moved into place only when it is whole.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jaxplan.errors import InputError
from jaxplan.fits.fit import Fit, load_fit
from jaxplan.names import listing
from jaxplan.runtime.storage import FORMAT, unwritable, write_files
from jaxplan.study.study import Study

Spans = list[tuple[int, int]]
MANIFEST, FIT = "sweep.json", "sweep-fit.json"
_ELSEWHERE = "It is left as it is. Choose another folder with --out, or remove this one."


def digests(study: Study, *, float32: bool) -> dict[str, str]:
    """Of what the study means, and not of how it is spelled or where its files are."""
    return {name: digest(value) for name, value in _inputs(study, float32)}


def _inputs(study: Study, float32: bool) -> Iterator[tuple[str, Any]]:
    spec = study.spec
    yield from study.values.items()
    yield from (("region names", study.regions), ("precision", float32))
    yield "horizon", [f"{date:%Y-%m-%d}" for date in study.dates[[0, -1]]]
    yield "epidemic.changes", [(str(each.date), each.regions) for each in spec.epidemic.changes]
    yield "uncertainty", spec.uncertainty and (spec.uncertainty.draws, spec.uncertainty.seed)
    for name, each in spec.resources.items():
        words = each.kind, each.weights, each.allocation.weights, each.allocation.surplus
        yield f"resources.{name}", [word for word in words if isinstance(word, str)]
    for name, demand in study.demand.items():
        yield f"resources.{name}.demand", (digest(demand.central), digest(demand.draws))
    if (counts := study.counts) is not None:
        signals = sorted(counts.values)
        grids = [(s, digest(counts.values[s]), digest(counts.period[s])) for s in signals]
        yield "data", (f"{counts.dates[0]:%Y-%m-%d}", grids)
    if (sweep := spec.sweep) is not None:
        vary = list(sweep.model_dump(include={"vary"})["vary"].items())
        yield "sweep", (sweep.method, sweep.samples, sweep.seed, vary, sweep.outputs)
    if (table := study.scenarios) is not None:
        yield "sweep.table", (list(table), digest(table.to_numpy(float)))


def digest(value: Any) -> str:
    if isinstance(value, np.ndarray):
        plain = np.where(np.isnan(value), np.nan, value + 0.0).astype("<f8")
        return hashlib.sha256(str(value.shape).encode() + plain.tobytes()).hexdigest()[:16]
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


class Memory:
    """Stands in for a folder, where results are not to be kept."""

    def __init__(self) -> None:
        self.chunks: dict[int, pd.DataFrame] = {}

    def fit(self) -> None:
        return None

    def begin(self, size: int, chunk_size: int, fit: Fit | None) -> Spans:
        return _spans(size, chunk_size)

    def add(self, start: int, table: pd.DataFrame) -> None:
        self.chunks[start] = table

    def read(self, columns: Sequence[str] | None) -> Iterator[pd.DataFrame]:
        return (table[list(columns or table)] for _, table in sorted(self.chunks.items()))


def _spans(size: int, chunk_size: int) -> Spans:
    return [(start, min(start + chunk_size, size)) for start in range(0, size, chunk_size)]


class Folder:
    """Opening one refuses it if it holds a sweep of other inputs."""

    def __init__(self, path: str | os.PathLike[str], inputs: dict[str, str]) -> None:
        self.path, self.inputs, self.spans = Path(path).absolute(), inputs, Spans()
        self.results = self.path / "results"
        self.manifest = self._read_manifest()
        self._require_same(ignoring="fit")

    def fit(self) -> Fit | None:
        return load_fit(self.path / FIT) if self.manifest and (self.path / FIT).exists() else None

    def begin(self, size: int, chunk_size: int, fit: Fit | None) -> Spans:
        """Claim the folder, and give the chunks it lacks. One that was begun keeps their size."""
        files: dict[str, Any] = {}
        if fit is not None:
            files[FIT] = fit.to_json()
            self.inputs = self.inputs | {"fit": digest(json.loads(files[FIT]))}
        self._require_same()
        if self.manifest is None:
            sizes = {"scenarios": size, "chunk_size": chunk_size}
            self.manifest = {"format": FORMAT, **sizes, "inputs": self.inputs}
            write_files(self.path, files | {MANIFEST: self.manifest})
        self.spans = _spans(size, int(self.manifest["chunk_size"]))
        return [span for span in self.spans if not self._has(*span)]

    def read(self, columns: Sequence[str] | None) -> Iterator[pd.DataFrame]:
        for start, _ in self.spans:
            yield pq.ParquetFile(self._file(start)).read(columns, use_threads=False).to_pandas()

    def _read_manifest(self) -> dict[str, Any] | None:
        file = self.path / MANIFEST
        if not file.exists():
            if self.results.is_file() or any(self.results.glob("*")):
                raise InputError(str(self.results), f"this has no {MANIFEST} beside it", _ELSEWHERE)
            return None
        try:
            manifest = json.loads(file.read_bytes())
            if manifest["format"] != FORMAT:
                cause = f"this has format {manifest['format']}, and this release reads {FORMAT}"
                raise InputError(str(file), cause, "Upgrade jaxplan.")
            if isinstance(manifest["inputs"], dict) and int(manifest["chunk_size"]) > 0:
                return manifest
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise InputError(str(file), "this file is damaged", _ELSEWHERE)

    def _require_same(self, ignoring: str = "") -> None:
        stored = self.inputs if self.manifest is None else self.manifest["inputs"]
        names = sorted((self.inputs.keys() | stored.keys()) - {ignoring})
        if differing := [name for name in names if self.inputs.get(name) != stored.get(name)]:
            cause = f"this holds a different sweep, which differs in {listing(differing)}"
            raise InputError(str(self.path), cause, _ELSEWHERE)

    def _file(self, start: int) -> Path:
        return self.results / f"part-{start:09d}.parquet"

    def _has(self, start: int, stop: int) -> bool:
        try:
            return pq.read_metadata(self._file(start)).num_rows == stop - start
        except (OSError, pa.ArrowInvalid):
            return False

    def add(self, start: int, table: pd.DataFrame) -> None:
        aside = self.path / f".{self._file(start).name}.part"
        arrow = pa.Table.from_pandas(table, preserve_index=False)
        arrow = arrow.replace_schema_metadata({"format": str(FORMAT)})
        try:
            self.results.mkdir(exist_ok=True)
            pq.write_table(arrow, aside, use_dictionary=["reason"])
            aside.replace(self._file(start))
        except OSError as error:
            raise unwritable(self.path, error) from None
