"""Elasticities in a planner's words."""

import pandas as pd

from jaxplan.report.words import capital
from jaxplan.study.lookup import describe
from jaxplan.study.study import Study

_NOUNS = {"cost": "cost", "shortage": "shortage", "peak_shortage": "shortage on the worst day"}


def drivers(study: Study, table: pd.DataFrame, output: str, most: int = 5) -> pd.DataFrame:
    """The whole keys that move an output most, with their `words` and a `sentence` for each."""
    name, _, field = output.rpartition(".")
    rows = table[(table["output"] == output) & table["parameter"].isin(study.values)]
    rows = rows[(rows["elasticity"].abs() >= 5e-4) & ~rows["parameter"].str.endswith(".cost_unit")]
    rows = rows.sort_values("elasticity", key=abs, ascending=False, kind="stable").head(most)
    noun = name if field == "initial_stock" else _NOUNS.get(field, field.replace("_", " "))
    words = [key_words(study, key) for key in rows["parameter"]]
    sentences = [
        f"1% more {cause}: {percent_change(change)} {'more' if change > 0 else 'less'} {noun}"
        for cause, change in zip(words, rows["elasticity"], strict=True)
    ]
    return rows.assign(words=words, sentence=sentences)


def percent_change(elasticity: float) -> str:
    """Its size in two digits, without its sign."""
    return f"{float(f'{abs(elasticity):.2g}'):g}%"


def full_key_words(study: Study, name: str) -> str:
    """A label that also says which resource the key belongs to."""
    words = capital(key_words(study, name))
    owners = [each for each in study.spec.resources if name.startswith(f"resources.{each}.")]
    return f"{words} ({max(owners, key=len)})" if owners else words


def key_words(study: Study, name: str) -> str:
    key = describe(study, name)
    if name == "epidemic.transmission_scale" and study.fit is not None:
        return "transmission after the last data"
    if name.startswith("epidemic.changes."):
        regions = study.spec.epidemic.changes[int(name.split(".")[2])].regions
        return f"{key.words} in {regions[0]}" if regions and len(regions) == 1 else key.words
    return key.words
