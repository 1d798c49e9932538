"""This week's plan, started from the last one as if its orders and loads had been carried out.

One rule covers every figure that the days wear down, such as a stock or a budget. If the study
still has it as it had then, it is brought up to today. If it has changed, it is today's.
"""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxplan.analysis.plan.stock_book import Delivery, Shelf, Source, StockBook
from jaxplan.analysis.plan.week import (
    Week,
    counts_of,
    held_at_start,
    places_of,
    shared_resources,
    shelves_of,
)
from jaxplan.analysis.prepare import Prepared
from jaxplan.errors import InputError
from jaxplan.names import listing, quote
from jaxplan.notices import Notice, caveat, detail
from jaxplan.results.snapshot import Arrays, field_at
from jaxplan.results.stored_plan import CARRIED, StoredPlan, read_plan
from jaxplan.study.lookup import entries
from jaxplan.study.scenario import build_scenario
from jaxplan.study.study import Study

_WORN_DOWN = ("budget.total", ".purchase", ".production_lead_days", ".owned")
_IN_TRANSIT = ["arrives", "destination", "units"]
_NEVER = 50_000  # Days. A later date would not fit in a table.
_AFRESH = "Plan without --after, with today's stock in the study."


@dataclass(frozen=True, eq=False)
class Handover:
    """What became of the last plan's stock.

    Attributes:
        start: that plan's first day.
        table: by resource, in units. `stock_then` + `arrived` − `used` − `expired` + `found` is
            `stock_now`, and both stocks include what is `on_the_road` between places. `found` is
            what a count added, where the stock was `counted`. The others are `order_then`,
            `expected_use`, `unmet`, `on_order` and `on_loan`.
        assumed: what was taken for granted. These are among the plan's notices too.
    """

    start: pd.Timestamp
    table: pd.DataFrame
    assumed: tuple[Notice, ...]
    _books: Arrays = dataclasses.field(repr=False)


def last_plan(study: Study, folder: str | os.PathLike[str]) -> StoredPlan:
    """The plan in that folder, if this study can start from it."""
    last, where = read_plan(folder), os.fspath(folder)
    if last.study is None or last.record is None:
        raise InputError(where, f"no plan can start from this one, because {last.lack}", _AFRESH)
    keys, (start, end), today = last.record["study"], last.dates[[0, -1]], study.dates[0]
    if differs := next(_differences(study, last.study), None):
        remedy = f"Give this study's last folder. If the study has changed so much: {_AFRESH}"
        raise InputError(where, f"this is the plan of another study: {differs}", remedy)
    if end < today:
        cause = f"its plan ends on {end:%Y-%m-%d}, before this one starts on {today:%Y-%m-%d}"
        raise InputError(where, cause, _AFRESH)
    if start >= today:
        cause = f"its plan starts on {start:%Y-%m-%d}, and this one no later, on {today:%Y-%m-%d}"
        remedy = (
            "Add the new reports, and give horizon.days with no start. To make that plan again, "
            "give the folder of the one before it."
        )
        raise InputError(where, cause, remedy)
    for name, resource in keys["resources"].items():
        if last.format == 1 and "in_transit" in resource.get("transport", {}):
            raise InputError(where, f"it does not hold the {name} that were in transit", _AFRESH)
    for key, days in entries(study.spec, written=True):
        if isinstance(days, tuple) and np.ptp(days) and list(days) == field_at(keys, key.name):
            cause = "this list counts from the first day, so it would start again with each plan"
            raise InputError(key.name, cause, "Give a file with a date for each value.")
    return last


def _differences(study: Study, then: Study) -> Iterator[str]:
    if odd := set(study.regions) ^ set(then.regions):
        yield f"only one of them has {listing(sorted(odd))}"
    if study.spec.title != then.spec.title:
        yield f"its title is {quote(then.spec.title)}" if then.spec.title else "it has no title"
    if not (shared := shared_resources(study, then)):
        yield f"it plans {listing(then.spec.resources)}"
    for name in shared:
        if (kind := then.spec.resources[name].kind) != study.spec.resources[name].kind:
            yield f"its resource {name} is {kind}"


def books_of(study: Study, handover: Handover | None) -> Arrays:
    """What the next plan must know of this one, beside its study and its tables."""
    if handover is not None:
        return handover._books
    books = {f"written {k}": v for k, v in study.values.items() if k.endswith(_WORN_DOWN)}
    for name, counts in counts_of(study).items():
        books |= {f"count {part} {name}": each for part, each in counts._asdict().items()}
    return books


def carry_over(prepared: Prepared, last: StoredPlan) -> tuple[Prepared, Handover]:
    """Today's study, with the stock, the loans and the orders that the last plan leaves it."""
    week, study = Week(prepared, last), prepared.study
    (use, forecast), books = week.use(), books_of(study, None)
    keys, told = _worn_down(week)
    rows, lots, counted, doubled = {}, {}, {}, {}
    on_order, on_the_road, owned_lots = {}, {}, {}
    for name in week.names:
        book, counted[name] = week.book(name, use.get(name))
        coming, doubled[name] = week.coming(name, book)
        books[f"coming {name}"] = np.array(coming, float).reshape(-1, len(Delivery._fields))
        rows[name] = _row(week, name, book, coming) | {"counted": bool(counted[name])}
        keys |= _stock_keys(week, name, book)
        lots[name] = dict(zip(week.places, book.shelves, strict=True))
        if any(book.owners):
            owned_lots[name] = _owned_lots(week, book)
        due = _due(study, coming)
        if name in study.roads:
            keys[f"resources.{name}.transport.in_transit"] = due[_IN_TRANSIT] if len(due) else None
            if len(dated := due.dropna()):
                on_the_road[name] = dated.drop(columns="units").rename(
                    columns={"destination": "place"}
                )
        elif len(due):
            on_order[name] = due.groupby("arrives")["units"].sum()
    for name in study.lots.keys() - lots.keys():  # It is new to the study.
        lots[name] = dict(zip(places_of(study), shelves_of(study, name, week.days), strict=True))
        held = dict(zip(places_of(study), held_at_start(study, name), strict=True))
        keys |= {f"resources.{name}.on_hand": held, f"resources.{name}.items": None}
    keys["inventory"] = _inventory(lots, week.start)
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("resource")
    assumed = (*_assumed(week, table, forecast, counted, doubled), *told)
    carried = study.replace(keys)
    of_the_fit = {key: each for key, each in study.values.items() if key.startswith("epidemic.")}
    carried = dataclasses.replace(
        carried,
        fit=study.fit,
        values=of_the_fit | carried.values,
        on_order=on_order,
        on_the_road=on_the_road,
        owned_lots=owned_lots,
        notices=study.notices,
        sources=study.sources,
    )
    notices = (*(n for n in prepared.notices if getattr(n, "code", "") != "count-is-old"), *assumed)
    prepared = Prepared(carried, build_scenario(carried), prepared.calibration, notices)
    return prepared, Handover(week.start, table, assumed, books | {CARRIED: np.array(list(keys))})


def _worn_down(week: Week) -> tuple[dict[str, Any], list[Notice]]:
    """The keys that the last plan's orders, or the days, have used some of."""
    keys, told, values = {}, [], week.then.values
    if "budget.total" in values and week.is_unchanged("budget.total"):
        keys["budget.total"] = left = max(float(values["budget.total"]) - week.spent(), 0)
        text = (
            f"Earlier orders have left {left:,.0f} of the budget of "
            f"{week.study.values['budget.total']:,.0f}, and this plan keeps within that."
        )
        told.append(Notice("after-budget", text))
    elif "budget.total" in week.study.values:
        text = "budget.total has changed since the last plan, so it is taken as what is left today."
        told.append(Notice("after-budget", text))
    placed = []
    for name in week.names:
        if (key := f"resources.{name}.production_lead_days") in values and week.is_unchanged(key):
            keys[key] = max(float(values[key]) - week.days, 0)
        if (key := f"resources.{name}.purchase") in week.study.values and week.is_unchanged(key):
            keys[key] = 0
            placed += [name] * bool(week.study.values[key])
    if placed:
        text = f"The given purchase of {listing(placed)} was ordered then, and is not made again."
        told.append(Notice("after-purchase", text))
    return keys, told


def _stock_keys(week: Week, name: str, book: StockBook) -> dict[str, Any]:
    resource, prefix = week.study.spec.resources[name], f"resources.{name}"
    keys = {"on_hand": dict(zip(week.places, book.held.tolist(), strict=True)), "items": None}
    if "owned" not in resource.given or week.is_unchanged(f"{prefix}.owned"):
        keys["owned"] = dict(zip(week.places, book.owned.tolist(), strict=False))
    if "initial_stock" in resource.given:
        keys |= {"initial_stock": None, "purchase": 0}  # type: ignore[dict-item]
    if "on_hand" not in resource.given:  # Giving it would change these defaults.
        rule = resource.allocation
        sharing = {"weights": rule.weights, "surplus": rule.surplus}
        keys |= {f"allocation.{key}": v for key, v in sharing.items() if key not in rule.given}
        keys |= {} if "weights" in resource.given else {"weights": resource.weights}
    return {f"{prefix}.{key}": value for key, value in keys.items()}


def _due(study: Study, coming: list[Delivery]) -> pd.DataFrame:
    """As `in_transit` takes it. What comes after the horizon waits in the books.

    A load that `expires` within the horizon has that date, and its `share` of the day's arrivals.
    """
    places, dates = places_of(study), study.dates

    def row(each: Delivery) -> tuple:
        is_dated = each.source == Source.LOAD and each.expires < len(dates)
        expires = dates[0] + pd.Timedelta(days=np.floor(each.expires)) if is_dated else pd.NaT
        return dates[each.day], places[each.place], each.units, expires

    rows = [row(each) for each in coming if each.day < len(dates)]
    due = pd.DataFrame(rows, columns=[*_IN_TRANSIT, "expires"])
    return due.assign(share=due["units"] / due.groupby(_IN_TRANSIT[:2])["units"].transform("sum"))


def _owned_lots(week: Week, book: StockBook) -> pd.DataFrame:
    """A count may have found more or fewer of a lot, and its owners share the difference."""
    owners = pd.DataFrame(book.owners, week.places)
    found = pd.DataFrame([*book.shelves, *({d.expires: d.units} for d in book.coming)]).sum()
    owners *= found.reindex(owners.columns, fill_value=0) / owners.sum()
    owners.columns = week.start + pd.to_timedelta(np.minimum(owners.columns, _NEVER), "D")
    lots = owners.rename_axis(index="place", columns="expires").stack().dropna()
    return lots.groupby(["place", "expires"]).sum().rename("units").reset_index()


def _inventory(lots: Mapping[str, Mapping[str, Shelf]], start: pd.Timestamp) -> list[dict] | None:
    """Of the resources that have a lot which expires."""
    rows = [
        (name, place, units, start + pd.Timedelta(days=np.floor(last)) if last < _NEVER else pd.NaT)
        for name, shelves in lots.items()
        if any(min(shelf, default=np.inf) < np.inf for shelf in shelves.values())
        for place, shelf in shelves.items()
        for last, units in shelf.items()
    ]
    table = pd.DataFrame(rows, columns=["item", "place", "quantity", "expires"])
    return [{"file": table}] if rows else None


def _row(week: Week, name: str, book: StockBook, coming: list[Delivery]) -> dict[str, float]:
    before, on_the_road = week.opening(name), book.awaited(Source.LOAD)
    row = {
        "stock_then": before.held.sum() + before.awaited(Source.LOAD),
        "order_then": week.orders[name]["units"].sum(),
        "expected_use": np.nan if book.durable else week.supply[name]["demand"].sum(),
        **{part: book.totals[part] for part in ("arrived", "used", "unmet", "expired", "found")},
        "stock_now": book.held.sum() + on_the_road,
        "on_the_road": on_the_road,
        "on_order": max(sum(each.units for each in coming) - on_the_road, 0),
        "on_loan": np.maximum(book.owned - book.held[:-1], 0).sum(),
    }
    return {column: float(value) for column, value in row.items()}


def _assumed(
    week: Week,
    table: pd.DataFrame,
    forecast: list[str],
    counted: Mapping[str, list[str]],
    doubled: Mapping[str, float],
) -> Iterator[Notice]:
    since, until = f"{week.start:%Y-%m-%d}", f"{week.last.dates[week.days - 1]:%Y-%m-%d}"
    yield Notice(
        "after-carried-out",
        f"The plan of {since} is taken to have been carried out up to {until}: its orders were "
        "placed, its loads left and its production came.",
    )
    if whole := [name for name, places in counted.items() if len(places) == len(week.places)]:
        yield detail("after-counted", f"The stock of {listing(whole)} has been counted since.")
    for places in dict.fromkeys(tuple(p) for name, p in counted.items() if name not in whole):
        names = [name for name, each in counted.items() if tuple(each) == places]
        where = f", but for {listing(places)}, where it has been counted since" * bool(places)
        yield Notice(
            "after-worked-out",
            f"The stock of {listing(names)} is what that plan held, less what has been used or has "
            f"expired{where}. A new count in the study would replace it.",
        )
    if forecast:
        source = "fit" if week.study.fit is not None else "forecast that covers them"
        text = f"On days without a report, the use of {listing(forecast)} is that of the latest"
        yield detail("after-use-forecast", f"{text} {source}.")
    if len(unmet := table.loc[table["unmet"] >= 0.5, "unmet"]):
        some = listing(f"{units:,.0f} {name}" for name, units in unmet.items())
        text = f"By these figures, some places ran out since {since}, and went without {some}."
        yield caveat("after-ran-out", f"{text} If they did not, count their stock.")
    if twice := [f"{units:,.0f} {name}" for name, units in doubled.items() if units]:
        text = f"New rows of in_transit list {listing(twice)}. They are taken to be among the last"
        yield Notice("after-listed", f"{text} plan's orders and loads, and count once.")
    resources = week.study.spec.resources
    if terms := [n for n, r in resources.items() if r.reorder and r.reorder.given - {"every_days"}]:
        yield Notice(
            "after-todays-terms",
            f"Today's order of {listing(terms)} is at purchase_cost and purchase_lead_days. If it "
            "can now be had only on the terms of a later order, set those two keys to them.",
        )
    if new := [name for name in week.study.spec.resources if name not in week.names]:
        text = f"The last plan had no {listing(new)}, so the study's own stock stands."
        yield detail("after-new-resource", text)
