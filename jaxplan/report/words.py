"""Numbers, dates and names as a reader would say them."""

import datetime
import math
import re
from collections.abc import Sequence

from jaxplan.study.study import Study

_SCALES = ((1e12, "tn"), (1e9, "bn"), (1e6, "M"), (1e3, "k"))
# A date that stands alone, and is not part of a file's name.
_ISO_DATE = re.compile(r"(?<![\w./-])\d{4}-\d\d-\d\d(?![\w-]|\.\w)")

FIELDS = {
    "initial_stock": "stockpile",
    "cost": "model's cost",
    "allocation_cost": "allocation penalty",
    "shortage": "unmet demand",
    "peak_shortage": "worst day's shortage",
    "unit_worth": "worth of one more unit",
    "risk_cost": "model's cost over futures",
    "mean_shortage": "mean unmet demand",
}
SERIES = {
    "icu": "in intensive care",
    "hospital": "in hospital",
    "ward": "on wards",
    "ventilated": "on ventilators",
    "admissions": "admissions",
    "new_cases": "new cases",
    "new_deaths": "deaths",
}


def whole(value: float) -> str:
    return f"{round(value):,}"


def amount(value: float) -> str:
    """Whole where that gives three digits, and otherwise three digits."""
    return whole(value) if abs(value) >= 100 else f"{value + 0.0:.3g}"


def brief(value: float, above: float = 1e6) -> str:
    """An amount that fits a narrow column: `12.3M` from `above` upwards, and a dash for NaN."""
    if math.isnan(value):
        return "–"
    rounded = float(f"{value:.3g}")
    if abs(rounded) >= 1e15:
        return f"{value:.3g}"
    for scale, suffix in _SCALES:
        if abs(rounded) >= max(scale, above):
            return f"{rounded / scale:g}{suffix}"
    return amount(value)


def units(value: float) -> str:
    """A brief number of things or people, in which a speck of rounding is 0."""
    return brief(round(value, 2))


def percent(share: float) -> str:
    if math.isnan(share):
        return "–"
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{share:.{1 if 0 < share < 0.0995 else 0}%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def capital(text: str) -> str:
    """Unlike `str.capitalize`, this leaves `ICU` alone."""
    return text[:1].upper() + text[1:]


def clipped(text: str, most: int) -> str:
    """One line of a figure. Names often differ only at the end, so the middle goes."""
    text = " ".join(text.split())
    tail = most // 3
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def day(date: datetime.date) -> str:
    return f"{date.day}\N{NO-BREAK SPACE}{date:%b}\N{NO-BREAK SPACE}{date.year}"


def with_spoken_dates(text: str) -> str:
    """A sentence that was written for the terminal, with `1 Mar 2020` for its ISO dates."""

    def spoken(match: re.Match[str]) -> str:
        try:
            return day(datetime.date.fromisoformat(match[0]))
        except ValueError:
            return match[0]

    return _ISO_DATE.sub(spoken, text)


def summed_unit(kind: str) -> str:
    """What demand is counted in once it is added up over days."""
    return "unit-days" if kind == "durable" else "units"


def output_unit(study: Study, output: str) -> str:
    """A model's cost is in points, so that nobody takes it for money."""
    name, _, field = output.rpartition(".")
    if field in ("shortage", "mean_shortage"):
        return summed_unit(study.spec.resources[name].kind)
    return "units" if field in ("initial_stock", "peak_shortage") else "points"
