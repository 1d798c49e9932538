"""What a column that we do not read seems to mean, by its header or its cells.

Rows of one date and region may be parts, such as age groups, which add up. They may as well be
alternatives, such as quantiles or revisions, whose sum means nothing.
"""

import re
from collections.abc import Iterable

from jaxplan.errors import InputError
from jaxplan.names import listing, quote
from jaxplan.tables.table import Table, fold_header

MEASURES, REVISIONS, QUANTILES = "different measures", "revisions", "quantiles"

_MEANINGS = {
    QUANTILES: r"(quantile?|percentile|quantil|cuantil)s?(level|id)?|prob(ability)?level",
    "quantiles or samples": r"outputtype(id)?|typeid",
    "samples": r"(sample|draw|sim|simulation|trajectory|replicate|iteration|run|member)s?(id|no)?",
    "different targets": r"target(name|variable|type|id)?",
    "different forecasts": r"(scenario|model|team)(id|name)?|horizon"
    r"|(reference|forecast|origin)date",
    REVISIONS: r"(asof|version|revision|vintage|issue|release|snapshot|extract|published"
    r"|publication|(daten)?stand)(date)?",
    MEASURES: r"(indicator|indikator|indicateur|measure|metric|variable|signal|statistic|outcome"
    r"|resource)(name|type|id)?",
}
_LEVEL = re.compile(
    r"0?[.,]\d+(e0)?|[qp]_?[\d.]+|[\d.]+ ?%|mean|median|point|low(er)?|high|upper|min|max",
    re.IGNORECASE,
)
_TELLING = re.compile(
    r"weight(s|ing)?|prob(s|ability|abilities)?|likelihood|chance|quantiles?|percentiles?"
    r"|scenarios?|samples?|draws?|units?|scale|multiplier|factor|denominator|lower|upper"
)


def meaning(header: str) -> str | None:
    """What the rows that a column of this name tells apart are, if they are no parts."""
    folded = fold_header(header)
    return next((word for word, names in _MEANINGS.items() if re.fullmatch(names, folded)), None)


def alternatives(table: Table, column: int) -> str | None:
    """The same, by the header or else by cells such as 0.05, p95 and upper."""
    texts = table.distinct(column).texts[:200].to_pylist()
    levels = sum(_LEVEL.fullmatch(text) is not None for text in texts)
    graded = levels >= max(2, len(texts) - 2) and not {"low", "high"} >= set(map(str.lower, texts))
    return meaning(table.headers[column]) or (QUANTILES if graded and len(texts) < 200 else None)


def how_to_choose(table: Table, column: int, word: str) -> str:
    header = quote(table.headers[column])
    if word == REVISIONS and "as_of" in table.roles:
        setting = table.origin.setting(f"columns = {{ as_of = {header} }}")
        return f"If it is the date of publication, set {setting}. Else choose one with where."
    role = "quantile" if word == QUANTILES else "draw"
    if word in (QUANTILES, "samples") and role in table.roles:
        return f"Name the column with {table.origin.setting(f'columns = {{ {role} = {header} }}')}."
    setting = table.origin.setting(f'where = {{ {header} = "..." }}')
    choices = listing(table.distinct(column).texts[:100].to_pylist())
    return f"Choose one with {setting}. The choices are: {choices}."


def no_sum(table: Table, column: int, word: str) -> InputError:
    cause = f"the column {quote(table.headers[column])} holds {word}, which cannot be added up"
    return InputError(table.origin.name, cause, how_to_choose(table, column, word))


def notice_unused(table: Table, columns: Iterable[int]) -> None:
    """A column by which the study chooses rows has been seen by its author."""
    file = table.origin.file
    seen = {table.filtered(name) for name in (*file.where, *file.exclude)}
    for column in columns:
        header = table.headers[column]
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
        # A long header, such as "patients in intensive care units", names a quantity of its own.
        telling = 0 < len(words) <= 2 and any(map(_TELLING.fullmatch, words))
        if telling and column not in seen and (text := table.text(0, column).removesuffix("e0")):
            table.origin.notice(
                f"the column {quote(header)}, which holds values such as {quote(text)}, is not "
                "used: it does not weigh, scale or choose the rows."
            )
