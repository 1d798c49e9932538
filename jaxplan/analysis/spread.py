"""How fast a forecast's epidemic spreads."""

import pandas as pd


def reproduction(forecast: pd.DataFrame) -> pd.Series:
    """R by date over all regions, each counted by its infected."""
    weights = (forecast["exposed"] + forecast["mild"]).clip(lower=1e-30)
    dates = forecast["date"]
    return (forecast["rt"] * weights).groupby(dates).sum() / weights.groupby(dates).sum()
