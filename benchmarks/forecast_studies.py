"""The studies on published counts that forecasts are chosen and scored on."""

import contextlib
import os
import tomllib
from pathlib import Path

from jaxplan.study.load import load_study
from jaxplan.study.study import Study

DOCUMENTED = Path(__file__).parents[1] / "docs" / "studies"


def data_folder() -> Path:
    return Path(os.environ["JAXPLAN_DATA"]).resolve()


def study_named(name: str) -> Study:
    """A study of the data folder, or one of the docs read as if it were there.

    `NAME-icu` has its ICU counts alone, and `NAME-vintages` its counts as they stood each week.
    """
    folder, file = data_folder() / "studies", name.removesuffix("-icu").removesuffix("-vintages")
    path = folder / f"{file}.toml"
    path = path if path.exists() else DOCUMENTED / path.name
    document = tomllib.loads(path.read_text(encoding="utf-8"))
    data = document["data"][0]
    if name.endswith("-icu"):
        data["columns"] = {key: data["columns"][key] for key in ("date", "region", "icu")}
    if name.endswith("-vintages"):
        data["file"] = str(Path(data["file"]).with_name("vintages.csv.gz"))
    with contextlib.chdir(folder):
        return load_study(document)
