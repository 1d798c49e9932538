"""Tables that have a column for each region, or for each of something else."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from jaxplan import limits
from jaxplan.names import fold, listing
from jaxplan.tables.layout import Layout
from jaxplan.tables.margins import is_figure
from jaxplan.tables.meanings import meaning
from jaxplan.tables.table import Table, from_columns


def by_region_columns(layout: Layout, regions: Sequence[str], roles: Collection[str]) -> Layout:
    """With the columns `region` and `value`, if the table has its regions as headers."""
    table = layout.table
    if layout.days is None or table.find("region") is not None:
        return layout
    wanted, taken = set(map(fold, regions)), {table.find(role) for role in roles}
    free = [c for c, header in enumerate(table.headers) if header and c not in taken]
    columns = [column for column in free if fold(table.headers[column]) in wanted]
    if not columns:
        return layout
    others = [c for c in free if c not in columns and _holds_numbers(table, c)]
    if others:
        names = listing((table.headers[column] for column in others), 60)
        table.origin.notice(f"columns that are not regions of the study are left out: {names}.")
    return melt(layout, columns, "region", dropped=others)


def melt(layout: Layout, columns: Sequence[int], role: str, dropped: Sequence[int] = ()) -> Layout:
    """Stack the columns into one, `value`, beside a column `role` of their former headers."""
    table = layout.table
    gone = {*columns, *dropped}
    kept = [column for column in range(len(table.headers)) if column not in gone]
    limits.CELLS.check(table.origin.name, len(table) * len(columns) * (len(kept) + 2))
    table.require_calculated(columns)
    values = [table.cells.column(column) for column in columns]
    if len({cells.type for cells in values}) > 1:
        texts = any(pa.types.is_string(cells.type) for cells in values)
        values = [
            cells.cast(pa.string() if texts else pa.float64(), safe=False) for cells in values
        ]
    rows = np.tile(np.arange(len(table)), len(columns))
    names = pa.array([table.headers[column] for column in columns])
    cells = [
        *(table.cells.column(column).take(rows) for column in kept),
        names.take(np.repeat(np.arange(len(columns)), len(table))),
        pa.chunked_array([chunk for cells in values for chunk in cells.chunks]),
    ]
    melted = replace(
        table,
        headers=[*(table.headers[column] for column in kept), role, "value"],
        cells=from_columns(cells),
        lines=table.lines[rows],
        uncalculated={kept.index(c): line for c, line in table.uncalculated.items() if c in kept},
        melted=True,
    )
    return Layout(melted, None if layout.days is None else layout.days[rows])


def _holds_numbers(table: Table, column: int) -> bool:
    texts = table.distinct(column).texts[:5].to_pylist()
    return any(map(is_figure, texts)) and meaning(table.headers[column]) is None
