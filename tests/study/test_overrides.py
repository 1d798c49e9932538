"""Setting keys by name, and what a study keeps when they are set."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxplan
from jaxplan.study.overrides import parse_overrides
from tests import studies


def test_settings_apply_in_the_order_given():
    texts = ["epidemic.r0.North=2", "epidemic.r0=3", "epidemic.r0.North=4"]
    study = jaxplan.load_study(studies.outbreak(), parse_overrides(texts))
    assert_allclose(study.values["epidemic.r0"], [4, 3, 3])


def test_none_removes_a_regions_entry():
    study = jaxplan.load_study(studies.outbreak(), {"epidemic.r0": {"North": 2, "South": 1}})
    assert_allclose(
        study.replace({"epidemic.r0.north": None}).values["epidemic.r0"], [3.16, 3.16, 1]
    )
    emptied = study.replace({"epidemic.r0.North": None, "epidemic.r0.South": None})
    assert emptied.values["epidemic.r0"] == 3.16
    gone = ("regions", "epidemic.r0", "epidemic.initial_exposed")
    assert study.replace({f"{key}.South": None for key in gone}).regions == ("North", "Middle")
    from_file = study.replace({"epidemic.r0": pd.DataFrame({"region": ["North"], "r0": [2]})})
    with pytest.raises(jaxplan.InputError, match="comes from a file"):
        from_file.replace({"epidemic.r0.North": None})


@pytest.fixture(scope="module")
def apart():
    """The built-in study without its fit, and that fit as if made with longer stays."""
    study = jaxplan.example_study()
    regions = dict(zip(study.regions, study.population, strict=True))
    fit = dataclasses.replace(study.fit, disease=study.fit.disease | {"icu_days": np.full(3, 12.0)})
    return study.replace({"fit": None, "regions": regions}), fit


def test_a_passed_fit_stays_with_the_plans_study(apart):
    first = jaxplan.plan(*apart)
    again = first.study.replace({"resources.ventilators.production": 10})
    assert jaxplan.plan(again).outputs == first.outputs
    assert first.study.replace({"fit": None}).fit is None


def test_one_regions_stay_leaves_the_others_at_the_passed_fits(apart):
    study, fit = apart
    scenario = jaxplan.make_scenario(study.replace({"epidemic.icu_days.NY": 10}), fit)
    assert_allclose(scenario["epidemic.icu_days"], [10, 12, 12])
