"""Sobol indices as bars, ranked only as far as their intervals allow."""

from collections.abc import Iterator

import pandas as pd

from jaxplan.analysis.sobol_ranking import contenders, rough
from jaxplan.report.drawing.bars import bars, described
from jaxplan.report.drawing.canvas import BLUE, INK, SKY, finished, titled
from jaxplan.report.drivers import full_key_words
from jaxplan.report.page import Chart
from jaxplan.report.words import FIELDS, joined, label_of, percent
from jaxplan.study.study import Study

_MOST_KEYS = 6


def indices_chart(study: Study, indices: pd.DataFrame | None, output: str) -> Iterator[Chart]:
    if indices is None:
        return
    every = indices[(indices["output"] == output) & (indices["note"] != "constant")]
    if every.empty:
        return
    rows = every.nlargest(_MOST_KEYS, "total")
    if rough(rows).any():
        rows = rows.sort_index()  # The study's order, which claims nothing.
    share, low, high = (rows[f"total{end}"].clip(0, 1) for end in ("", "_low", "_high"))
    texts = share.map(percent).mask(rough(rows), low.map(percent) + " to " + high.map(percent))
    name, _, field = output.rpartition(".")
    labels = [full_key_words(study, key) for key in rows["parameter"]]
    title, unit = (
        titled(label_of(study, name), f"{FIELDS[field]} over ranges"),
        "% of the variance, with interactions",
    )
    colors = [SKY if unsure else BLUE for unsure in rough(rows)]
    axes = bars(title, unit, labels, 100 * share, list(texts), colors)
    axes.hlines(range(len(rows)), 100 * low, 100 * high, color=INK, lw=1.5, label="95% interval")
    axes.set_xlim(0, 100)
    sentence = _ranking(study, contenders(every), texts)
    sentence += " The indices are rough: raise sweep.samples." if rough(rows).any() else ""
    yield Chart(f"{output}.sobol", finished(axes), sentence, described(labels, list(texts)))


def _ranking(study: Study, leaders: pd.DataFrame, texts: pd.Series) -> str:
    names = [full_key_words(study, key) for key in leaders["parameter"]]
    if len(names) == 1:
        share = texts[leaders.index[0]]
        return f"{names[0]} has the largest total Sobol index over the swept ranges, {share}."
    keys = joined(names) if len(names) <= _MOST_KEYS else f"{len(names)} keys"
    return f"The intervals overlap, so they cannot tell which matters most of: {keys}."
