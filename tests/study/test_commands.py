"""The reader as a user meets it: through `jaxplan check`."""

import io
import json
import random
import sys

import pandas as pd
import pytest

from jaxplan.cli import main
from tests.study import forms


@pytest.fixture
def check(monkeypatch, capsysbinary):
    def check(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxplan", "check", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsysbinary.readouterr()
        return stopped.value.code, out.decode(), " ".join(err.decode().split())

    return check


def study_of(write, regions, files):
    text = "[regions]\n" + "".join(f"{json.dumps(name)} = 1e7\n" for name in regions)
    for index, (content, keys) in enumerate(files):
        keys = {"file": write(content, f"{index}.dat"), **keys}
        text += "[[data]]\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in keys.items())
    return write(text, "study.toml")


def test_any_form_prints_the_same_rows(write, check):
    table, printed = forms.truth(random.Random(0)), []
    for seed in range(30):
        writer = forms.Writer(random.Random(seed))
        if writer.container != "frame":
            status, out, err = check(study_of(write, forms.REGIONS, writer.blocks(table)), "--csv")
            assert status == 0 or (status == 2 and "is ambiguous" in err)
            printed += [out] if status == 0 else []
    assert len(printed) > 20
    assert len(set(printed)) == 1
    rows = pd.read_csv(io.StringIO(printed[0]), parse_dates=["date"], keep_default_na=False)
    assert {(d.date(), r, s): value for d, r, s, value in rows.itertuples(index=False)} == table


def test_a_name_is_no_formula_and_finds_its_way_back(write, check):
    name = "=SUM(A1)"
    study = study_of(write, [name], [(f"date,region,icu\n2020-03-01,{name},1\n", {})])
    _, out, _ = check(study, "--csv")
    assert f"'{name}" in out
    assert check(study_of(write, [name], [(out, {})]), "--csv")[1] == out


def test_damage_gets_status_2_with_its_place(write, check):
    status, out, err = check(study_of(write, ["North"], [("date,icu\n2020-03-01,1z\n", {})]))
    assert (status, out) == (2, "")
    assert 'line 2, column "icu": "1z" is not a number' in err
