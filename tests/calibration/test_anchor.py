import numpy as np
import pytest

from jaxplan.calibration.estimate import People
from jaxplan.calibration.fit.present import MOST_ANCHOR, anchor_of, wavers
from jaxplan.calibration.signals import SERIES


@pytest.mark.parametrize(
    ("last", "ward", "icu"),
    [
        ({"ward": 439, "icu": 89}, 1.1, 0.9),
        ({"hospital": 528, "icu": 89}, 1.1, 0.9),
        ({"icu": 89}, 0.9, 0.9),
        ({}, 1, 1),
        ({"icu": 0}, 1, 1),
        ({"ward": 4390, "icu": 89}, 0.9, 0.9),
        # The ward is not inferred from an ICU count that is itself a slip.
        ({"hospital": 498, "icu": 0}, 1, 1),
        ({"hospital": 52, "icu": 89}, 0.9, 0.9),
    ],
)
def test_the_anchor_follows_the_last_report_and_drops_a_slip(last, ward, icu):
    fitted = People(*np.array([[1e6], [900], [900], [399], [99]]))
    reports = np.array([last.get(series, np.nan) for series in SERIES])[:, None, None]
    np.testing.assert_allclose(np.exp(anchor_of(fitted, reports)), [[ward, icu]])


def test_the_anchor_wavers_only_where_a_report_is_about_to_be_dropped():
    fitted = People(*np.full((5, 3), 999.0))
    reports = np.full((len(SERIES), 14, 3), np.nan)
    reports[SERIES.index("icu"), -1] = 1000 * np.exp([0.3, MOST_ANCHOR + 0.002, 0.4]) - 1
    assert wavers(fitted, reports, fitted).tolist() == [False, True, False]


def test_a_report_far_from_the_fit_stands_if_the_days_before_bear_it_out():
    """The fit has 1,000 in each ICU. One has long reported 600, and one slipped on the last day."""
    fitted = People(*np.full((5, 2), 1000.0))
    reports = np.full((len(SERIES), 7, 2), np.nan)
    reports[SERIES.index("icu")] = [620, 1000]
    reports[SERIES.index("icu"), -1] = 600
    found = np.exp(anchor_of(fitted, reports, fitted)[:, 1])
    np.testing.assert_allclose(found, [601 / 1001, 1])
