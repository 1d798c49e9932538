"""A table, and where it came from."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from jaxplan.study.fields import File


@dataclass(frozen=True)
class Origin:
    key: str
    file: File
    folder: Path
    notices: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.file.file if isinstance(self.file.file, str) else f"{self.key} (DataFrame)"


def read_table(origin: Origin) -> pd.DataFrame:
    source = origin.file.file
    if isinstance(source, str):
        text = {origin.file.columns.get(role, role): str for role in ("date", "region")}
        source = pd.read_csv(origin.folder / source, dtype=text, float_precision="round_trip")
    for column, wanted in origin.file.where.items():
        source = source[source[column].astype(str).isin(wanted)]
    for column, unwanted in origin.file.exclude.items():
        source = source[~source[column].astype(str).isin(unwanted)]
    columns = {role: source[column] for role, column in origin.file.columns.items()}
    frame = source.assign(**columns)
    if "date" in frame:
        frame["date"] = pd.to_datetime(frame["date"]).dt.normalize()
    return frame
