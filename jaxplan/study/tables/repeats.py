"""Rows that share a place in the grid: duplicates, conflicts, or parts to be added up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxplan.errors import InputError
from jaxplan.study import limits
from jaxplan.study.names import fold, listing, quote
from jaxplan.study.tables.margins import TOTAL
from jaxplan.study.tables.table import Table

Codes = Int[np.ndarray, " rows"]


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's rows as numbers. `day` counts from 0, and a group is a region or a draw of one.

    Attributes:
        spare: the columns that have no role. They may tell the parts of a sum apart.
    """

    table: Table
    day: Codes
    group: Codes
    values: Float[np.ndarray, "rows columns"]
    spare: Sequence[int]

    def keep(self, rows: Bool[np.ndarray, " rows"]) -> "Rows":
        kept = {name: getattr(self, name)[rows] for name in ("day", "group", "values")}
        return replace(self, table=self.table.keep(rows), **kept)


def pair(first: Codes, second: Codes) -> Codes:
    return first.astype(np.int64) * (int(second.max()) + 1) + second


def _count(codes: Codes) -> int:
    """How many codes differ. Marking them off is much faster than hashing them."""
    if codes.max() > 50 * len(codes):
        return len(pd.unique(codes))
    seen = np.zeros(codes.max() + 1, dtype=bool)
    seen[codes] = True
    return int(seen.sum())


def _repeats(rows: Rows, series: Codes) -> tuple[Codes, Codes]:
    """The rows whose day and series came before, and the row that came first for each."""
    place = pair(series, rows.day)
    if _count(place) == len(place):
        return place[:0], place[:0]
    _, firsts, inverse = np.unique(place, return_index=True, return_inverse=True)
    later = np.flatnonzero(firsts[inverse] != np.arange(len(place)))
    return later, firsts[inverse[later]]


def _differ(rows: Rows, later: Codes, earlier: Codes) -> Bool[np.ndarray, " repeats"]:
    a, b = rows.values[later], rows.values[earlier]
    return ((a != b) & ~(np.isnan(a) & np.isnan(b))).any(axis=1)


def unique_rows(rows: Rows, series: Codes) -> Bool[np.ndarray, " rows"]:
    """Which rows remain once duplicates are dropped. Rows in conflict are an error."""
    table, (later, earlier) = rows.table, _repeats(rows, series)
    if (differ := _differ(rows, later, earlier)).any():
        row, other = earlier[differ][0], later[differ][0]
        cause = "these rows conflict: they give different values for the same date and region"
        remedy = "Remove one, or add a column that tells the parts of the sum apart."
        if not table.origin.file.sum:
            remedy = (
                f"Remove one, choose rows with {table.origin.setting('where = { ... }')}, "
                "or add them up with sum = true."
            )
        apart = [table.headers[c] for c in rows.spare if table.text(row, c) != table.text(other, c)]
        cause += f", and differ in {listing(apart, 3)}" if apart else ""
        raise InputError(table.at_both(row, other), cause, remedy)
    if later.size:
        table.origin.notice(
            f"duplicate rows were dropped ({later.size:,} in all): {table.unit} "
            f"{table.lines[later[0]]} repeats {table.unit} {table.lines[earlier[0]]}."
        )
    kept = np.ones(len(table), dtype=bool)
    kept[later] = False
    return kept


def add_up(
    rows: Rows, grid: Float[np.ndarray, "days groups columns"], late: Sequence[bool]
) -> None:
    """Fill the grid with each group's total, which is missing wherever one of its parts is.

    Args:
        late: by column, whether a part counts as 0 before its first row. Many files list a county
            only from its first case, but a hospital that reports late was not empty until then.
    """
    part, labels = _parts(rows)
    kept = unique_rows(rows, part)
    rows, part = rows.keep(kept), pd.factorize(part[kept])[0]
    example = np.empty(part.max() + 1, dtype=int)
    example[part] = np.arange(len(part))
    _refuse_totals(rows, example, labels)
    limits.CELLS.check(rows.table.origin.name, len(grid) * len(example))
    start = np.full(len(example), len(grid))
    np.minimum.at(start, part, rows.day)
    place = rows.day * grid.shape[1] + rows.group
    reports = ~np.isnan(rows.values)
    # The columns of a table without a date column are dates, so a part reports in all or none.
    reporting = [reports.any(axis=1)] * reports.shape[1] if len(grid) == 1 else reports.T
    lost, silent = 0, np.zeros(len(example), dtype=bool)
    for column, reported in enumerate(reporting):
        active = np.bincount(part[reported], minlength=len(example)) > 0
        since = (start * late[column] * grid.shape[1] + rows.group[example])[active]
        expected = _tally(grid, since).cumsum(axis=0)
        present = _tally(grid, place[reports[:, column]])
        total = _tally(grid, place, np.nan_to_num(rows.values[:, column]))
        grid[..., column] = np.where((present == expected) & (present > 0), total, np.nan)
        lost += int(((present < expected) & (present > 0)).sum())
        silent |= ~active & expected[-1, rows.group[example]].astype(bool)
    _report(rows, example, lost, silent, any(late) and _staggered(start, rows.group[example]))


def _tally(grid: np.ndarray, places: Codes, weights: np.ndarray | None = None) -> np.ndarray:
    return np.bincount(places, weights, grid[..., 0].size).reshape(grid.shape[:2])


def _staggered(start: Codes, group: Codes) -> bool:
    return _count(pair(group, start)) > _count(group)


def _report(rows: Rows, example: Codes, lost: int, silent: np.ndarray, staggered: bool) -> None:
    table = rows.table
    if lost:
        table.origin.notice(f"totals that lack a part are left blank ({lost:,} in all).")
    if silent.any():
        table.origin.notice(
            f"parts that never give a value are left out of its total ({silent.sum():,} in all), "
            f"such as the one on {table.unit} {table.lines[example[silent][0]]}."
        )
    if staggered:
        table.origin.notice("some parts start later than others, and count as 0 until they do.")


def _parts(rows: Rows) -> tuple[Codes, list[int]]:
    """Which part of its group each row belongs to, and the columns that say so."""
    part, labels = _labelled(rows)
    later, earlier = _repeats(rows, part)
    place = pair(part, rows.day)
    conflicts = later[_differ(rows, later, earlier)]
    if not conflicts.size:
        return part, labels
    # A conflict on most days is no mistake: the file has parts that no column tells apart.
    usual = 2 * _count(place[conflicts]) > _count(place[np.isin(part, part[conflicts])])
    if not usual or (labels and _count(rows.day[conflicts]) == 1):
        return part, labels
    rows.table.origin.notice("no column tells the parts of a sum apart, so equal rows count too.")
    rank = pd.Series(place).groupby(place).cumcount().to_numpy()
    return pd.factorize(pair(part, rank))[0], labels


def _labelled(rows: Rows) -> tuple[Codes, list[int]]:
    """Choose the spare columns that name the parts, such as a county, or an age and a sex.

    Those split the rows into few series with no day twice. A spare column of counts also separates
    the rows of a day, but into very many series. So we minimise series plus repeated days.
    """

    def cost(part: Codes) -> tuple[int, int]:
        repeated = len(part) - _count(pair(part, rows.day))
        return repeated + _count(part), repeated

    part, labels = rows.group, list[int]()
    best = cost(part)
    spare = {column: rows.table.distinct(column).codes for column in rows.spare} if best[1] else {}
    while best[1]:
        chosen = None
        for column in sorted(spare, key=lambda column: spare[column].max()):
            finer = pair(part, spare[column])
            if _count(finer) <= best[0]:
                finer = pd.factorize(finer)[0]
                if (score := cost(finer)) < best:
                    best, chosen = score, (finer, column)
        if chosen is None:
            break
        part, labels = chosen[0], [*labels, chosen[1]]
    return part, labels


def _refuse_totals(rows: Rows, example: Codes, labels: Sequence[int]) -> None:
    table, groups = rows.table, rows.group[example]
    shared = example[np.bincount(groups)[groups] > 1]
    for column in labels:
        for row, text in zip(shared, table.cells.column(column).take(shared), strict=True):
            if TOTAL.fullmatch(fold(str(text))):
                setting = f"exclude = {{ {quote(table.headers[column])} = {quote(text)} }}"
                cause = f"{quote(text)} looks like a total, which the sum would count twice"
                remedy = f"Leave it out with {table.origin.setting(setting)}."
                raise InputError(table.at(row, column), cause, remedy)
