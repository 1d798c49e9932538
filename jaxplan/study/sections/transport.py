"""`[resources.NAME.transport]`: how long shipments take, where they may go and when they leave."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from jaxplan.fields import Refusal, Section, as_list, number
from jaxplan.keys import LARGEST
from jaxplan.limits import DAYS
from jaxplan.names import fold, quote
from jaxplan.tables.file import File

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_IN_FULL = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def as_lead(value: Any) -> int:
    if not number(value).is_integer() or not 0 <= value <= DAYS.most:
        remedy = f"Give whole days, from 0 to {DAYS.most:,}. Round a part of a day up."
        raise Refusal(f"{value:.12g} is not a lead time", remedy)
    return int(value)


def as_amount(value: Any) -> float:
    if not 0 <= number(value) <= LARGEST:
        raise Refusal(f"{value:.12g} is out of range", f"Give a number from 0 to {LARGEST:g}.")
    return float(value)


def _horizon_days(value: Any) -> int:
    if not number(value).is_integer() or value < 1:
        raise Refusal(f"{value:.12g} is not a number of days", "Give a whole number, 1 or more.")
    return int(min(value, DAYS.most))


def _weekdays(value: Any) -> tuple[str, ...]:
    remedy = 'List the days on which shipments leave, such as ["Mon", "Thu"].'
    found: set[str] = set()
    for written in as_list(value):
        text = fold(str(written))
        days = [day for day, full in zip(WEEKDAYS, _IN_FULL, strict=True) if full.startswith(text)]
        if text != "all" and (len(text) < 3 or not days):
            raise Refusal(f"{quote(written)} is not a weekday", remedy)
        found.update(days or WEEKDAYS)
    if not found:
        raise Refusal("no shipment could ever leave", remedy)
    return tuple(day for day in WEEKDAYS if day in found)


class Transport(Section):
    lead_days: Annotated[int, BeforeValidator(as_lead)] = 0
    cost: Annotated[float, BeforeValidator(as_amount)] = 0.0
    routes: File | None = None
    days: Annotated[tuple[str, ...], BeforeValidator(_weekdays)] = WEEKDAYS
    in_transit: File | None = None
    horizon_days: Annotated[int, BeforeValidator(_horizon_days)] = 56
    least_gain: Annotated[float, BeforeValidator(as_amount)] = 0.05
