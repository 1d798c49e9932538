"""A stock export, as a row for each count of a lot: `[[inventory]]`, or a file for `on_hand`.

Exports repeat their stock in subtotals, and give it in packs, with dates of several kinds. Here
each row is read for what it is. `study/stock.py` decides which of the counts are still stock.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxplan import limits
from jaxplan.errors import InputError
from jaxplan.keys import Key
from jaxplan.names import fold, listing, quote, tidy
from jaxplan.study.readers import items
from jaxplan.study.readers.items import cells_of, headed, plain
from jaxplan.study.readers.stock_columns import (
    Columns,
    find_columns,
    has_lots,
    is_place,
    is_usual,
    quantity_column,
    review_columns,
)
from jaxplan.study.readers.subtotals import stock_rows
from jaxplan.tables import dating
from jaxplan.tables.dates import NO_DATE, is_date, month_end, time_of_day
from jaxplan.tables.layout import Layout, melt
from jaxplan.tables.margins import TOTAL
from jaxplan.tables.numbers import read_numbers
from jaxplan.tables.read import read_tables, wanted_rows
from jaxplan.tables.table import Origin, Table

ROLES = ("item", "quantity", "place", "per", "expires", "date", "year", "month", "lot")

_STATUSES = "(stock|lot|batch|item|quality|inventory)?(status|condition)"

_UNUSABLE = re.compile(
    r"\b(quarantin\w*|damaged?|expired|recall(ed)?|reject(ed)?|blocked|hold|held|destr\w+"
    r"|dispos\w+|scrap(ped)?|inspection|writ(e|ten) off|unusable|unserviceable|unavailable"
    r"|broken|repair|out of (order|service)|in transit|on order|not (available|usable|released))\b"
)
_USABLE = re.compile(
    r"|(available|unrestricted)( use| stock)?|ok(ay)?|good|new|active|released|approved|passed"
    r"|valid|usable|serviceable|normal|on hand|in (stock|use|service|date|storage)|(not |un)expired"
)
_NEVER = re.compile(
    r"\W*|never|forever|evergreen|nie|none( .*)?|no"
    r"|nil|null|nan|nat|n\W?[ae]\W?|not applicable|indefinite(ly)?|unlimited|inf"
    r"|(no|non|not|never|does not|doesn'?t|without)\W*(exp|perish|date).*|permanent|keeps|keine?"
    r"|unbegrenzt|ohne|sans|aucune|sin .*|(.*\D)?(9999|2999)(\D.*)?|99991231|2958465"
)
_UNKNOWN = re.compile(
    r"\?+|unknown|unk|tb[acd]|missing|not (known|recorded|stated|available)|0|-9+(\.0)?"
    r"|(0000|0001|1899|1900)-\d\d-\d\d.*"
)
_QUANTITY = Key("quantity")


def inventory_tables(origin: Origin) -> list[Table]:
    """A table for each sheet, in which `find` knows the usual headers. For showing a file."""
    tables = _tables(origin, ROLES)
    return [find_columns(table, (), None, vague=True).mapped(table) for table in tables]


def read_inventory(
    origin: Origin, wanted: frozenset[str], regions: tuple[str, ...] | None
) -> pd.DataFrame:
    """The counts of one block. `wanted` has the folded items that resources take."""
    tables, counts = _tables(origin, ROLES, regions), []
    for table in tables:
        table = _by_place_columns(table, regions)
        at = find_columns(table, wanted, regions, vague=True)
        if not at.items or at.quantity is None:
            raise table.lacks("quantity" if at.items else "item")
        table = stock_rows(table, at)
        table = table.keep(wanted_rows(at.mapped(table)))
        # A resource may name a product by its code or by its name.
        item, taken = cells_of(table, at.items[-1]), np.zeros(len(table), dtype=bool)
        for column in reversed(at.items):
            named = table.distinct(column).among(wanted)
            item = np.where(named | (item == ""), cells_of(table, column), item)
            taken |= named
        counts.append(_counts(table, at, item, taken, regions, strict=True))
    if len(tables) > 1:
        _review_sheets(origin, [str(table.origin.sheet) for table in tables])
    return pd.concat(counts, ignore_index=True)


def read_on_hand(
    origin: Origin, resource: str, names: tuple[str, ...], regions: tuple[str, ...] | None
) -> pd.DataFrame | None:
    """The counts of one resource. None for a plain table of regions and numbers."""
    (table,) = _tables(origin, (*ROLES, "region", "value", "on_hand"), every_sheet=False)
    found = {"place": table.find("region"), "quantity": value_column(table, "on_hand")}
    named = {role: table.headers[column] for role, column in found.items() if column is not None}
    by_region, table = "place" in named, table.configured(columns=named | origin.file.columns)
    if by_region and not has_lots(table) and origin.file.columns.keys().isdisjoint(ROLES):
        return None
    at = find_columns(table, names or [resource], regions, vague=False)
    if at.quantity is None:
        used = {at.place, at.expires, at.date, *at.items, *at.lots}
        free = [c for c, header in enumerate(table.headers) if header and c not in used]
        if len(free) != 1:
            raise table.lacks("value")
        at = at._replace(quantity=free[0])
    if at.place is None and len(regions or ()) > 1:
        raise table.lacks("region")
    table = stock_rows(table, at)
    table = table.keep(wanted_rows(at.mapped(table)))
    if not (own := items.rows_of_resource(table, resource, names)).any():
        raise items.not_listed(table, resource)
    table = table.keep(own)
    item = cells_of(table, at.items[0]) if at.items else np.full(len(table), resource, object)
    return _counts(table, at, item, np.ones(len(table), dtype=bool), regions, strict=False)


def value_column(table: Table, field: str) -> int | None:
    """The column named for the key, or `value`. One that the study maps goes first."""
    roles = sorted((field, "value"), key=lambda role: role not in table.origin.file.columns)
    return next((column for role in roles if (column := table.find(role)) is not None), None)


def _tables(
    origin: Origin,
    roles: Sequence[str],
    regions: Sequence[str] | None = (),
    every_sheet: bool = True,
) -> list[Table]:
    file = origin.file
    named = {*map(fold, [*roles, *file.columns.values(), *file.where, *(regions or ())])}
    tables = read_tables(
        origin, roles, lambda cell: fold(cell) in named or is_usual(cell), every_sheet=every_sheet
    )
    return list(map(dating.with_week_numbers, tables))


def _review_sheets(origin: Origin, titles: list[str]) -> None:
    """Sheets are rooms or stores, unless their titles say that they hold the same stock again."""
    again = r"total|summary|overview|^all\b|\b(old|new|copy|backup|previous|archive)\b|\(\d\)"
    again += r"|\b(week|wk|q) ?\d|\b20\d\d\b|\d[-./]\d"
    for title in titles:
        month = title.isalpha() and month_end(f"{title} 2000") != NO_DATE
        if month or is_date(title) or re.search(again, fold(title)):
            cause = f"the sheets {listing(titles)} all list stock, and {quote(title)} may repeat it"
            setting = origin.setting('sheet = "..."')
            remedy = f"Choose one with {setting}. Give each further room a block of its own."
            raise InputError(origin.name, cause, remedy)
    origin.notice("sheets-added", f"the stock of these sheets is added up: {listing(titles, 20)}.")


def _by_place_columns(table: Table, regions: Sequence[str] | None) -> Table:
    """With the columns `place` and `quantity`, if the table has its places as headers."""
    columns = [c for c, header in enumerate(table.headers) if is_place(header, regions)]
    if not columns or quantity_column(table) is not None:
        return table
    others = [
        table.headers[column]
        for column in range(columns[0], len(table.headers))
        if column not in columns and not TOTAL.fullmatch(fold(table.headers[column]))
    ]
    if others := list(filter(None, others)):
        table.origin.notice(
            "place-columns-unused", f"these columns are no places of the study: {listing(others)}."
        )
    table = melt(Layout(table), columns, "place").table
    table = table.keep(cells_of(table, len(table.headers) - 1) != "")
    return table.configured(columns=table.origin.file.columns | {"quantity": "value"})


def _counts(
    table: Table,
    at: Columns,
    item: np.ndarray,
    taken: Bool[np.ndarray, " rows"],
    regions: Sequence[str] | None,
    *,
    strict: bool,
) -> pd.DataFrame:
    """A row for each count. Only the `taken` rows must be readable.

    `item` is the name by which a resource takes it, and `product` its code, which is spelled more
    steadily. `word` says what a single unit is. Days count from 1970, and unknown units are NaN.
    """
    assert at.quantity is not None
    counted = _dates(table, at)
    review_columns(table, at, np.floor(counted))
    origin, code = table.origin, cells_of(table, next(iter(at.items), None))
    quantity = _quantities(table, at.quantity, taken)
    per, word = items.units_per_row(table, at.quantity, taken & (quantity > 0), strict=strict)

    def joined(columns: Sequence[int | None]) -> np.ndarray:
        return np.add.reduce([cells_of(table, column) + "\n" for column in (None, *columns)])

    return pd.DataFrame(
        {
            "item": item,
            "product": np.where(code == "", item, code),
            "place": _places(table, at, regions),
            "store": joined(at.stores) + (origin.sheet or origin.file.sheet or ""),
            "lot": joined(at.lots),
            "expires": _expiries(table, at.expires, taken),
            "counted": counted,
            "units": np.where(quantity == 0, 0, quantity * per) * _usable(table, taken),
            "per": np.nan_to_num(per),
            "word": np.where(quantity > 0, word, ""),
            "taken": taken,
            "file": origin.name,
            "unit": table.unit,
            "line": table.lines,
            "ledger": at.ledger,
            "snapshot": at.snapshot,
        }
    )


def _quantities(table: Table, column: int, taken: np.ndarray) -> Float[np.ndarray, " rows"]:
    quantity = read_numbers(table, [[column]], whole=True, lenient=True)[:, 0]
    if (unread := np.isnan(quantity) & taken).any():
        read_numbers(table.keep(unread), [[column]], whole=True)
    for row in np.flatnonzero(taken & (quantity > 0) & ~_QUANTITY.valid(quantity))[:1]:
        _QUANTITY.require(quantity[row], table.at(row, column))
    quantity[np.isin(quantity, 1 - 10.0 ** np.arange(2, 10))] = np.nan  # -99, -999 and so on.
    for rows, code, sentence in (
        (np.isnan(quantity), "quantity-unknown", "unknown quantities are left out"),
        (quantity < 0, "quantity-negative", "negative quantities count as 0"),
    ):
        if (rows := rows & taken).any():
            table.origin.notice(
                code,
                f"{sentence} ({rows.sum():,} in all), such as "
                f"{quote(table.text(int(rows.argmax()), column))} on {table.unit} "
                f"{table.lines[rows][0]}.",
            )
    return np.maximum(quantity, 0)


def _usable(table: Table, taken: np.ndarray) -> Bool[np.ndarray, " rows"]:
    """Stock in quarantine is none to plan on, unless `where` asks for it."""
    usable = np.ones(len(table), dtype=bool)
    for column in set(headed(table, _STATUSES)) - set(map(table.filtered, table.origin.file.where)):
        distinct, header = table.distinct(column), quote(table.headers[column])
        others = [t for t in distinct.texts.to_pylist() if not _USABLE.fullmatch(plain(t))]
        unfit = [t for t in others if _UNUSABLE.search(plain(t))]
        if unknown := [t for t in others if t not in unfit and distinct.among([t])[taken].any()]:
            table.origin.notice(
                "stock-status-unknown",
                f"stock marked {listing(unknown)} is counted. If it cannot be used, list the "
                f"values of {header} to keep in where.",
            )
        if (rows := distinct.among(unfit))[taken].any():
            table.origin.notice(
                "stock-unusable",
                f"stock marked {listing(unfit)} does not count ({rows[taken].sum():,} rows). To "
                f"count it, list the values of {header} to keep in where.",
            )
        usable &= ~rows
    return usable


def _places(table: Table, at: Columns, regions: Sequence[str] | None) -> np.ndarray:
    """As the file names them. Blank where nothing says."""
    origin, stated = table.origin, getattr(table.origin.file, "place", None)
    if at.place is not None:
        texts, codes = table.distinct(at.place)
        limits.REGIONS.check(origin.name, len(texts))
        names = np.array([tidy(text) for text in texts.to_pylist()], dtype=object)
        for name in names if stated is not None and len(names) > 1 else ():
            if fold(name) != fold(stated) and is_place(name, regions):
                cause = (
                    f"{origin.name} has rows for {quote(name)}, and this key puts them in {stated}"
                )
                raise InputError(
                    f"{origin.key}.place", cause, "Remove it, or choose rows with where."
                )
        if stated is None and "" in names:
            where = table.at(int((names[codes] == "").argmax()), at.place)
            raise InputError(where, "the place is blank", "Fill it in.")
        if stated is None:
            return names[codes]
    sheet = origin.sheet or origin.file.sheet or ""
    return np.full(len(table), stated or sheet * is_place(sheet, regions), dtype=object)


def _expiries(table: Table, column: int | None, taken: np.ndarray) -> Float[np.ndarray, " rows"]:
    if column is None:
        return np.full(len(table), np.inf)
    texts, codes = table.distinct(column).texts.to_pylist(), table.distinct(column).codes
    unknown = np.array([bool(_UNKNOWN.fullmatch(text.lower())) for text in texts])
    never = unknown | [bool(_NEVER.fullmatch(text.lower())) for text in texts]
    days = np.where(never, np.inf, dating.days_or_months(table, column, skipped=never))
    days[[text.lower() == "expired" for text in texts]] = 0
    for row in np.flatnonzero((days == NO_DATE)[codes] & taken)[:1]:
        cause = f"{quote(table.text(row, column))} is not a date of expiry"
        remedy = "Write it as 2027-03-31 or 2027-03, or leave it blank if it keeps."
        raise InputError(table.at(row, column), cause, remedy)
    if (rows := unknown[codes] & taken).any():
        table.origin.notice(
            "expiry-unknown",
            f"lots of unknown expiry are taken to keep ({rows.sum():,} in all), such as that on "
            f"{table.unit} {table.lines[rows][0]}.",
        )
    return np.where(days == NO_DATE, np.inf, days)[codes]


def _dates(table: Table, at: Columns) -> Float[np.ndarray, " rows"]:
    """With the time of day as a fraction. A count without a date has minus infinity."""
    if (column := at.date) is None:
        return np.full(len(table), -np.inf)
    if at.year is not None:
        month, year = (cells_of(table, c) for c in (column, at.year))
        both = pd.Series(month + "/" + year).str.replace(r"[.,]0+\b", "", regex=True)
        table = table.with_cells(column, both)
    texts, codes = table.distinct(column).texts.to_pylist(), table.distinct(column).codes
    days = dating.days_or_months(table, column, skipped=np.zeros(len(texts), dtype=bool))
    for row in np.flatnonzero((days == NO_DATE)[codes])[:1]:
        text = table.text(row, column)
        cause = f"{quote(text)} is not a date" if text else "the date of the count is blank"
        raise InputError(table.at(row, column), cause, "Write it as 2027-03-31 or 2027-03.")
    return (days + np.array(list(map(time_of_day, texts))))[codes]
