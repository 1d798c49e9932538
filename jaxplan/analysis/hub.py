"""A backtest's forecasts as a hub takes them: one file a round, in the hub's own terms."""

from collections.abc import Sequence

import pandas as pd

from jaxplan.calibration.observation import WEEK
from jaxplan.errors import InputError
from jaxplan.names import listing, quote

_COLUMNS = ["reference_date", "location", "horizon", "target", "target_end_date"]
_COLUMNS += ["output_type", "output_type_id", "value"]
_SATURDAY = 5


def hub_target(hub: str, targets: Sequence[str]) -> tuple[str, str]:
    """Our target and the hub's name, from `TARGET=NAME`. One target needs only `NAME`."""
    target, _, name = (part.strip() for part in hub.rpartition("="))
    if not target and len(targets) == 1:
        target = targets[0]
    if target not in targets or not name:
        cause = f"{quote(hub)} does not give a hub's name to one of {listing(targets)}"
        raise InputError("hub", cause, f'Write it as "{targets[0]}=the name at the hub".')
    return target, name


def rounds_of(forecasts: pd.DataFrame, target: str, name: str) -> dict[str, pd.DataFrame]:
    """By file name. A round is dated a week after its data, and calls that week horizon 0."""
    rows = forecasts[forecasts["target"] == target]
    rows = rows.assign(
        reference_date=rows["reference_date"] + pd.Timedelta(days=WEEK),
        horizon=rows["horizon"] - 1,
        target=name,
    )
    return {
        f"{date:%Y-%m-%d}-jaxplan-seird.csv": table[_COLUMNS].reset_index(drop=True)
        for date, table in rows.groupby("reference_date")
    }


def hub_notices(origins: pd.DatetimeIndex) -> list[str]:
    if (origins.day_of_week == _SATURDAY).all():
        return []
    return ["The CDC's hubs date their rounds on Saturdays, and not all these origins are one."]
