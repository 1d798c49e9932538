"""A long or a wide table as a grid of days by regions."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxplan import limits
from jaxplan.errors import InputError
from jaxplan.names import fold, quote, tidy
from jaxplan.tables.dates import NO_DATE, is_date, iso, not_a_date, read_dates
from jaxplan.tables.numbers import read_numbers
from jaxplan.tables.read import wanted_rows
from jaxplan.tables.repeats import Rows, unique_rows
from jaxplan.tables.sums import add_up
from jaxplan.tables.table import Table
from jaxplan.tables.unused import notice_unused


@dataclass(frozen=True, eq=False)
class Axis:
    """The names along a column such as `region`, and each row's position among them.

    Attributes:
        others: names in the column that were not asked for. Their rows have been dropped.
    """

    column: int | None
    names: tuple[str, ...]
    codes: Int[np.ndarray, " rows"]
    others: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Layout:
    """The rows that count, and where each belongs. Every step gives a narrower layout.

    Attributes:
        days: since 1970, by row. A wide table has them by column, in `wide`.
        known: columns that the reader uses in some other way than as an axis or a value.
        covers: days that the grid must include, though no row has them.
    """

    table: Table
    days: Int[np.ndarray, " rows"] | None = None
    wide: Mapping[int, int] = field(default_factory=dict)
    axes: tuple[Axis, ...] = ()
    known: tuple[int | None, ...] = ()
    covers: tuple[int, ...] = ()

    @property
    def dated(self) -> bool:
        return self.days is not None or bool(self.wide)

    def keep(self, rows: Bool[np.ndarray, " rows"]) -> "Layout":
        if rows.all():
            return self
        axes = tuple(replace(axis, codes=axis.codes[rows]) for axis in self.axes)
        days = None if self.days is None else self.days[rows]
        return replace(self, table=self.table.keep(rows), days=days, axes=axes)

    def between(self, first: float, last: float) -> "Layout":
        wide = {column: day for column, day in self.wide.items() if first <= day <= last}
        if self.days is not None:
            return self.keep((first <= self.days) & (self.days <= last))
        return replace(self, wide=wide).keep(np.full(len(self.table), bool(wide or not self.wide)))

    def by(self, role: str, names: Sequence[str] | None, limit: limits.Limit) -> "Layout":
        """With an axis for that column: the names given, or else those found, in their order."""
        table, column = self.table, self.table.find(role)
        if column is None:
            if names is not None and len(names) > 1:
                raise table.lacks(role)
            axis = Axis(None, tuple(names or ("all",)), np.zeros(len(table), dtype=int))
            return replace(self, axes=(*self.axes, axis))
        cells = table.distinct(column)
        if names is None:
            limit.check(table.origin.name, len(cells.texts))
        texts = cells.texts.to_pylist()
        if "" in texts:
            setting = table.origin.setting(f'exclude = {{ {quote(table.headers[column])} = "" }}')
            where = table.at(int((cells.codes == texts.index("")).argmax()), column)
            raise InputError(where, f"the {role} is blank", f"Fill it in, or set {setting}.")
        folded, spelled = list(map(fold, texts)), dict[str, str]()
        for key, text in zip(folded, texts, strict=True):
            spelled.setdefault(key, tidy(text))
        names = tuple(spelled.values() if names is None else names)
        # Where two of the names differ only in spelling, the later one must be spelled exactly.
        position = {fold(name): index for index, name in reversed(list(enumerate(names)))}
        exact = {name: index for index, name in enumerate(names)}
        found = [exact.get(t, position.get(key, -1)) for key, t in zip(folded, texts, strict=True)]
        codes = np.array(found, dtype=np.int32)[cells.codes]
        others = tuple(text for key, text in spelled.items() if key not in position)
        return replace(self, axes=(*self.axes, Axis(column, names, codes, others))).keep(codes >= 0)

    def span(self) -> tuple[int, int]:
        """The first day and the number of days."""
        if not self.dated:
            return 0, 1
        days = np.array(list(self.wide.values())) if self.days is None else self.days
        first, last = min([int(days.min()), *self.covers]), max([int(days.max()), *self.covers])
        where = self.table.origin.name
        if self.days is not None:
            where = self.table.at_both(int(days.argmin()), int(days.argmax()))
        limits.DAYS.check(f"{where} ({iso(first)} to {iso(last)})", last - first + 1)
        limits.REGION_DAYS.check(where, (last - first + 1) * len(self.axes[0].names))
        return first, last - first + 1

    def rows(self, columns: Sequence[int], *, whole: bool) -> Rows:
        """The numbers in those columns, or in the date columns of a wide table."""
        table, (first, days) = self.table, self.span()
        shape = [len(axis.names) for axis in self.axes]
        limits.CELLS.check(table.origin.name, days * math.prod(shape) * max(len(columns), 1))
        groups = [list(self.wide)] if self.wide else [[column] for column in columns]
        used = {table.find("date"), *columns, *self.known, *(axis.column for axis in self.axes)}
        spare = [column for column, header in enumerate(table.headers) if column not in used]
        notice_unused(table, spare)
        group = self.axes[0].codes
        for axis in self.axes[1:]:
            group = group * len(axis.names) + axis.codes
        return Rows(
            table,
            day=np.zeros(len(table), dtype=int) if self.days is None else self.days - first,
            group=group,
            values=read_numbers(table, groups, whole=whole),
            spare=[c for c in spare if not (self.wide and is_date(table.headers[c]))],
        )

    def grid(
        self, rows: Rows, late: Sequence[bool] = (), absent: float = np.nan
    ) -> Float[np.ndarray, "days *axes columns"]:
        """The rows in their places, and `absent` elsewhere. `late` is that of `add_up`."""
        shape, (first, days) = [len(axis.names) for axis in self.axes], self.span()
        width = rows.values.shape[1]
        grid = np.full((width, 1 if self.wide else days, math.prod(shape)), absent)
        grid = grid.transpose(1, 2, 0)
        if self.table.origin.file.sum:
            add_up(rows, grid, late if len(late) == width else [False] * width, absent == 0)
        else:
            rows = rows.keep(unique_rows(rows, rows.group))
            places = rows.day * grid.shape[1] + rows.group
            for column in range(width):
                grid[..., column].reshape(-1, copy=False)[places] = rows.values[:, column]
        if self.wide:
            by_column, grid = grid[0].T, np.full((days, math.prod(shape), 1), absent)
            grid[np.array(list(self.wide.values())) - first, :, 0] = by_column
        return grid.reshape(days, *shape, -1)


def lay_out(table: Table, *, dated: bool = True) -> Layout:
    """The wanted rows with their dates. The order of day and month is decided from all rows."""
    column = table.find("date") if dated else None
    if column is None:
        return Layout(table, wide=_date_columns(table) if dated else {}).keep(wanted_rows(table))
    texts, codes = table.distinct(column)
    limits.DATE_SPELLINGS.check(table.at(0, column), len(texts))

    def place(index: int) -> str:
        return table.at(int((codes == index).argmax()), column)

    layout = Layout(table, read_dates(texts.to_pylist(), table.origin, place)[codes])
    layout = layout.keep(wanted_rows(table))
    if layout.days is not None and (wrong := layout.days == NO_DATE).any():
        row = int(wrong.argmax())
        raise not_a_date(layout.table.at(row, column), layout.table.text(row, column))
    return layout


def _date_columns(table: Table) -> dict[int, int]:
    def place(column: int) -> str:
        return f"{table.origin.name}, header of column {column + 1}"

    days = read_dates(table.headers, table.origin, place)
    found: dict[int, int] = {}
    for column, day in enumerate(days):
        if day != NO_DATE and found.setdefault(day, column) != column:
            cause = f"column {found[day] + 1} is for {iso(day)} too"
            raise InputError(place(column), cause, "Keep one column a date.")
    for column in np.flatnonzero(days == NO_DATE).tolist() if found else ():
        header = table.headers[column]
        inside = min(found.values()) < column < max(found.values())
        if inside and not header and table.distinct(column).texts.to_pylist() == [""]:
            continue
        if inside or len(re.findall(r"\d", header)) > len(header) / 3 >= 1.5:
            raise not_a_date(place(column), header)
    return {column: int(day) for day, column in found.items()}
