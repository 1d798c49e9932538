"""The column that says how likely each draw of a forecast is."""

import numpy as np
from jaxtyping import Float

from jaxplan.errors import InputError
from jaxplan.keys import Key
from jaxplan.names import quote
from jaxplan.tables.layout import Layout
from jaxplan.tables.numbers import read_numbers

_PROBABILITY = Key("probability", high=1)
# Three draws of 0.33 each are meant to be thirds.
_ROUNDING = 0.0101


def read_probabilities(layout: Layout) -> Float[np.ndarray, " draws"] | None:
    """One for each name of the layout's last axis. It may stand on all of a draw's rows, or one."""
    table, draws = layout.table, layout.axes[-1]
    column = table.find("probability")
    if column is None:
        return None
    if draws.column is None:
        raise table.lacks("draw")
    cells = read_numbers(table, [[column]], whole=False)[:, 0]
    given = np.flatnonzero(~np.isnan(cells))
    for row in given[~_PROBABILITY.valid(cells[given])][:1]:
        _PROBABILITY.require(cells[row], table.at(row, column))
    stated = np.full(len(draws.names), -1)
    stated[draws.codes[given[::-1]]] = given[::-1]
    if (stated < 0).any():
        cause = f"the draw {quote(draws.names[stated.argmin()])} has no probability"
        raise InputError(table.origin.name, cause, "Give every draw one.")
    for row in given[cells[given] != cells[stated[draws.codes[given]]]][:1]:
        draw = draws.codes[row]
        cause = f"the draw {quote(draws.names[draw])} has two probabilities"
        remedy = "A draw is one future for all days and regions: give it one probability."
        raise InputError(table.at_both(stated[draw], row), cause, remedy)
    probability = cells[stated]
    if abs(probability.sum() - 1) > _ROUNDING:
        cause = f"the probabilities of the draws add up to {probability.sum():.6g}"
        remedy = "Make them add up to 1, and check that no draw is missing."
        raise InputError(table.origin.name, cause, remedy)
    return probability / probability.sum()
