SHELL := bash
PYTHON ?= $(shell .ci/find-python newest)
OLDEST_PYTHON ?= $(shell .ci/find-python oldest)
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)-oldest

.PHONY: run test test-xla test-oldest lint bench

run: $(VENV)/.installed
	$(BIN)/damavl paper --out results/paper

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto

# The replay, reference and property tests again, on the other engine.
test-xla: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --engine xla -k on-xla

# The native engine and a folder sweep, at every lower bound in pyproject.toml.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/pytest -n auto tests/native/test_programs.py tests/simulation/test_cases.py \
		tests/simulation/test_batching.py tests/sweeps/test_{results,folder}.py -k "not large"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/speed.py --out results/speed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(OLDEST)/.installed: pyproject.toml
	$(OLDEST_PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/lowest-versions.py > $(OLDEST)/lowest.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/lowest.txt --editable '.[dev]'
	touch $@
