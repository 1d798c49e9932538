"""What to say when a table's regions are not the study's."""

from collections.abc import Sequence

import numpy as np

from jaxplan.errors import InputError
from jaxplan.names import check_name, check_regions, fold, listing, suggest
from jaxplan.tables.layout import Layout
from jaxplan.tables.margins import TOTAL
from jaxplan.tables.origin import Origin


def no_rows(where: str, missing: Sequence[str] | np.ndarray, others: Sequence[str]) -> InputError:
    remedy = "Add its rows, or take it out of the study."
    if others:
        remedy = (
            f"{suggest(missing[0], others)} Spell it alike in both, or take it out of the study."
        )
    return InputError(where, f"there is no data for the region {listing(missing)}", remedy)


def notice_left_out(origin: Origin, others: Sequence[str]) -> None:
    if others:
        origin.notice(f"regions that are not in the study are left out: {listing(others, 60)}.")


def check_found(layout: Layout) -> tuple[str, ...]:
    """The regions of a table that names the study's regions."""
    axis, table = layout.axes[0], layout.table
    _, rows = np.unique(axis.codes, return_index=True)
    for row, name in zip(rows, axis.names, strict=True):
        check_name(table.at(row), name)
    check_regions(table.origin.name, axis.names)
    return axis.names


def check_total(origin: Origin, regions: Sequence[str], sizes: np.ndarray) -> None:
    """A total among the regions would double the demand."""
    largest = int(sizes.argmax())
    if len(sizes) < 2 or not np.isclose(2 * sizes[largest], sizes.sum(), rtol=0.01, atol=0):
        return
    setting = origin.setting(f'exclude = {{ region = "{regions[largest]}" }}')
    cause = f"{regions[largest]} is as large as all other regions together"
    if TOTAL.fullmatch(fold(regions[largest])):
        raise InputError(origin.name, f"{cause}, so it is a total", f"Leave it out with {setting}.")
    if len(sizes) > 3 and sizes[largest]:
        origin.notice(f"{cause}. If it is their total, set {setting}.")
