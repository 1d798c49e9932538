"""What risk remains with the order."""

from collections.abc import Iterator

from jaxplan.report.decision import HALF_UNIT, Decision
from jaxplan.report.words import about, capital, counted, day_in, percent, stated


def forecast_of(each: Decision, preposition: str) -> str:
    """The one future that the daily tables follow, by a name that is true of it."""
    study = each.study
    if study.variants is not None:
        return f"{preposition} the mean of the scenarios"
    if each.has_futures or (study.fit is not None and each.name not in study.demand):
        return f"{preposition} the central forecast"
    forecast = each.name in study.demand or study.spec.resources[each.name].uses_patients
    return f"{preposition} this forecast" if forecast else "at this rate of use"


def risk(each: Decision) -> Iterator[str]:
    if not each.daily["demand"].any():
        yield "There is no demand."
        return
    if each.has_futures:
        yield from _over_futures(each)
    if each.unmet_share and each.lacking.named.empty:
        unmet = each.daily["unmet"]
        days = int((unmet >= HALF_UNIT).sum())
        worst = (
            f", on {counted(days, 'day')}. At worst {about(each.row.peak_shortage)} are lacking, "
            f"on {day_in(each.study, unmet.index[unmet >= unmet.max() * (1 - 1e-9)][0])}"
        )
        yield (
            f"{capital(forecast_of(each, 'on'))}, {percent(each.unmet_share)} of demand goes "
            f"unmet{worst if days else ''}."
        )
    elif not each.has_futures and not each.lost_on_road:
        yield f"{capital(forecast_of(each, 'on'))}, demand is met on every day."
    if each.lost_on_road:
        share = percent(each.lost_on_road / each.daily["demand"].sum())
        more = each.has_futures or each.unmet_share
        yield f"Time on the road leaves {share} {'more ' if more else 'of demand '}unmet."


def _over_futures(each: Decision) -> Iterator[str]:
    chance, level = each.risk.shortage_chance, each.value("service_level")
    if not chance:
        yield f"The stock is enough in each of the {counted(int(each.row.futures), 'future')}."
        return
    missed = level is not None and chance > 1 - level + 1e-9
    against = f", where the target allows {stated(1 - level)}" if missed and level else ""
    yield (
        f"The chance of a shortage on some day is {percent(chance)}{against}. Shortages come to "
        f"{percent(each.risk.unmet_share)} of expected demand."
    )
