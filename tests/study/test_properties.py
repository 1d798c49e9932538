"""Seeded properties: any form gives the same table, and damage never passes unseen."""

import datetime
import gzip
import io
import random

import pandas as pd
import pytest

from jaxplan.errors import InputError
from jaxplan.study.load import load_study
from tests.study import books, forms


def as_dict(study):
    table = study.counts.table().itertuples(index=False)
    return {(date.date(), region, signal): value for date, region, signal, value in table}


def read_in_a_random_form(seed, write):
    """True if the table was read, and False if it was refused for a true ambiguity."""
    generator = random.Random(seed)
    table, writer = forms.truth(generator), forms.Writer(generator)
    data = [
        {"file": write(content, f"{index}.dat") if isinstance(content, bytes) else content, **keys}
        for index, (content, keys) in enumerate(writer.blocks(table))
    ]
    settled = {}
    while True:
        blocks = [block | settled for block in data]
        try:
            study = load_study({"regions": dict.fromkeys(forms.REGIONS, 10**7), "data": blocks})
        except InputError as error:
            assert "is ambiguous" in error.cause, seed
            if "day_first" in error.remedy:
                assert writer.dates[0] in forms.ORDERED, seed
                assert max(date.day for date, _, _ in table) <= 12, seed
                key, value = "day_first", writer.dates[0].startswith("%d")
            else:
                assert writer.thousands in ".," and "decimal" in error.remedy, seed
                key, value = "decimal", writer.decimal
            assert key not in settled, seed
            settled[key] = value
        else:
            assert as_dict(study) == table, seed
            return not settled


def test_any_form_gives_the_same_table(write):
    read = [read_in_a_random_form(seed, write) for seed in range(200)]
    assert sum(read) > 170


def test_threads_read_the_same_table(write, monkeypatch):
    monkeypatch.setattr("jaxplan.tables.table._ROWS_A_THREAD", 2)
    monkeypatch.setattr("pyarrow.cpu_count", lambda: 3)
    assert sum(read_in_a_random_form(seed, write) for seed in range(30)) > 20


def damage(content, generator):
    position = generator.randrange(len(content))
    byte = bytes([generator.choice([*b'",;.-\n\t 09az=[]#', generator.randrange(256)])])
    removed, added = generator.choice([(0, byte), (1, byte), (1, b""), (3, b""), (10**9, b"")])
    return content[:position] + added + content[position + removed :]


def attempt(source):
    try:
        return load_study(source)
    except InputError as error:
        assert error.where and error.cause and error.remedy
        assert str(error).isprintable()
        return None


FRAME = pd.DataFrame(
    [(f"2020-03-{d}", r, 100 * d + len(r), "ok") for d in range(11, 17) for r in ("North", "West")],
    columns=["date", "region", "icu", "remark"],
)
REGIONS = {"North": 10**6, "West": 10**6}


def plain_reading(lines):
    """What the lines say, as far as they are spelled exactly as they were written."""
    table = {}
    for cells in (line.split(",") for line in lines):
        if len(cells) == 4 and cells[1] in REGIONS and cells[2].isascii() and cells[2].isdigit():
            try:
                table[datetime.date.fromisoformat(cells[0]), cells[1], "icu"] = int(cells[2])
            except ValueError:
                continue
    return table


def test_damage_to_a_table_stays_in_its_line(write):
    content, outcomes = FRAME.to_csv(index=False, lineterminator="\n").encode(), set()
    for seed in range(500):
        damaged = damage(content, random.Random(seed))
        study = attempt({"regions": REGIONS, "data": [write(damaged)]})
        outcomes.add(study is None)
        if study is not None:
            lines = damaged.decode("cp1252").splitlines()[1:]
            read, plain = as_dict(study), plain_reading(lines)
            assert plain.items() <= read.items(), damaged
            assert len(read) - len(plain) <= 1, damaged
            blank = sum(",," in line or ",-," in line for line in lines)
            assert len(read) + blank >= len(list(filter(str.strip, lines))) or study.notices, (
                damaged
            )
    assert outcomes == {True, False}


@pytest.mark.parametrize("container", ["gzip", "workbook", "parquet", "xls", "ods", "json"])
def test_damage_to_a_packed_table(write, container):
    FRAME.to_excel(book := io.BytesIO(), index=False)
    text = FRAME.to_csv(index=False)
    cells = [list(FRAME), *FRAME.to_numpy().tolist()]
    content = {
        "gzip": gzip.compress(text.encode(), mtime=0),
        "workbook": book.getvalue(),
        "parquet": FRAME.to_parquet(),
        "xls": books.xls(cells),
        "ods": books.ods(cells),
        "json": FRAME.to_json(orient="records").encode(),
    }[container]
    files = (damage(content, random.Random(seed)) for seed in range(100))
    studies = [attempt({"regions": REGIONS, "data": [write(file)]}) for file in files]
    assert studies.count(None) > 25
    if container in ("gzip", "workbook", "ods"):  # The others have no checksums.
        assert all(as_dict(s) == plain_reading(text.splitlines()) for s in studies if s)


STUDY = b"""\
regions = { North = 5000, West = 7000 }
horizon = { start = 2020-03-01, end = 2020-03-03 }
[[data]]
file = "table.csv"
columns = { ward = "icu" }
where = { remark = "ok" }
[epidemic]
r0 = { North = 2.5, West = 3 }
changes = [{ date = 2020-03-02, transmission = 0.5, regions = ["West"] }]
[resources.beds]
kind = "durable"
per_icu_patient = 0.9
production = [1, 2, 3]
shortage_cost = 1000
allocation = { weights = "equal", min_share = 0.5 }
[sweep.vary]
"epidemic.r0" = { low = 1, high = 2, log = true }
"""


def test_damage_to_a_study_file(write):
    write(FRAME.to_csv(index=False))
    whole, outcomes = load_study(write(STUDY, "study.toml")).values, set()
    for seed in range(500):
        damaged = damage(STUDY, random.Random(seed))
        study = attempt(write(damaged, "study.toml"))
        outcomes.add(study is None)
        if study is not None and not STUDY.startswith(damaged):
            shared = whole.keys() & study.values.keys()
            changed = [key for key in shared if study.values[key].tolist() != whole[key].tolist()]
            assert len(changed) <= 1, damaged
    assert outcomes == {True, False}


ODD = [
    None,
    True,
    -1,
    0,
    1e308,
    "",
    "x",
    "x.csv",
    [],
    [[]],
    [{}],
    {},
    {"file": 1},
    {"a": {"b": "c"}},
]


def test_a_value_of_any_type_under_any_key(write):
    write(FRAME.to_csv(index=False))
    study = load_study(write(STUDY, "study.toml"))

    def names(node, prefix=""):
        for name, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield f"{prefix}{name}"
            if isinstance(child, dict | tuple):
                yield from names(child, f"{prefix}{name}.")

    refused = 0
    for name in names(study.spec.model_dump()):
        for value in ODD:
            try:
                study.replace({name: value})
            except InputError:
                refused += 1
    assert refused > 500
