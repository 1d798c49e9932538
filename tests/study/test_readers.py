"""Populations, own forecasts, values by day and region, and scenario tables."""

import numpy as np
import pandas as pd
import pytest

from jaxplan.study.load import load_study

DATES = pd.date_range("2027-01-01", periods=3)


def test_populations(document, write):
    table = 'Code;People;Kind\n01;"1 200";state\nNA;3.400;state\nUS;4600;nation\n\nMade up\n'
    columns = {"region": "code", "population": "people"}
    file = {"file": write(table), "columns": columns, "where": {"kind": "state"}}
    study = load_study(document, {"regions": file, "regions.1": 1300})
    assert (study.regions, study.population.tolist()) == (("01", "NA"), [1300, 3400])


@pytest.mark.parametrize(
    ("last", "words"),
    [
        ("South,", 'line 4, column "population": the population is missing'),
        ("South", "line 4"),
        ("South,many", "line 4"),
        ("South,-5", "above 0"),
        ("north,70", "lines 2 and 4"),
        ("Total,110", "exclude"),
        ("So\x07uth,70", "control character"),
    ],
)
def test_no_region_is_lost_or_invented(document, write, refusal, last, words):
    table = write(f"region,population\nNorth,50\nWest,60\n{last}\n")
    assert words in refusal(load_study, document, {"regions": table})


def test_names_are_tidied_and_units_skipped(document, write):
    table = write("region,population\n,people\nZu\u0308rich\u00a0Nord,50\n")
    assert load_study(document, {"regions": table}).regions == ("Zürich Nord",)


def forecast(**levels):
    levels = {"region": ["=A", "B"], "date": DATES, **levels}
    frame = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    return frame.assign(demand=np.arange(len(frame)) / 7)


def own(table, kind="durable", **keys):
    return load_study(
        {"resources": {"beds": {"kind": kind, "demand": table, "shortage_cost": 1}}} | keys
    )


def test_a_forecast_gives_the_regions_and_the_horizon(write):
    study = own(write(forecast().to_csv(index=False).replace("=A", "'=A")))
    assert (study.regions, study.population) == (("=A", "B"), None)
    assert list(study.dates) == list(DATES)
    np.testing.assert_array_equal(study.demand["beds"].central, np.arange(6).reshape(2, 3).T / 7)
    assert not any(key.startswith("epidemic") or ".per_" in key for key in study.values)


def test_draws():
    frame = forecast(draw=[1, 2])
    demand = own(frame, regions={"B": 9, "=A": 9}).demand["beds"]
    central = frame.pivot_table("demand", "date", "region")[["B", "=A"]]
    np.testing.assert_allclose(demand.central, central)
    np.testing.assert_allclose(demand.draws, frame.pivot_table("demand", "draw", "date", "sum"))


def test_the_rows_of_one_resource(refusal):
    study = own(forecast(resource=["masks", "beds"]))
    assert study.demand["beds"].central[0, 0] == 1 / 7
    assert "only the rows" in study.notices[0]
    assert 'Did you mean "bed"' in refusal(own, forecast(resource=["bed"]))


def test_a_forecast_must_be_whole(refusal):
    assert "B on 2027-01-02" in refusal(own, forecast().drop(4))
    assert "in some draw" in refusal(own, forecast(draw=[1, 2]).drop(4))
    assert "includes 2027-01-04" in refusal(own, forecast(), horizon={"end": "2027-01-09"})
    assert "at least 0" in refusal(own, forecast().assign(demand=-1))
    assert list(own(forecast().drop(3), horizon={"start": "2027-01-02"}).dates) == list(DATES[1:])


@pytest.mark.parametrize(("kind", "daily"), [("durable", [14, 70]), ("single-use", [2, 10])])
def test_a_weekly_forecast(refusal, kind, daily):
    weeks = pd.DataFrame({"date": ["2027-01-07", "2027-01-14"], "demand": [14, 70]})
    assert 'cadence = "weekly"' in refusal(own, weeks, kind)
    study = own({"file": weeks, "cadence": "weekly"}, kind)
    assert study.dates[0] == DATES[0]
    assert study.demand["beds"].central[:, 0].tolist() == np.repeat(daily, 7).tolist()


def test_values_by_day(document, write, refusal):
    key = "resources.beds.production"
    table = "date,Production\n2027-01-03,3\n2026-12-31,9\n2027-01-01,1\n2027-01-02,2.125\n"
    assert load_study(document, {key: write(table)}).values[key].tolist() == [1, 2.125, 3]
    assert load_study(document, {key: pd.Series([1, 2, 3], DATES)}).values[key].tolist() == [
        1,
        2,
        3,
    ]
    costs = {"resources.beds.holding_cost": write(table[:-17].replace("Production", "value"))}
    assert "for 2027-01-02" in refusal(load_study, document, costs)
    assert "line 2" in refusal(load_study, document, {key: write(table.replace(",3", ",-3"))})
    assert "cannot vary by day" in refusal(load_study, document, {"epidemic.r0": write(table)})


@pytest.mark.parametrize(
    ("cells", "separator", "first"),
    [
        (["1,200", "950"], ",", 1200),
        (["1.200", "950"], ";", 1200),
        (["1.125", "950"], ",", 1.125),
        (["1.200", "9.500"], "\t", 1.2),
        (["1,200", "9,500"], ",", None),
        (["1,125", "950"], ";", None),
        (["1.200", "950"], ",", None),
    ],
)
def test_three_digits_after_a_mark(write, refusal, cells, separator, first):
    table = write(pd.DataFrame({"date": DATES[:2], "demand": cells}).to_csv(sep=separator))
    if first is None:
        assert "ambiguous" in refusal(own, table)
    else:
        study = own(table)
        assert study.demand["beds"].central[0, 0] == first
        assert ("was read as" in study.notices[0]) == (first == 1200)


def test_values_by_region(document):
    key = "resources.beds.allocation.weights"
    frame = forecast(region=["st. mary", "North"]).rename(columns={"demand": "value"})
    assert (7 * load_study(document, {key: frame}).values[key]).tolist() == [[3, 0], [4, 1], [5, 2]]
    study = load_study(document, {"epidemic.r0": pd.DataFrame({"region": ["North"], "r0": [2]})})
    assert study.values["epidemic.r0"].tolist() == [2, 3.16]


def test_scenarios(document, write, refusal):
    table = "Some ideas\nscenario;Epidemic.R0.north;resources.beds.production\na;2,5;1\nb;oops;\n"
    study = load_study(document, {"sweep.table": write(table)})
    assert list(study.scenarios) == ["epidemic.r0.North", "resources.beds.production"]
    np.testing.assert_array_equal(study.scenarios, [[2.5, 1], [np.nan, np.nan]])
    assert "line 4" in study.notices[0]
    one = load_study(document, {"sweep.table": write("epidemic.r0\n2,5\n3\n")})
    assert one.scenarios["epidemic.r0"].tolist() == [2.5, 3]
    named = load_study(document, {"sweep.table": write("idea,epidemic.r0\nmild,2\n")})
    assert (list(named.scenarios), "idea" in named.notices[0]) == (["epidemic.r0"], True)
    misspelt = write(table.replace("production", "prod"))
    assert "Did you mean" in refusal(load_study, document, {"sweep.table": misspelt})
