"""A sweep's table of scenarios: a column a key, and a row a scenario."""

import re

import pandas as pd

from jaxplan import limits
from jaxplan.errors import InputError
from jaxplan.names import fold, listing, tidy
from jaxplan.tables.margins import is_figure
from jaxplan.tables.numbers import read_numbers
from jaxplan.tables.origin import Origin
from jaxplan.tables.read import read_table, wanted_rows
from jaxplan.tables.table import Table

_KEY = re.compile(r"(epidemic|resources|regions|uncertainty)\.[^,;\t|]+$")


def read_scenarios(origin: Origin) -> pd.DataFrame:
    """A cell that is no number becomes NaN, so that it fails one scenario and not the sweep."""
    file = origin.file
    renamed = set(map(fold, file.columns.values()))
    table = read_table(
        origin, file.columns, lambda c: fold(c) in renamed or bool(_KEY.match(fold(c)))
    )
    table = table.keep(wanted_rows(table))
    limits.SCENARIOS.check(origin.name, len(table))
    labels = {table.named(header) for header in ("scenario", *file.where, *file.exclude)}
    keys = {
        column: tidy(header)
        for column, header in enumerate(table.headers)
        if header and (column not in labels or _KEY.match(fold(header)))
    }
    remarks = [c for c, key in keys.items() if "." not in key and _has_no_figure(table, c)]
    if remarks:
        origin.notice(f"columns of text are not used: {listing(map(keys.pop, remarks))}.")
    keys |= {table.require(header, "columns"): key for key, header in file.columns.items()}
    if not keys:
        raise InputError(
            origin.name, "no column is a key", "Head a column with one, as epidemic.r0."
        )
    values = read_numbers(table, [[column] for column in keys], whole=False, lenient=True)
    scenarios = pd.DataFrame(values, columns=list(keys.values()))
    if (bad := scenarios.isna().any(axis=1).to_numpy()).any():
        origin.notices.append(
            f"{table.at(int(bad.argmax()))}: a scenario with a cell that is no number will fail "
            f"({bad.sum():,} in all)."
        )
    return scenarios


def _has_no_figure(table: Table, column: int) -> bool:
    return not any(map(is_figure, table.distinct(column).texts.to_pylist()))
