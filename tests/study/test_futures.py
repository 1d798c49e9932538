"""Forecasts as others publish them: quantiles, samples, gaps and totals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxplan.study.load import load_study

WEEKS = pd.date_range("2027-03-06", periods=2, freq="7D")
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
SIZES = {"01": 700, "02": 1400, "04": 2100}


def hub(sizes=SIZES, target="wk inc flu hosp"):
    """Each week's value is normal, with a standard deviation of a fifth of its mean."""
    rows = [
        (place, target, date, "quantile", level, size * n * (1 + stats.norm.ppf(level) / 5))
        for place, size in sizes.items()
        for n, date in enumerate(WEEKS, 1)
        for level in LEVELS
    ]
    headers = ["location", "target", "target_end_date", "output_type", "output_type_id", "value"]
    return pd.DataFrame(rows, columns=headers)


def own(table, kind="single-use", **keys):
    kits = {"kind": kind, "demand": {"file": table, **keys}, "initial_stock": 1}
    return load_study({"resources": {"kits": kits}})


def wide_quantiles():
    frame = hub().pivot(index=["target_end_date", "location"], columns="output_type_id")["value"]
    return frame.rename(columns=lambda level: f"q{100 * level:02.0f}").reset_index()


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (hub(), {}),
        (hub(), {"sum": True}),
        (hub(), {"columns": {"demand": "value", "draw": "output_type_id"}}),
        (hub().drop(columns="output_type"), {"columns": {"draw": "output_type_id"}}),
        (pd.concat([hub(), hub().query("output_type_id == 0.5").assign(output_type="mean")]), {}),
        (wide_quantiles(), {}),
        (hub().assign(reference_date=WEEKS[0]).to_csv(index=False), {}),
    ],
)
def test_quantiles_become_futures_of_the_same_law(write, table, keys):
    study = own(write(table) if isinstance(table, str) else table, **keys)
    demand = study.demand["kits"]
    assert list(study.dates[[0, -1]].astype(str)) == ["2027-02-28", "2027-03-13"]
    np.testing.assert_allclose(demand.central[[0, -1]], [[100, 200, 300], [200, 400, 600]])
    for level in (0.02, 0.25, 0.9, 0.95, 0.99):
        total = np.quantile(
            demand.draws[:, 0], level, weights=demand.probability, method="inverted_cdf"
        )
        np.testing.assert_allclose(total, stats.norm.ppf(level, 600, 120))
    assert any("move as one" in notice for notice in study.notices)


@pytest.mark.parametrize(
    ("labels", "central"),
    [([5, 50, 95], 5), (["p10", "p50", "p90"], 5), ([0.1, 0.5, 0.99], 5), ([49, 50, 51], 12)],
)
def test_levels_under_the_header_draw_are_quantiles(labels, central):
    frame = pd.DataFrame({"date": "2027-01-01", "draw": labels, "demand": [1, 5, 30]})
    assert own(frame).demand["kits"].central.item() == pytest.approx(central)


def test_quantiles_that_cross_are_sorted_unless_they_are_something_else(refusal):
    frame = pd.DataFrame({"date": "2027-01-01", "quantile": [0.1, 0.5, 0.9]})
    assert own(frame.assign(demand=[40, 51, 50])).demand["kits"].central.item() == 50
    assert "distance" in refusal(own, frame.assign(demand=[4, 50, 6]))


def test_a_hubs_dates_are_never_guessed(refusal):
    one = hub(target="inc hosp").query("target_end_date == target_end_date.min()")
    assert 'cadence = "weekly"' in refusal(own, one)
    assert own(one, cadence="weekly").demand["kits"].central.sum() == pytest.approx(4200)
    undated = one.rename(columns={"target_end_date": "origin_date"}).assign(horizon=2)
    for columns in ({}, {"date": "origin_date"}):
        assert "last day of each row's period" in refusal(own, undated, columns=columns)


def test_one_target_must_be_chosen(refusal):
    peak = hub(target="peak").assign(target_end_date=pd.NaT)
    both = pd.concat([hub(), peak])
    assert "where = { target" in refusal(own, both, sum=True)
    assert own(both, where={"target": "wk inc flu hosp"}).regions == tuple(SIZES)
    models = pd.concat([hub().assign(model_id="a"), hub().assign(model_id="b", value=1)])
    assert "sum = true" not in refusal(own, models)
    assert "no amounts" in refusal(own, hub().assign(output_type="pmf"))


def test_samples_that_are_numbered_by_region_are_paired(refusal):
    frame = hub().assign(output_type="sample")
    frame["output_type_id"] = frame["location"] + "-" + frame["output_type_id"].astype(str)
    study = own(frame)
    expected = 600 * (1 + stats.norm.ppf(LEVELS) / 5)
    np.testing.assert_allclose(study.demand["kits"].draws[:, 0], expected)
    assert "paired" in study.notices[0]
    assert "from 4 to 5" in refusal(own, frame[frame["output_type_id"] != "01-0.5"])


def test_a_total_that_is_only_near_the_sum_is_noticed():
    assert any("US is as large" in notice for notice in own(hub(SIZES | {"US": 4500})).notices)
    three = hub({"North": 700, "South": 1400, "Norland": 2200})
    assert any("Norland is as large" in notice for notice in own(three).notices)
    assert not any("as large" in notice for notice in own(hub(SIZES | {"06": 3000})).notices)


def test_gaps(refusal):
    dates = pd.date_range("2027-01-01", periods=9)
    frame = pd.DataFrame({"date": dates, "demand": [None, 4, None, 8, 2, 3, 3, 9, None]})
    study = own(frame.drop([5, 6]), "durable")
    np.testing.assert_allclose(study.demand["kits"].central[:, 0], [4, 6, 8, 2, 13 / 3, 20 / 3, 9])
    assert "interpolated" in study.notices[0]
    message = refusal(own, frame)
    assert "on 2027-01-03" in message and " 0 " not in message


def test_deliveries_on_some_days(document, refusal):
    key = "resources.beds.production"
    frame = pd.DataFrame({"date": ["2027-01-02"] * 2 + ["2027-01-05"], "value": [50, 40, 9]})
    study = load_study(document, {key: {"file": frame, "sum": True}})
    assert study.values[key].tolist() == [0, 90, 0]
    assert any("one delivery" in notice for notice in study.notices)
    short = pd.Series(5, pd.date_range(end="2027-01-02", periods=9))
    assert "for 2027-01-03" in refusal(load_study, document, {key: short})
