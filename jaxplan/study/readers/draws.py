"""The draws of a forecast: which rows belong together, and how likely they are."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxplan import limits
from jaxplan.errors import InputError
from jaxplan.keys import Key
from jaxplan.names import quote
from jaxplan.tables.layout import Axis, Layout
from jaxplan.tables.numbers import read_numbers

_PROBABILITY = Key("probability", high=1)
# Three draws of 0.33 each are meant to be thirds.
_ROUNDING = 0.0101


def by_draw(layout: Layout) -> Layout:
    """With an axis for the draws. Those that are numbered anew by region or day are paired."""
    table = layout.table
    layout = layout.by("draw", None, limits.DRAW_NAMES)
    *axes, draws = layout.axes
    for word, places in (("region", axes[0].codes), ("date", layout.days)):
        if draws.column is None or places is None or np.ptp(places) == 0:
            continue
        home = np.zeros(len(draws.names), dtype=int)
        home[draws.codes] = places
        if (home[draws.codes] != places).any():
            continue
        homes = pd.Series(home)
        if (sizes := homes.value_counts()).nunique() > 1:
            cause = f"each {word} has its own draws, from {sizes.min()} to {sizes.max()} of them"
            raise InputError(table.origin.name, cause, f"Give every {word} as many.")
        table.origin.notice(
            f"each {word} has its own draws, so they are paired in the order of the file. Nothing "
            f"says how the {word}s move together, and the range of a total may be wrong."
        )
        ranks = homes.groupby(homes).cumcount().to_numpy()
        draws = Axis(draws.column, tuple(map(str, range(1, ranks.max() + 2))), ranks[draws.codes])
    limits.DRAWS.check(table.origin.name, len(draws.names))
    return replace(layout, axes=(*axes, draws))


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
