"""What a page rests on: the study's values, its sources, its notices and the model's limits."""

from collections.abc import Iterator, Sequence
from urllib.parse import urlsplit

import numpy as np

from jaxplan.keys import FITTED_KEYS
from jaxplan.report.drivers import key_words
from jaxplan.report.page import Block, Points, Section, Table
from jaxplan.report.words import capital, counted, day, joined, percent
from jaxplan.study.lookup import describe
from jaxplan.study.study import Study

_MOST_LISTED = 4
_SUPPLY_LIMITS = (
    "Transport is instant and free: a unit can be anywhere on the day that it is needed.",
    "Production is not priced, and runs to the end of the horizon. Idle stock is charged, so a "
    "longer horizon lowers the stockpile of a durable resource.",
    "The model's cost adds penalties to money. They grow with the square of a shortage or a "
    "surplus, and are weighted by day and by region. They are judgements, and not prices.",
    "A shortage does not feed back into the epidemic: it causes no deaths in the model.",
)
EPIDEMIC_LIMIT = "The epidemic has no travel between regions, no waning of immunity and no ages."
_WEIGHTS = {
    "demand": "by demand",
    "equal": "equal",
    "remaining-demand": "by remaining demand",
    "population": "by population",
    "equal-fill": "the same share of need everywhere",
}


def title(study: Study) -> str:
    return study.spec.title or places(study.regions)


def places(regions: Sequence[str]) -> str:
    return joined(regions) if len(regions) <= 3 else counted(len(regions), "region")


def scope(study: Study) -> str:
    first, last = study.dates[[0, -1]]
    parts = [day(first) if first == last else f"{day(first)} to {day(last)}"]
    parts += [counted(len(study.regions), "region")]
    parts += [] if study.fit is None else [f"data to {day(study.fit.last_date)}"]
    return " · ".join(parts)


def sections(study: Study, notices: Sequence[str], varied: Sequence[str] = ()) -> list[Section]:
    limits = [*_SUPPLY_LIMITS, *[EPIDEMIC_LIMIT] * study.spec.has_epidemic]
    notes = [Points("Notices", notices), Points("Sources", list(_sources(study)))]
    return [
        Section("Assumptions", list(_tables(study, varied))),
        Section("Notices and limits", [*notes, Points("What the model leaves out", limits)]),
    ]


def _sources(study: Study) -> Iterator[str]:
    for source in study.sources:
        if source.startswith("https://"):
            # A page is passed on, and an address may hold a password or a token.
            address = urlsplit(source)
            source = f"https://{address.netloc.rpartition('@')[2]}{address.path}"
        yield source
    if study.fit is not None and study.fit.credit:
        yield study.fit.credit
    if not study.sources:
        yield "No file was read: every value came with the study."


def _tables(study: Study, varied: Sequence[str]) -> Iterator[Block]:
    def rows(prefix: str) -> list[tuple[str, str]]:
        keys = [key for key in study.values if key.startswith(prefix)]
        return [
            (capital(key_words(study, key)), "varied" if key in varied else _value(study, key))
            for key in keys
        ]

    columns = ("Assumption", "Value")
    for name, spec in study.spec.resources.items():
        named = {"Weight of days": spec.weights, "Allocation weight": spec.allocation.weights}
        rules = [(words, _WEIGHTS[rule]) for words, rule in named.items() if isinstance(rule, str)]
        kept = spec.allocation.surplus == "keep"
        rules += [("Spare units", "kept at the centre" if kept else "sent to the regions")]
        note = (
            "Production is in units a day. Costs are for one cost unit: holding for a day, and "
            "shortage and surplus on the square of the gap."
        )
        yield Table(f"{name} ({spec.kind})", columns, rows(f"resources.{name}.") + rules, note, 2)
    if study.spec.has_epidemic:
        note = "The fit adjusts transmission and severity by region and week, from these values."
        shown = rows("regions") + rows("epidemic.")
        yield Table("The epidemic", columns, shown, "" if study.fit is None else note, 2)
    if (uncertainty := study.spec.uncertainty) is not None:
        drawn = [("Draws from the fit", f"{uncertainty.draws:,}"), ("Seed", str(uncertainty.seed))]
        drawn = drawn if study.fit is not None else []
        drawn += [
            (f"Draws of {name}", f"{len(own.draws):,}")
            for name, own in study.demand.items()
            if own.draws is not None
        ]
        yield Table("Uncertainty", columns, rows("uncertainty.") + drawn, labels=2)


def _value(study: Study, key: str) -> str:
    if study.fit is not None and key in FITTED_KEYS:
        return "fitted"
    values, axes = study.values[key], describe(study, key).axes

    def say(value: float) -> str:
        if key.endswith("_share"):
            return f"{100 * value:.4g}%" if value else percent(0)
        number = f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:,.6g}"
        return f"{number} days" if key.endswith("_days") else number

    if not np.ptp(values):
        return say(values.flat[0])
    by = axes[-values.ndim :]
    if by == ("regions",) and len(values) <= _MOST_LISTED:
        return "; ".join(f"{r} {say(v)}" for r, v in zip(study.regions, values, strict=True))
    total = f", and {say(values.sum())} in all" if key == "regions" else ""
    return f"{say(values.min())} to {say(values.max())} by {joined([a[:-1] for a in by])}{total}"
