"""The benchmarks and scripts are run by hand, so see at least that they still load."""

import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = [*ROOT.glob("benchmarks/[!_]*.py"), *ROOT.glob("scripts/*.py")]


@pytest.mark.parametrize("name", sorted(f"{path.parent.name}.{path.stem}" for path in FILES))
def test_it_loads_and_says_what_it_is_for(name, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXPLAN_DATA", str(tmp_path))
    assert importlib.import_module(name).__doc__
