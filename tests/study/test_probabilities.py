"""Draws that are not equally likely, and columns that look as if they mattered."""

import numpy as np
import pandas as pd
import pytest

from jaxplan.errors import InputError
from jaxplan.study.load import load_study


def scenarios(chances, column="probability"):
    rows = [
        (f"2027-01-0{day}", region, name, size * day, chance)
        for name, size, chance in zip(("mild", "bad", "dire"), (10, 20, 100), chances, strict=True)
        for region in "AB"
        for day in (1, 2)
    ]
    return pd.DataFrame(rows, columns=["date", "region", "draw", "demand", column])


def load(frame):
    beds = {"kind": "durable", "demand": frame, "shortage_cost": 9, "purchase_cost": 1}
    return load_study({"resources": {"beds": beds}})


def test_probabilities_weigh_the_central_forecast():
    study = load(scenarios([0.7, 0.25, 0.05]))
    demand = study.demand["beds"]
    np.testing.assert_allclose(demand.probability, [0.7, 0.25, 0.05])
    np.testing.assert_allclose(demand.central, [[17, 17], [34, 34]])
    np.testing.assert_array_equal(demand.regional[2], [[100, 100], [200, 200]])
    np.testing.assert_array_equal(demand.draws, [[20, 40], [40, 80], [200, 400]])
    assert not any("probability" in notice for notice in study.notices)


@pytest.mark.parametrize(
    ("chances", "words"),
    [
        ([0.7, 0.2, 0.05], "add up to 0.95"),
        ([0.7, 0.4, -0.1], "at least 0"),
        ([70, 25, 5], "at most 1"),
        ([0.7, 0.3, None], '"dire" has no probability'),
    ],
)
def test_impossible_probabilities_are_refused(chances, words):
    with pytest.raises(InputError, match=words):
        load(scenarios(chances))


def test_a_draw_has_one_probability():
    frame = scenarios([0.7, 0.25, 0.05])
    frame.loc[1, "probability"] = 0.6
    with pytest.raises(InputError, match='"mild" has two probabilities'):
        load(frame)


@pytest.mark.parametrize("header", ["weight", "Units", "scenario_prob", "sampleWeight"])
def test_a_column_that_seems_to_matter_gets_a_notice(header):
    study = load(scenarios([0.7, 0.25, 0.05], header))
    assert study.demand["beds"].probability is None
    assert any(f'"{header}"' in notice and "not used" in notice for notice in study.notices)
