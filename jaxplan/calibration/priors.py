"""What the fit expects before it sees a region's counts, and what regions learn from each other.

Nothing here depends on the calendar. Sizes are of logarithms, and changes are by the week.
"""

import numpy as np
from jaxtyping import Bool, Float

from jaxplan.calibration.observation import Paths
from jaxplan.calibration.reports import READ_SERIES, Readings
from jaxplan.calibration.signals import SERIES

FACTORS = Paths._fields[1:]
#: Weeks that the model runs before the first report, for the hospitals to fill.
LEAD_IN = 4

# In the order of `Paths`. The first entry of OPENING is for the level of infection.
STEP = np.array([0.18, 0.07, 0.1, 0.04, 0.22, 0.04, 0.04])
EARLY_STEP = np.array([0.3, 0.1, 0.15, 0.25, 0.22, 0.1, 0.05])
OPENING = np.array([10.0, 1.0, 0.5, 0.5, 0.7, 0.5, 0.5])
KEEP = np.array([0.9, 0.995, 0.99, 0.93, 0.99, 0.99, 0.99])
EARLY_WEEKS = 4.0
ASCERTAINMENT = -0.5

_EVERY_CASE, _VENTILATED = 20.0, np.log(0.9)
_OUTBREAK = 1e-5

Flags = Bool[np.ndarray, "regions ... series"]
Factors = Float[np.ndarray, "regions weeks factors"]


def series_seen(readings: Readings) -> Bool[np.ndarray, "regions weeks series"]:
    """A series that has never been above zero says nothing of severity, and counts as unseen."""
    belongs = READ_SERIES[:, None] == np.arange(len(SERIES))
    read = readings.weights.any(axis=-1) @ belongs
    return read & ((readings.values > 0) @ belongs).any(axis=1, keepdims=True)


def identified(seen: Flags) -> Bool[np.ndarray, "regions ... factors"]:
    """The factors that these series decide. The first series is spent on transmission."""
    cases, deaths, admissions, hospital, ward, icu, ventilated = np.moveaxis(seen, -1, 0)
    beds, intensive = hospital | ward, icu | (hospital & ward)
    care = beds | admissions | icu | ventilated
    severity = cases & (care | deaths)
    criticality = (beds | admissions) & (intensive | ventilated)
    flags = [
        severity,
        criticality,
        severity,
        deaths & care,
        admissions & beds,
        ventilated & intensive,
    ]
    return np.stack(flags, axis=-1)


def first_centre(free: Bool[np.ndarray, "regions factors"], weeks: int) -> Factors:
    """The study's own values. With no means to tell, every infection is taken to be reported."""
    centre = np.zeros((len(free), weeks, len(FACTORS)))
    ascertainment = FACTORS.index("ascertainment")
    centre[..., ascertainment] = ASCERTAINMENT if free[:, ascertainment].any() else _EVERY_CASE
    centre[..., FACTORS.index("ventilation")] = _VENTILATED
    return centre


def pooled_centre(
    centre: Factors,
    departures: Factors,
    informed: Bool[np.ndarray, "regions weeks factors"],
    free: Bool[np.ndarray, "regions factors"],
) -> Factors:
    """Move each region's centre by the mean departure of the others, week by week.

    Changes are pooled and not levels, so that a region that starts to report moves nothing. A
    region with evidence of its own counts the study's value as one more of the others.
    """
    changes = np.diff(departures, axis=1, prepend=departures[:, :1]) * informed
    others = np.maximum(informed.sum(axis=0) - informed + free[:, None], 1)
    drift = np.cumsum((changes.sum(axis=0) - changes) / others, axis=1)

    shared = np.cumsum(changes.sum(axis=0) / np.maximum(informed.sum(axis=0), 1), axis=0)
    weeks = np.maximum(informed.sum(axis=1), 1)
    levels, known = np.sum(departures * informed, axis=1) / weeks, informed.any(axis=1)
    levels -= np.sum(shared * informed, axis=1) / weeks
    level = (levels.sum(axis=0) - levels) / np.maximum(known.sum(axis=0) - known + free, 1)
    # Counts barely tell how many infections go unreported, so that prior has to stay put.
    moved = ~free | (np.array(FACTORS) != "ascertainment")
    return centre + moved[:, None] * (drift + level[:, None])


def step_scales(
    readings: Readings, population: Float[np.ndarray, " regions"], opening: int
) -> Float[np.ndarray, "regions weeks controls"]:
    """Behaviour and testing change fastest in the first weeks of a region's outbreak."""
    begun = np.cumsum(readings.values.max(axis=-1), axis=1) > _OUTBREAK * population[:, None]
    early = np.exp(-np.cumsum(begun, axis=1) / EARLY_WEEKS)
    scales = STEP + early[..., None] * (EARLY_STEP - STEP)
    scales[:, : opening + 1] = OPENING
    scales[:, opening + 1, 0] = 1.0  # The study's r0 is only where transmission sets out from.
    return scales
