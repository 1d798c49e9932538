"""Where the rows are in a file, and what becomes of rows that share a date and a region."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxplan.study.load import load_study

TABLE = "date,region,icu\n2020-03-01,North,1\n2020-03-02,North,2\n"
ROWS = [("2020-03-01", "North", "icu", 1), ("2020-03-02", "North", "icu", 2)]


def series(study, signal="icu"):
    return study.counts.values[signal][:, 0].tolist()


@pytest.mark.parametrize(
    "table",
    [
        f'Region,All\nDate:,2020-03-05\nThe 5" report\n\n{TABLE}',
        f"{TABLE}Source: the ministry, 2020\n* provisional\n",
        f"{TABLE}\nData as of March 14, 2020\nLast updated,2020-03-14,\n",
        f"{TABLE}Total,,3\n",
        f"```csv\n{TABLE}```\n",
        TABLE.replace("icu\n", "icu\n,,patients\n"),
        TABLE.replace("1\n", "1\ndate,region,icu\n  \n,,,,,\n# a comment\n"),
        TABLE.replace("1\n", "1,\n").replace("2\n", "2,\n"),
        TABLE.replace("icu\n", "icu,\n"),
        TABLE.replace(",North", ', "North"'),
        TABLE.replace("date,region,icu", "Date,REGION,I C U"),
    ],
)
def test_what_surrounds_the_rows(counts, rows, table):
    assert rows(counts(table)) == ROWS


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("", "empty"),
        ("date,icu\n", "no rows"),
        (f"{TABLE}2020-03-03,Nor", "line 4: this row has 2 cells"),
        (f"{TABLE}2020-03-03,North,3,415\n", "line 4: this row has 4 cells"),
        ("date,icu\n2020-03-01,3,415\n", "line 2: this row runs past"),
        ('date,icu,note\n2020-03-01,1,"a\n2020-03-02,2,b\n', 'line 2, column "note": a quote'),
        ('date,icu,note\n2020-03-01,1,"a\nb"\n2020-03-02,z,\n', "line 4"),
        ("date,icu,ICU ,icu\n2020-03-01,1,2,3\n", "both called"),
        ("day,icu\n2020-03-01,1\n", 'columns = { date = "..." }'),
        ("date,beds\n2020-03-01,1\n", "is a signal"),
        ("date,region,icu\n2020-03-01,North,1\n2020-03-02,,1\n", "region is blank"),
        ("<!DOCTYPE html><p>Sign in</p>", "HTML"),
        (b"\xd0\xcf\x11\xe0....", ".xls"),
        (b"\x1f\x8b\x08\x00", "cut off"),
        (b"PAR1....", "damaged"),
        (b"PK\x03\x04....", "damaged"),
    ],
)
def test_a_broken_file(counts, refusal, table, words):
    assert words in refusal(counts, table)


def test_another_encoding(counts, rows):
    table = TABLE.replace("North", "Łódź").encode("cp1250")
    assert rows(counts(table, ["Łódź"], encoding="cp1250"))[0][1] == "Łódź"


def test_a_stray_byte_does_not_garble_the_rest(counts, refusal):
    table = TABLE.replace("North", "Zürich").encode() + b"2020-03-03,Z\xfcrich,3\n"
    assert "line 4: this is not valid UTF-8" in refusal(counts, table, ["Zürich"])


def test_a_long_file_keeps_its_line_numbers(counts, refusal, rows):
    table = TABLE + "".join(f"2020-03-01,Place {n},1\n" for n in range(50_000))
    assert rows(counts(table)) == rows(counts(f"{table}Source: made up\n")) == ROWS
    assert "line 50004" in refusal(counts, f"{table}2020-03-03,North\n")
    assert "line 50004" in refusal(counts, f"{table}2020-03-03,North,z\n")


def test_an_archive_of_one_table(counts, rows):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("counts.csv", TABLE)
    assert rows(counts(packed.getvalue())) == ROWS


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    for title, value in sheets.items():
        sheet = book.create_sheet(title)
        sheet.append(["date", "icu"])
        sheet.append([pd.Timestamp("2020-03-01"), value])
        sheet.append([pd.Timestamp("2020-03-02"), 2])
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_the_choice_of_sheet(counts, rows, refusal):
    assert rows(counts(workbook(Adults=1))) == ROWS
    both = workbook(Children=5, Adults=1)
    assert "Children, Adults. Choose one with sheet" in refusal(counts, both)
    assert rows(counts(both, sheet="adults")) == ROWS
    assert 'Did you mean "Adults"' in refusal(counts, both, sheet="Adult")


def test_a_formula_without_a_value_is_refused(counts, refusal):
    assert "never calculated" in refusal(counts, workbook(Adults="=1+1"))


def test_a_dataframe_may_be_indexed_by_local_time(counts, rows):
    dates = pd.date_range("2020-03-01", periods=2, tz="Asia/Tokyo")
    assert rows(counts(pd.DataFrame({"icu": pd.array([1, 2], "Int64")}, index=dates))) == ROWS


def test_the_rows_that_check_prints_can_be_read(counts, rows):
    study = counts("date,ward,icu\n2020-03-01,5,\n2020-03-02,6,2.5\n")
    assert rows(counts(study.counts.table().to_csv(index=False))) == rows(study)


def test_a_wide_table(counts, rows, refusal):
    table = "region,3/2/20,3/1/20,3/13/20\nNorth,2,1,3\n"
    assert rows(counts(table, signal="icu", until="2020-03-02")) == ROWS
    assert "signal = " in refusal(counts, table)
    assert "column 4" in refusal(counts, table.replace("3/1/20,3/13/20", "3/13/20,3/1x/20"))
    assert "column 3" in refusal(counts, table.replace("3/1/20", "03/02/2020"))


def test_duplicates_and_conflicts(counts, rows, refusal):
    study = counts(f"{TABLE}2020-03-01,north,1.0\n")
    assert rows(study) == ROWS
    assert "line 4 repeats line 2" in study.notices[0]
    assert "lines 2 and 4" in refusal(counts, f"{TABLE}2020-03-01,North,7\n")


def ages(signal="icu", skip=(), extra=""):
    cells = [(day, age, sex) for day in (1, 2, 3) for age in ("young", "old") for sex in "fm"]
    lines = [
        f"2020-03-0{d},{a},{s},{i},{d}\n" for i, (d, a, s) in enumerate(cells) if i not in skip
    ]
    return f"date,age,sex,tests,{signal}\n{''.join(lines)}{extra}"


def test_where_exclude_and_sum(counts, refusal):
    assert series(counts(ages(), sum=True)) == [4, 8, 12]
    assert series(counts(ages(), where={"Age": "OLD"}, exclude={"sex": "m"})) == [1, 2, 3]
    assert "differ in sex" in refusal(
        counts, ages().replace("old,m,3,1", "old,m,3,2"), where={"age": "old"}
    )
    assert 'Did you mean "old"' in refusal(counts, ages(), where={"age": "olde"})


@pytest.mark.parametrize("table", [ages(skip=[5]), ages(skip=[5], extra="2020-03-02,young,m,0,<5")])
def test_a_missing_part_is_no_fall(counts, table):
    study = counts(table, sum=True)
    np.testing.assert_array_equal(series(study), [4, np.nan, 12])
    assert "lack a part" in study.notices[-1]


def test_a_part_that_starts_late(counts):
    assert series(counts(ages(skip=[0]), sum=True)) == [8, 12]
    study = counts(ages("cumulative_cases", skip=[0]), sum=True)
    assert series(study, "cumulative_cases") == [3, 8, 12]


def test_a_sum_counts_no_part_twice(counts, refusal):
    assert series(counts(ages(extra="2020-03-01,young,f,0,1"), sum=True)) == [4, 8, 12]
    assert "lines 2 and 14" in refusal(counts, ages(extra="2020-03-01,young,f,0,9"), sum=True)
    assert "count twice" in refusal(counts, ages().replace("old", "Total"), sum=True)


def test_parts_that_nothing_tells_apart(counts):
    parts = [(1, 5), (1, 5), (2, 6), (2, 7), (3, 8), (4, 1), (4, 2), (5, 3), (5, 4)]
    study = counts("date,icu\n" + "".join(f"2020-03-0{d},{n}\n" for d, n in parts), sum=True)
    np.testing.assert_array_equal(series(study), [10, 13, np.nan, 3, 7])


def test_a_wide_sum_with_a_blank_part(counts):
    table = "county,2020-03-01,2020-03-02,2020-03-03\nA,1,2,3\nB,1,,3\nC,1,2,3\nC,1,2,3\n"
    np.testing.assert_array_equal(series(counts(table, signal="icu", sum=True)), [3, np.nan, 9])


def flows(days, region="North", signal="new_cases"):
    dates = pd.Timestamp("2020-03-07") + pd.to_timedelta(days, "D")
    return pd.DataFrame({"date": dates, "region": region, signal: 5})


@pytest.mark.parametrize(
    ("days", "period"), [([0, 1, 2, 9, 10], 1), ([0, 7, 21, 28], 7), ([0, 7, 15, 21, 28], 7)]
)
def test_cadence(counts, days, period):
    assert counts(flows(days)).counts.period["new_cases"].tolist() == [period]


def test_cadence_is_by_region(counts):
    frame = pd.concat([flows([0, 1, 2]), flows([0, 7, 14, 21], "South"), flows([0, 7], "West")])
    assert counts(frame, ["North", "South", "West"]).counts.period["new_cases"].tolist() == [
        1,
        7,
        1,
    ]


@pytest.mark.parametrize("days", [[0, 1, 2, 9, 16, 23], [0, 30, 61, 91], [0, 3, 7, 10, 14]])
def test_an_unclear_cadence_matters_for_flows_alone(counts, refusal, days):
    assert "cadence = " in refusal(counts, flows(days))
    assert counts(flows(days), cadence="daily").counts.period["new_cases"] == [1]
    assert len(counts(flows(days, signal="icu")).counts.table()) == len(days)


def test_files_are_merged(refusal):
    def load(*frames):
        return load_study({"regions": {"North": 99}, "data": list(frames)})

    study = load(flows([0, 1]), flows([1, 2]), flows([3], signal="icu"))
    np.testing.assert_array_equal(series(study, "new_cases"), [5, 5, 5, np.nan])
    assert len(study.counts.until("2020-03-08").table()) == 2
    assert "earlier file" in refusal(load, flows([0, 1]), flows([1, 2]).assign(new_cases=6))
    assert "weekly in another" in refusal(load, flows([0, 1]), flows([8, 15]))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"cumulative_cases": [5, 3, 6] * 4}, "looks daily"),
        ({"new_deaths": range(12)}, "looks cumulative"),
        ({"icu": 2e9}, "above the population"),
        ({"icu": 5, "hospital": 4}, "icu is above hospital"),
    ],
)
def test_sense(counts, columns, words):
    (notice,) = counts(pd.DataFrame(columns, pd.date_range("2020-03-01", periods=12))).notices
    assert words in notice


def test_sensible_counts_pass_in_silence(counts):
    columns = {"cumulative_cases": range(12), "new_deaths": [5, 3, 6] * 4, "icu": 4, "hospital": 4}
    assert counts(pd.DataFrame(columns, pd.date_range("2020-03-01", periods=12))).notices == ()


def test_spaces_go_before_a_quoted_cell_and_stay_inside_it(counts, rows):
    name = 'North, "upper"'
    study = counts('date,region,icu\n2020-03-01, "North, ""upper""",4\n', regions=[name])
    assert rows(study) == [("2020-03-01", name, "icu", 4)]
