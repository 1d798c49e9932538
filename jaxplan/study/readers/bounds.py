"""Refusing a cell whose number is out of bounds, by its line."""

from collections.abc import Sequence

import numpy as np

from jaxplan.errors import InputError
from jaxplan.keys import Key
from jaxplan.tables.layout import Layout


def checked_grid(
    layout: Layout,
    columns: Sequence[int],
    key: Key,
    *,
    whole: bool = False,
    blanks: bool = False,
    absent: float = np.nan,
) -> np.ndarray:
    """The grid of one quantity, of which every cell must be valid for `key`.

    Args:
        whole: that of `read_numbers`.
        blanks: a blank cell is NaN, for a caller that needs only some of the days.
        absent: the value of a cell that has no row.
    """
    rows = layout.rows(columns, whole=whole)
    if (wrong := ~key.valid(rows.values) & ~(blanks & np.isnan(rows.values))).any():
        row, column = np.argwhere(wrong)[0]
        where = layout.table.at(row, list(layout.wide or columns)[column])
        if np.isnan(rows.values[row, column]):
            remedy = f"Give its true value, which must be {key.rule}."
            raise InputError(where, f"the {key.words} is missing", remedy)
        key.require(rows.values[row, column], where)
    return layout.grid(rows, absent=absent)[..., 0]
