import numpy as np
import pytest

from jaxplan.calibration.anchor import anchor_of
from jaxplan.calibration.estimate import People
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
