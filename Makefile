PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test slow examples lint benchmark

demo: .venv/.installed
	$(BIN)/jaxplan demo winter --out results

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

slow: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow tests

examples: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 -m examples tests

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
