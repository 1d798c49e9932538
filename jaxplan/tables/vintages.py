"""A table whose `as_of` column says when each row was published, as it stood after each date.

A vintage may restate everything, only the last few weeks, or only what changed. So a row holds
until a later one replaces it, or until a vintage that restates its neighbours leaves it out.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxplan import limits
from jaxplan.errors import InputError
from jaxplan.tables.dates import NO_DATE, time_of_day
from jaxplan.tables.dating import column_days, no_date
from jaxplan.tables.repeats import Codes, Rows, differ, pair, renumber, unique_rows
from jaxplan.tables.sums import find_parts
from jaxplan.tables.table import Table

# The share of the earlier rows in its span that a vintage must restate to count as complete.
_COMPLETE = 0.8


class Vintages(NamedTuple):
    """The day on which each vintage was published, in order, and each row's vintage."""

    days: Int[np.ndarray, " vintages"]
    codes: Codes


def read_vintages(table: Table) -> Vintages | None:
    """None where the table has no such column, or where it has nothing to order."""
    column = table.find("as_of")
    if column is None or len(table.distinct(column).texts) < 2:
        return None
    texts, codes = table.distinct(column).texts.to_pylist(), table.distinct(column).codes
    try:
        days = column_days(table, column)
        for index in np.flatnonzero(days == NO_DATE)[:1]:
            raise no_date(table, table.at(int((codes == index).argmax()), column), texts[index])
    except InputError as error:
        if "as_of" in table.origin.file.columns:
            raise
        # Rows that do revise each other are then refused as conflicts.
        table.origin.notices.append(f"{error.where}: {error.cause}, so the column is not used.")
        return None
    moments, order = np.unique(days + np.array(list(map(time_of_day, texts))), return_inverse=True)
    return Vintages(np.floor(moments).astype(int), order[codes])


def rows_by_vintage(rows: Rows, vintages: Vintages) -> Iterator[Rows]:
    """The rows that stand after each vintage. Only the last of these can give notices."""
    dated = replace(rows, day=renumber(pair(vintages.codes, rows.day)))
    series = find_parts(dated)[0] if rows.table.origin.file.sum else rows.group
    kept = np.flatnonzero(unique_rows(dated, series))
    kept = kept[np.argsort(vintages.codes[kept], kind="stable")]
    place = renumber(pair(series, rows.day))
    cells = (int(rows.day.max()) + 1) * (int(series.max()) + 1) * rows.values.shape[1]
    limits.REVISED_CELLS.check(rows.table.origin.name, len(vintages.days) * cells)
    standing = np.full(place.max() + 1, -1)
    silent = replace(rows.table, origin=replace(rows.table.origin, notices=[]))
    batches = np.split(kept, np.flatnonzero(np.diff(vintages.codes[kept])) + 1)
    for batch in batches:
        standing[_withdrawn(rows, batch, standing, place)] = -1
        standing[place[batch]] = batch
        source = rows if batch is batches[-1] else replace(rows, table=silent)
        yield source.take(np.sort(standing[standing >= 0]))


def _withdrawn(rows: Rows, batch: Codes, standing: Codes, place: Codes) -> Codes:
    """The places that a complete vintage clears. One that lists only changes repeats no value."""
    earlier, replaced = standing[standing >= 0], standing[place[batch]]
    days, restated = rows.day[batch], replaced >= 0
    inside = (days.min() <= rows.day[earlier]) & (rows.day[earlier] <= days.max())
    inside &= np.isin(rows.group[earlier], rows.group[batch])
    repeats = not differ(rows, batch[restated], replaced[restated]).all()
    complete = repeats and restated.sum() >= _COMPLETE * inside.sum()
    return place[earlier[inside & complete]]
