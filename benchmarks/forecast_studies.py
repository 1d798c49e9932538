"""The studies on published counts that forecasts are chosen and scored on."""

import contextlib
import os
import tomllib
from pathlib import Path

from jaxplan.study.load import load_study
from jaxplan.study.study import Study

DOCUMENTED = Path(__file__).parents[1] / "docs" / "studies"
_ALONE = ("icu", "hospital")


def data_folder() -> Path:
    return Path(os.environ["JAXPLAN_DATA"]).resolve()


def study_named(name: str) -> Study:
    """A study of the data folder, or one of the docs read as if it were there.

    `NAME-icu` and `NAME-hospital` have that count alone, and `NAME-vintages` has the counts as they
    stood each week.
    """
    folder, (file, _, variant) = data_folder() / "studies", name.rpartition("-")
    path = folder / f"{file if variant in (*_ALONE, 'vintages') else name}.toml"
    path = path if path.exists() else DOCUMENTED / path.name
    document = tomllib.loads(path.read_text(encoding="utf-8"))
    data = document["data"][0]
    if variant in _ALONE:
        data["columns"] = {
            k: v for k, v in data["columns"].items() if k in ("date", "region", variant)
        }
    if variant == "vintages":
        data["file"] = str(Path(data["file"]).with_name("vintages.csv.gz"))
    with contextlib.chdir(folder):
        return load_study(document)
