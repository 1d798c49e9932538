"""Columns that are not read, though their headers suggest that they change what the values mean."""

import re
from collections.abc import Iterable

from jaxplan.names import quote
from jaxplan.tables.table import Table

_TELLING = re.compile(
    r"weight(s|ing)?|prob(s|ability|abilities)?|likelihood|chance|quantiles?|percentiles?"
    r"|scenarios?|samples?|draws?|units?|scale|multiplier|factor|denominator|per"
)


def notice_unused(table: Table, columns: Iterable[int]) -> None:
    """A column by which the study chooses rows has been seen by its author."""
    file = table.origin.file
    seen = {table.named(file.columns.get(name, name)) for name in (*file.where, *file.exclude)}
    for column in columns:
        header = table.headers[column]
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
        # A long header, such as "patients in intensive care units", names a quantity of its own.
        telling = 0 < len(words) <= 2 and any(map(_TELLING.fullmatch, words))
        if telling and column not in seen and (text := table.text(0, column)):
            table.origin.notice(
                f"the column {quote(header)}, which holds values such as {quote(text)}, is not "
                "used: it does not weigh, scale or choose the rows."
            )
