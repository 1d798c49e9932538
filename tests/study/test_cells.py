"""Numbers, dates and region names, in the spellings that people use."""

import datetime

import numpy as np
import pandas as pd
import pytest


def column(cells, separator=";"):
    lines = [f'2020-03-{day:02}{separator}"{cell}"' for day, cell in enumerate(cells, 1)]
    return "\n".join([f"date{separator}icu", *lines])


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["3,415", "12"], [3415, 12]),
        (["3.415", "12"], [3415, 12]),
        (["3.415,5", "1.200"], [3415.5, 1200]),
        (["3,415.5", "1,200"], [3415.5, 1200]),
        (["3,415", "0,5"], [3.415, 0.5]),
        (["3.415", "12.0"], [3.415, 12]),
        (["3 415", "3\u00a0415,5", "3\u202f415", "3’415"], [3415, 3415.5, 3415, 3415]),
        (["1,23,456", "1,234,567"], [123456, 1234567]),
        (["1.5E3", "+7", "１２"], [1500, 7, 12]),
        (["", "NA", "n/a", "-", "null", "#N/A", "..", "1"], [1]),
    ],
)
def test_numbers(counts, cells, numbers):
    assert counts(column(cells)).counts.table()["value"].tolist() == numbers


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["1", "12a"], 'line 3, column "icu": "12a" is not a number'),
        (["1", "inf"], "not a number"),
        (["1", "1e999"], "not a finite number"),
        (["1", "12 34"], "not a number"),
        (["1.5", "2,5"], "disagree on the decimal mark"),
        (["1", "3.415"], 'decimal = "."'),
    ],
)
def test_bad_numbers(counts, refusal, cells, words):
    assert words in refusal(counts, column(cells, ","))


def test_the_decimal_mark_can_be_given_or_taken_from_another_column(counts, rows):
    assert rows(counts(column(["3.415"], ","), decimal=","))[0][-1] == 3415
    assert rows(counts("date,ward,icu\n2020-03-01,3.415,0.5\n"))[0][-1] == 3.415


@pytest.mark.parametrize(
    ("cell", "words"), [("<5", "suppressed"), ("#DIV/0!", "errors"), ("-999999", "negative")]
)
def test_a_hidden_count_is_missing_with_a_notice(counts, rows, cell, words):
    study = counts(column([cell, "7"]))
    assert rows(study) == [("2020-03-02", "North", "icu", 7)]
    assert words in study.notices[0]


def test_numbers_come_back_bit_for_bit(counts):
    numbers = (10 ** np.random.default_rng(0).uniform(-300, 8, 28)).tolist()
    assert counts(column(numbers, ",")).counts.table()["value"].tolist() == numbers


def test_a_typed_number_is_never_ambiguous(counts):
    frame = pd.DataFrame(
        {"date": pd.date_range("2020-03-01", periods=2), "icu": [3.415, "1.200,5"]}
    )
    assert counts(frame).counts.table()["value"].tolist() == [3.415, 1200.5]


@pytest.mark.parametrize(
    "text",
    [
        *("2020-09-13", "2020-09-13T23:30:00-05:00", "2020-09-13 18:00", "20200913", "20200913.0"),
        *("2020/9/13", "13/09/2020", "9/13/20", "13.09.2020", "9/13/2020 11:00 PM", "44087"),
        *("13 Sep 2020", "13-Sep-20", "September 13, 2020", "Sun, 13th Sept. 2020", "13SEP2020"),
        *("13 settembre 2020", "13 de septiembre de 2020", "2020年9月13日", "44087.75"),
    ],
)
def test_dates(counts, text):
    assert counts(f"date;icu\n{text};1").counts.dates[0].date() == datetime.date(2020, 9, 13)


def test_the_whole_column_decides_day_or_month(counts, rows):
    table = "date,region,icu\n03/04/2020,North,1\n2020-04-05,North,1\n{},South,2\n"
    assert rows(counts(table.format("13/04/2020")))[0][0] == "2020-04-03"
    assert rows(counts(table.format("04/13/2020")))[0][0] == "2020-03-04"


def test_ambiguous_dates_name_the_key_that_settles_them(counts, rows, refusal):
    table = "date,icu\n03/04/2020,1\n"
    assert "day_first" in refusal(counts, table)
    assert rows(counts(table, day_first=False))[0][0] == "2020-03-04"
    assert "disagree" in refusal(counts, f"{table}13/04/2020,1\n04/14/2020,1\n")
    assert "line 3" in refusal(counts, f"{table}04/14/2020,1\n", day_first=True)


@pytest.mark.parametrize("text", ["2020-02-30", "2020-03-", "", "2020-W12", "March 2020"])
def test_bad_dates(counts, refusal, text):
    assert 'line 3, column "date"' in refusal(counts, f"date,icu\n2020-03-01,1\n{text},2\n")


def test_codes_and_names(counts, rows):
    names = ["1.0", "NA", "2a", " new  YORK ", "Zu\u0308rich", "'=A1", "US"]
    table = "date,region,icu\n" + "".join(f"2020-03-01,{n},{i}\n" for i, n in enumerate(names))
    regions = ["01", "NA", "2A", "New York", "Zürich", "=A1"]
    study = counts(table, regions)
    assert [(row[1], row[3]) for row in rows(study)] == list(zip(regions, range(6), strict=True))
    assert study.notices[0].endswith("left out: US.")


def test_a_region_without_data_gets_the_nearest_name(counts, refusal):
    table = "date,region,icu\n2020-03-01,North,1\n2020-03-01,Suoth,1\n"
    assert 'South. Did you mean "Suoth"?' in refusal(counts, table, ["North", "South"])
    assert "no region column" in refusal(counts, column([1]), ["North", "South"])


def test_a_notice_holds_no_control_characters(counts):
    study = counts("date,region,icu\n2020-03-01,North,1\n2020-03-01,\x1b[2Jx,1\n")
    assert "\\x1b[2Jx" in study.notices[0]
