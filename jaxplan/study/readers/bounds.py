"""Refusing a cell whose number is out of bounds, by its line."""

from collections.abc import Sequence

import numpy as np

from jaxplan.errors import InputError
from jaxplan.keys import Key
from jaxplan.tables.layout import Layout


def checked_grid(layout: Layout, columns: Sequence[int], key: Key, *, whole: bool) -> np.ndarray:
    """The grid of one quantity, of which every cell must be there and be valid for `key`."""
    rows = layout.rows(columns, whole=whole)
    if (wrong := ~key.valid(rows.values)).any():
        row, column = np.argwhere(wrong)[0]
        where = layout.table.at(row, list(layout.wide or columns)[column])
        if np.isnan(rows.values[row, column]):
            remedy = f"Give a number that is {key.rule}."
            raise InputError(where, f"the {key.words} is missing", remedy)
        key.require(rows.values[row, column], where)
    return layout.grid(rows)[..., 0]
