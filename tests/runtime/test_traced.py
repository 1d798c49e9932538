"""Stored traces. Each `Shelf` stands for a new command."""

import os
import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxplan import programs
from jaxplan.runtime import traced

X = np.array([1.0, 2.0])


@programs.stored
def scaled(x, factor=3):
    return {"y": factor * x, "label": "scaled"}


@pytest.fixture
def command(tmp_path, monkeypatch):
    def run(call=lambda: scaled(X)):
        """The result, and whether a program was made."""
        monkeypatch.setattr(programs, "through", traced.Shelf(tmp_path / "traced"))
        made, export = [], jax.export.export
        with monkeypatch.context() as patch:
            patch.setattr(jax.export, "export", lambda f: made.append(f) or export(f))
            return call(), bool(made)

    return run


def test_a_second_command_traces_nothing_and_takes_new_numbers(command):
    assert command()[1]
    found, made = command(lambda: scaled(10 * X))
    assert not made and found["label"] == "scaled" and found["y"].tolist() == [30, 60]


def test_a_result_that_is_passed_on_compiles_nothing_new(command, caplog):
    def twice():
        first = scaled(X)
        caplog.clear()
        with caplog.at_level("DEBUG", "jax"):
            return scaled(first["y"])

    assert command(twice)[0]["y"].tolist() == [9, 18]
    assert "ompil" not in caplog.text


def test_other_shapes_types_and_static_values_miss(command):
    command()
    for x, factor in ((np.ones(3), 3), (X.astype("f4"), 3), (X, 4), (X.astype(int), 3.0)):
        found, made = command(lambda x=x, factor=factor: scaled(x, factor=factor))
        assert made and found["y"].dtype == (factor * x).dtype
        assert_allclose(found["y"], factor * x)


@pytest.mark.parametrize("change", ["source", "flag", "library", "setting"])
def test_a_change_to_the_surroundings_misses(command, change, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (library := tmp_path / "optax-1.0.dist-info").mkdir()
    assert command()[1] and not command()[1]
    if change == "source":
        monkeypatch.setattr(traced, "build", lambda: "0.1.0+other")
    elif change == "flag":
        monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    elif change == "library":
        library.rename(tmp_path / "optax-1.1.dist-info")
    with jax.default_matmul_precision("bfloat16" if change == "setting" else None):
        assert command()[1]


def test_one_character_of_the_source_makes_another_build(tmp_path, monkeypatch):
    from jaxplan.results import digests

    monkeypatch.setattr(digests, "__file__", str(tmp_path / "results/digests.py"))
    builds = {
        (tmp_path / "a.py").write_text(f"x = {n}") and digests.build.__wrapped__() for n in "12"
    }
    assert len(builds) == 2


@pytest.mark.parametrize("damage", ["cut", "bit", "empty", "swapped", "shared"])
def test_a_damaged_entry_is_made_again(command, damage, tmp_path):
    command(lambda: scaled(X, 5))
    (other,) = (tmp_path / "traced").iterdir()
    command()
    (entry,) = set((tmp_path / "traced").iterdir()) - {other}
    whole = entry.read_bytes()
    flipped = whole[:200] + bytes([whole[200] ^ 1]) + whole[201:]
    kinds = {"cut": whole[:-9], "bit": flipped, "empty": b"", "swapped": other.read_bytes()}
    entry.write_bytes(kinds.get(damage, whole))
    entry.chmod(0o666 if damage == "shared" else 0o600)
    found, made = command()
    assert made and found["y"].tolist() == [3, 6] and not command()[1]


class Theirs(NamedTuple):
    x: np.ndarray


@programs.stored
def first(pair):
    return pair[0] + 1


def test_derivatives_and_code_that_is_not_ours_go_round_the_store(command):
    slope, made = command(lambda: jax.grad(lambda x: jnp.sum(scaled(x)["y"]))(X))
    assert not made and slope.tolist() == [3, 3]
    found, made = command(lambda: first(Theirs(X)))
    assert not made and found.tolist() == [2, 3]


# LAPACK is set up while a program is lowered, which a stored one never is.
PROGRAM = """
from jaxplan.runtime import machine
machine.begin_command()
machine.tune_process()
import jax.numpy as jnp, numpy
from jaxplan.programs import stored

@stored
def root(x):
    print("traced")
    return jnp.linalg.cholesky(x)

print(float(root(9 * numpy.eye(2))[1, 1]))
"""


def test_two_processes_fill_it_at_once_and_a_third_finds_it(tmp_path):
    def start():
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        return subprocess.Popen([sys.executable, "-c", PROGRAM], env=environment, stdout=-1)

    for process in [start(), start()]:
        assert process.communicate()[0].split()[-1] == b"3.0"
    assert start().communicate()[0].split() == [b"3.0"]
    assert len(list((tmp_path / "traced").iterdir())) == 1


@pytest.mark.slow
def test_a_second_plan_imports_none_of_what_only_tracing_needs(tmp_path):
    code = "import atexit, sys; from jaxplan.cli import main;"
    code += "heavy = {'diffrax', 'jaxopt', 'optax', 'highspy', 'matplotlib'};"
    code += "atexit.register(lambda: print('loaded', *heavy & set(sys.modules)));"
    line = [sys.executable, "-c", code + "main()", "demo", "--out", tmp_path / "out"]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (subprocess.check_output(line, env=environment, text=True) for _ in range(2))
    assert "diffrax" in first.splitlines()[-1] and second.splitlines()[-1] == "loaded"
    assert first.splitlines()[:-1] == second.splitlines()[:-1]


def test_work_set_aside_stops_at_its_next_program_once_its_caller_has_left():
    begun, left = threading.Event(), threading.Event()

    def work():
        begun.set()
        left.wait()
        return programs.side_by_side(scaled, [X, X])

    with programs.aside() as start:
        assert start(scaled, X).result()["y"].tolist() == [3, 6]
        abandoned = start(work)
        begun.wait()
    left.set()
    assert isinstance(abandoned.exception(), CancelledError)
