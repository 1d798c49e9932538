"""The days between two plans: what was used, counted, ordered and sent, by resource and place."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxplan.analysis.fit.reports import completed
from jaxplan.analysis.plan.roads import transport_of
from jaxplan.analysis.plan.stock_book import Delivery, Load, Shelf, Source, StockBook
from jaxplan.analysis.prepare import Prepared, integrated, prepare
from jaxplan.analysis.reported_need import everyday_need, patients_need, reported_patients
from jaxplan.analysis.steps import with_horizon
from jaxplan.keys import CENTRE, ResourceKeys, keys_of
from jaxplan.pipeline.needs import needs_of
from jaxplan.pipeline.products import PRODUCT, for_each
from jaxplan.programs import stored
from jaxplan.results.digests import digest
from jaxplan.results.stored_plan import CARRIED, StoredPlan
from jaxplan.scenario import Scenario
from jaxplan.screening.findings import Action
from jaxplan.study.buying import price_of
from jaxplan.study.sections.resource import WEEKDAYS
from jaxplan.study.study import Study
from jaxplan.tables.file import File
from jaxplan.transport.network import WEEK


def shared_resources(study: Study, then: Study) -> list[str]:
    return [name for name in study.spec.resources if name in then.spec.resources]


class _Counts(NamedTuple):
    """How a study gives a resource's stock at each place, so that a new count can be told.

    Attributes:
        date: of the latest count, if the file has dates.
        listing: a digest of all that the place's file lists, if there is one.
        typed: the stock, if the study gives another than such a file does.
        is_listed: whether such a file lists the resource anywhere.
    """

    date: np.ndarray
    listing: np.ndarray
    typed: np.ndarray
    is_listed: np.ndarray


def counts_of(study: Study) -> dict[str, _Counts]:
    places, stock, found = places_of(study), study.stock, {}
    own_file = [n for n, each in study.spec.resources.items() if isinstance(each.on_hand, File)]

    def of_file(rows: pd.DataFrame) -> tuple[pd.Series, np.ndarray]:
        listed = {p: digest(r[["item", "expires", "units"]]) for p, r in rows.groupby("place")}
        dates = rows.groupby("place")["counted"].max().reindex(places)
        return dates, np.array([listed.get(place, "") for place in places])

    inventories, by_resource = of_file(stock[~stock["resource"].isin(own_file)]), _rows(study)
    for name in study.spec.resources:
        rows = by_resource.get(name, stock[:0])
        latest, listed = of_file(rows) if name in own_file else inventories
        dates = rows.groupby("place")["counted"].max().reindex(places).fillna(latest)
        counted = rows[~rows["expired"]].groupby("place")["units"].sum().reindex(places).fillna(0)
        typed = np.where(
            np.isclose(held := held_at_start(study, name), counted, 1e-9, 0), np.nan, held
        )
        if f"resources.{name}.initial_stock" in study.values:  # It is the stock of all places.
            typed[:] = held[-1]
        found[name] = _Counts(
            dates.to_numpy("datetime64[D]"), listed, typed, np.array(len(rows) > 0)
        )
    return found


def places_of(study: Study) -> list[str]:
    return [*study.regions, CENTRE]


def _rows(study: Study) -> dict[str, pd.DataFrame]:
    return dict(iter(study.stock.groupby("resource")))


def held_at_start(study: Study, name: str) -> np.ndarray:
    given = study.values.get(f"resources.{name}.initial_stock", np.zeros(()))
    on_hand = study.values.get(f"resources.{name}.on_hand", given)
    return keys_of(ResourceKeys)["on_hand"].spread(on_hand, len(study.regions))


def shelves_of(study: Study, name: str, shift: int = 0) -> list[Shelf]:
    """Each place's opening stock, where the horizon starts on day `shift`."""
    if name not in study.lots:
        return [{np.inf: units} if units else {} for units in held_at_start(study, name).tolist()]
    shelves: list[Shelf] = [{} for _ in places_of(study)]
    for place, expires, units in zip(*(each.tolist() for each in study.lots[name]), strict=True):
        shelves[place][expires + shift] = shelves[place].get(expires + shift, 0) + units
    return shelves


class Week:
    """The days between two plans. Places are in the order of the last one."""

    def __init__(self, prepared: Prepared, last: StoredPlan) -> None:
        assert last.study is not None
        self.prepared, self.study, self.last, self.then = prepared, prepared.study, last, last.study
        self.start, self.today = last.dates[0], self.study.dates[0]
        self.days = (self.today - self.start).days
        self.names, self.places = shared_resources(self.study, self.then), places_of(self.then)
        self.order = pd.Index(places_of(self.study)).get_indexer(self.places)
        self.counts, self.rows = counts_of(self.study), _rows(self.study)
        self.loads, self.orders, self.supply = (
            self._passed(last.table(name)) for name in ("shipments", "orders", "supply")
        )

    def _passed(self, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """By resource, the rows before today, with days for their dates."""
        table = table[table["date"] < self.today]
        dates = {"day": table["date"], "arrives": table.get("arrives", table["date"])}
        table = table.assign(**{name: (each - self.start).dt.days for name, each in dates.items()})
        return dict.fromkeys(self.names, table[:0]) | dict(iter(table.groupby("resource")))

    def is_unchanged(self, key: str) -> bool:
        """Whether the study has this key as it had it then."""
        books, now = self.last.arrays, self.study.values.get(key)
        then = books.get(f"written {key}") if CARRIED in books else self.then.values.get(key)
        if now is None or then is None:
            return now is then
        return bool(np.all(then == (now[self.order[:-1]] if now.ndim else now)))

    def use(self) -> tuple[dict[str, np.ndarray], list[str]]:
        """Each single-use resource's demand, and those for which some of it is a forecast."""
        names = [n for n in self.names if self.study.spec.resources[n].kind == "single-use"]
        use = dict.fromkeys(names, np.full((self.days, len(self.then.regions)), np.nan))
        use |= self._reported_use([n for n in names if n not in self.study.demand])
        if unknown := [name for name, grid in use.items() if np.isnan(grid).any()]:
            central = for_each(_central_demand, self._hindsight())
            for name in unknown:
                use[name] = np.where(np.isnan(use[name]), central[name][: self.days], use[name])
        resources = self.then.spec.resources
        return use, [n for n in unknown if resources[n].demand or resources[n].uses_patients]

    def _reported_use(self, names: list[str]) -> dict[str, np.ndarray]:
        """NaN where a report is missing or faulty."""
        study, calibration = self.study, self.prepared.calibration
        if study.counts is None or not names:
            return {}
        counts, _ = completed(study.counts)
        values = {signal: grid.copy() for signal, grid in counts.values.items()}
        for fault in () if calibration is None else calibration.faults.itertuples():
            days = (counts.dates >= max(fault.first, self.start)) & (counts.dates <= fault.last)
            if fault.signal in values and fault.action != Action.KEPT:
                values[fault.signal][days, counts.regions.index(fault.region)] = np.nan
        patients = reported_patients(study, dataclasses.replace(counts, values=values))
        patients, use = patients.completed(study.fit, self.prepared.scenario), {}
        for name in names:
            need = pd.DataFrame(patients_need(study, name, patients), counts.dates)
            need = need.reindex(self.last.dates[: self.days]).to_numpy()[:, self.order[:-1]]
            use[name] = need + everyday_need(self.then, name)[: self.days]
        return use

    def _hindsight(self) -> Scenario:
        """The last plan's central forecast, made again with today's fit and forecasts."""
        then, fit = self.then.replace({"uncertainty": None}), self.study.fit
        if fit is not None and then.fit is not None:
            # The fit holds what really happened, so a change would act twice.
            then = then.replace({"epidemic.changes": None})._with_fit(fit)
        return integrated(prepare(with_horizon(then, then.dates, self.study)).scenario)[0]

    def book(self, name: str, use: np.ndarray | None) -> tuple[StockBook, list[str]]:
        """The resource's stock this morning, and the places that have counted theirs."""
        book, counts = self.opening(name), self._new_counts(name)
        loads, place = self.loads[name], pd.Index(self.places).get_indexer
        ends = place(loads["source"]).tolist(), place(loads["destination"]).tolist()
        by_day: dict[int, list[Load]] = {}
        for day, *load in zip(loads["day"], *ends, loads["units"], loads["arrives"], strict=True):
            serves = load[-1] + self._wait(name, day)
            by_day.setdefault(day, []).append(Load._make([*load, serves]))
        for day in range(-1, self.days):
            if day >= 0:
                book.receive(day)
                book.send(day, by_day.get(day, ()))
                if use is not None:
                    book.use(use[day], at_once=not self._had_roads(name))
                book.expire(day)
            for at, (counted, shelf) in counts.items():
                if counted == day:
                    book.count(at, shelf)
        return book, [self.places[at] for at in counts]

    def _wait(self, name: str, day: int) -> int:
        """The days between that one and the resource's next shipping day."""
        days, weekday = transport_of(self.then, name).days, self.start.day_of_week + day + 1
        return next(wait for wait in range(WEEK) if WEEKDAYS[(weekday + wait) % WEEK] in days)

    def _had_roads(self, name: str) -> bool:
        return "transport" in (self.last.record or {})["study"]["resources"][name]

    def opening(self, name: str) -> StockBook:
        """With all that was on its way, or was ordered or produced before today."""
        then, centre = self.then, len(self.then.regions)

        def value(field: str, default: Any) -> Any:
            return then.values.get(f"resources.{name}.{field}", default)

        life, days = float(value("shelf_life_days", np.inf)), np.arange(self.days)
        made = np.broadcast_to(value("production", 0), len(then.dates))[: self.days]
        made = made * np.clip(days + 1 - value("production_lead_days", 0), 0, 1)
        orders = self.orders[name]
        new = [*zip(days, made, strict=True), *zip(orders["arrives"], orders["units"], strict=True)]
        coming = [
            Delivery(d, centre, units, d + life - 1, Source.ORDER) for d, units in new if units
        ]
        if (rows := self.last.arrays.get(f"coming {name}")) is None:
            coming += _listed(then, name)
        else:
            coming += [Delivery(int(d), int(p), u, e, Source(s)) for d, p, u, e, s in rows.tolist()]
        owned = np.zeros(centre) + value("owned", held_at_start(then, name)[:-1])
        durable = self.last.kinds[name] == "durable"
        owners = self._owners(name) if durable else []
        return StockBook(shelves_of(then, name), owned, coming, durable, owners)

    def _owners(self, name: str) -> list[Shelf]:
        """Until something is lent, each place owns the lots that it holds."""
        if (lots := self.then.owned_lots.get(name)) is None:
            held = shelves_of(self.then, name)
            return [{last: n for last, n in shelf.items() if last < np.inf} for shelf in held]
        owners: dict[str, Shelf] = {place: {} for place in self.places}
        for place, expires, units in lots.itertuples(index=False):
            owners[place][(expires - self.start).days] = units
        return list(owners.values())

    def _new_counts(self, name: str) -> dict[int, tuple[int, Shelf]]:
        """By place, the day at whose end its stock was counted, and its lots."""
        now = self.counts[name]
        date, listed, typed = (part[self.order] for part in now[:3])
        if f"count date {name}" in self.last.arrays:
            then = _Counts(*(self.last.arrays[f"count {part} {name}"] for part in _Counts._fields))
            retyped = ~np.isclose(typed, then.typed, 1e-9, 0, equal_nan=True)
            later = ~(date <= then.date) & (date >= self.start - pd.Timedelta(days=1))
            relisted = np.where(np.isnat(date), listed != then.listing, later)
            relisted &= (now.is_listed | then.is_listed) & np.isnan(typed)
        else:
            retyped = held_at_start(self.study, name)[self.order] != held_at_start(self.then, name)
            relisted = np.zeros_like(retyped)
        today, counts = shelves_of(self.study, name, self.days), {}
        for at in np.flatnonzero(retyped | relisted).tolist():
            counts[at] = self.days - 1, today[self.order[at]]
            if relisted[at] and date[at] < self.today.to_datetime64():
                rows = self.rows.get(name, self.study.stock[:0])
                rows = rows[(rows["place"] == self.places[at]) & ~(rows["expires"] <= date[at])]
                expires = (rows["expires"] - self.start).dt.days.astype(float).fillna(np.inf)
                day = (pd.Timestamp(date[at]) - self.start).days
                counts[at] = day, rows["units"].groupby(expires).sum().to_dict()
        return counts

    def coming(self, name: str, book: StockBook) -> tuple[list[Delivery], float]:
        """What is yet to arrive, by the days and places of today's plan.

        The study's `in_transit` may have come to list what the last plan ordered or sent. So rows
        that are new to it count towards that, and their units are given too.
        """
        moved = [
            each._replace(
                day=each.day - self.days,
                place=int(self.order[each.place]),
                expires=each.expires - self.days,
            )
            for each in sorted(book.coming)
        ]
        found, new, doubled = _listed(self.study, name), np.zeros(len(self.places)), 0.0
        for each in found:
            new[each.place] += each.units * (each.day + self.days < len(self.last.dates))
        for each in moved:
            new[each.place] -= each.units * (each.source == Source.LISTED)
        for each in (each for each in moved if each.source != Source.LISTED):
            part = min(max(new[each.place], 0), each.units)
            new[each.place], doubled = new[each.place] - part, doubled + part
            found += [each._replace(units=each.units - part)] * bool(part < each.units)
        return found, doubled

    def spent(self) -> float:
        """On the orders before today, for every resource of the last plan."""
        total, values = 0.0, self.then.values
        for name, orders in self.orders.items():
            price, unit = price_of(values, name), values[f"resources.{name}.cost_unit"]
            later = values.get(f"resources.{name}.reorder.cost", price * unit) / unit
            prices = np.append(price, np.broadcast_to(later, len(self.last.dates))[1:])
            total += float(orders["units"].to_numpy() @ prices[orders["day"]])
        return total


@stored
def _central_demand(scenario: Scenario) -> Any:
    return needs_of(scenario, PRODUCT).central.demand


def _listed(study: Study, name: str) -> list[Delivery]:
    """The study's own `in_transit`."""
    if name not in study.roads:
        return []
    arrivals = study.roads[name].arrivals
    life = float(study.values.get(f"resources.{name}.shelf_life_days", np.inf))
    return [
        Delivery(day, place, float(arrivals[day, place]), day + life - 1, Source.LISTED)
        for day, place in np.argwhere(arrivals).tolist()
    ]
