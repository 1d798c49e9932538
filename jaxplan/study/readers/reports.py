"""Reported counts: one `[[data]]` block at a time, and then all of them together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from jaxtyping import Float, Int

from jaxplan import limits
from jaxplan.calibration.signals import CUMULATIVE, FLOWS, SIGNALS
from jaxplan.errors import InputError
from jaxplan.names import listing, quote, suggest
from jaxplan.study.counts import Counts
from jaxplan.study.readers.regions import no_rows, notice_left_out
from jaxplan.study.sections.data import Data
from jaxplan.tables.cadence import periods
from jaxplan.tables.dates import date_range, day_number, iso
from jaxplan.tables.layout import Layout, lay_out
from jaxplan.tables.origin import Origin
from jaxplan.tables.read import read_table


@dataclass(frozen=True, eq=False)
class Block:
    """The counts of one file, from day `first`. `others` are its regions outside the study."""

    name: str
    regions: tuple[str, ...]
    others: tuple[str, ...]
    first: int = 0
    values: dict[str, Float[np.ndarray, "days regions"]] = field(default_factory=dict)
    period: dict[str, Int[np.ndarray, " regions"]] = field(default_factory=dict)


def read_reports(origin: Origin, regions: tuple[str, ...]) -> Block:
    data = cast(Data, origin.file)
    if data.signal is not None and data.signal not in SIGNALS:
        cause = f"{quote(data.signal)} is not a signal"
        raise InputError(f"{origin.key}.signal", cause, suggest(data.signal, SIGNALS))
    layout = lay_out(read_table(origin, ("date", "region", *SIGNALS, "signal", "value")))
    if not layout.dated:
        raise layout.table.lacks("date")
    layout = layout.by("region", regions, limits.REGIONS)
    others = layout.axes[0].others
    if not len(layout.table):
        raise no_rows(origin.name, regions, others)
    notice_left_out(origin, others)
    if data.until is not None:
        layout = layout.between(-np.inf, day_number(data.until))
        if not len(layout.table):
            cause = f"{origin.name} has no rows up to {data.until}"
            raise InputError(f"{origin.key}.until", cause, "Set a later date.")
    first, grids = _signals(layout, data)
    block = Block(origin.name, regions, others, first)
    for signal, grid in grids.items():
        _blank_negatives(origin, signal, grid, block)
        if np.isnan(grid).all():
            origin.notice(f"{signal} is blank in every row of the study's regions.")
        else:
            block.values[signal] = grid
            block.period[signal] = periods(
                origin, signal, ~np.isnan(grid), regions, signal in FLOWS
            )
    return block


def _signals(layout: Layout, data: Data) -> tuple[int, dict[str, np.ndarray]]:
    table, origin = layout.table, layout.table.origin
    columns = {s: column for s in SIGNALS if (column := table.find(s)) is not None}
    if layout.wide:
        if data.signal is None:
            cause = "the table has a column a date, and nothing says what it counts"
            setting = origin.setting('signal = "cumulative_cases"')
            raise InputError(origin.name, cause, f"Name the signal, as in {setting}.")
        columns = {data.signal: -1}
    elif data.signal is not None:
        value = columns.get(data.signal, table.find("value"))
        if value is None:
            raise table.lacks(data.signal)
        columns = {data.signal: value}
    elif not columns:
        return _stacked(layout)
    rows = layout.rows(list(columns.values()), whole=True)
    unused = [table.headers[column] for column in rows.spare if table.headers[column]]
    if unused and not (data.signal or data.columns.keys() & columns or data.sum or data.where):
        origin.notice(f"these columns are not signals, and are not used: {listing(unused)}.")
    grid = layout.grid(rows, late=[signal in CUMULATIVE + FLOWS for signal in columns])
    return layout.span()[0], dict(zip(columns, np.moveaxis(grid, -1, 0), strict=True))


def _stacked(layout: Layout) -> tuple[int, dict[str, np.ndarray]]:
    """The columns signal and value, as `check --csv` writes them."""
    table, value = layout.table, layout.table.find("value")
    if value is None or table.find("signal") is None:
        cause = f"none of its columns ({listing(filter(None, table.headers))}) is a signal"
        setting = table.origin.setting('columns = { icu = "..." }')
        remedy = f"Name one, as in {setting}. The signals are {listing(SIGNALS, 9)}."
        raise InputError(table.origin.name, cause, remedy)
    layout = layout.by("signal", SIGNALS, limits.COLUMNS)
    if others := layout.axes[1].others:
        remedy = f"{suggest(others[0], SIGNALS)} Rows can be left out with exclude."
        raise InputError(table.origin.name, f"{quote(others[0])} is not a signal", remedy)
    grid = layout.grid(layout.rows([value], whole=True))
    return layout.span()[0], {SIGNALS[i]: grid[..., i, 0] for i in np.unique(layout.axes[1].codes)}


def _blank_negatives(origin: Origin, signal: str, grid: np.ndarray, block: Block) -> None:
    """A negative flow corrects earlier days. Any other negative count is a code for missing."""
    if signal not in FLOWS and (negative := grid < 0).any():
        day, region = np.argwhere(negative)[0]
        origin.notice(
            f"negative values of {signal} are read as missing ({negative.sum():,} in all), such "
            f"as {grid[day, region]:g} in {block.regions[region]} on {iso(block.first + day)}."
        )
        grid[negative] = np.nan


def merge_reports(blocks: Sequence[Block]) -> Counts:
    regions = blocks[0].regions
    parts = [(block, signal, grid) for block in blocks for signal, grid in block.values.items()]
    heard = sum((~np.isnan(grid).all(axis=0) for *_, grid in parts), np.zeros(len(regions)))
    if not heard.all():
        others = [name for block in blocks for name in block.others]
        names = listing(dict.fromkeys(block.name for block in blocks))
        raise no_rows(
            blocks[0].name if len(blocks) == 1 else names, np.array(regions)[heard == 0], others
        )
    spans = [block.first + np.flatnonzero(~np.isnan(grid).all(axis=1)) for block, _, grid in parts]
    first, last = min(span[0] for span in spans), max(span[-1] for span in spans)
    limits.DAYS.check(f"data ({iso(first)} to {iso(last)})", last - first + 1)
    limits.REGION_DAYS.check("data", (last - first + 1) * len(regions))
    signals = [signal for signal in SIGNALS if any(signal in block.values for block in blocks)]
    counts = Counts(
        date_range(first, last - first + 1),
        regions,
        {signal: np.full((last - first + 1, len(regions)), np.nan) for signal in signals},
        {signal: np.ones(len(regions), dtype=int) for signal in signals},
    )
    for (block, signal, grid), span in zip(parts, spans, strict=True):
        start, stop = span[0] - block.first, span[-1] + 1 - block.first
        _insert(counts, block, signal, span[0] - first, grid[start:stop])
    return counts


def _insert(counts: Counts, block: Block, signal: str, start: int, new: np.ndarray) -> None:
    values, period = counts.values[signal], counts.period[signal]
    old, reports = values[start : start + len(new)], ~np.isnan(new).all(axis=0)
    if (conflict := (old < new) | (old > new)).any():
        day, region = np.argwhere(conflict)[0]
        cause = (
            f"{signal} in {counts.regions[region]} on {counts.dates[start + day]:%Y-%m-%d} is "
            f"{new[day, region]:.12g} here and {old[day, region]:.12g} in an earlier file"
        )
        raise InputError(block.name, cause, "End one file with until, or choose rows with where.")
    changed = reports & ~np.isnan(values).all(axis=0) & (period != block.period[signal])
    if signal in FLOWS and changed.any():
        name = counts.regions[changed.argmax()]
        cause = f"{signal} in {name} is daily in one file and weekly in another"
        raise InputError(block.name, cause, "Use one of the files, or give cumulative counts.")
    np.fmax(old, new, out=old)
    period[reports] = block.period[signal][reports]
