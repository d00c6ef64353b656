SHELL := bash
PYTHON ?= $(shell .ci/find-python newest)
OLDEST_PYTHON ?= $(shell .ci/find-python oldest)
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)-oldest
COMPILERS := $(VENV)-compilers
PYTEST := -m pytest -n auto --dist worksteal
PROGRAMS ?= 0:10000
CONFIGURATIONS ?= 0:1000

.PHONY: run test test-xla test-oldest test-slow test-accelerators test-windows fuzz lint docs bench

run: $(VENV)/.installed
	$(BIN)/damavl paper --out results/paper

test: $(VENV)/.installed-dev
	$(BIN)/python $(PYTEST) -m "not slow"

# Replay, reference and property tests on the other engine.
test-xla: $(VENV)/.installed-dev
	$(BIN)/python $(PYTEST) --engine xla -m xla_quick

# The native engine and a folder sweep, at every lower bound in pyproject.toml.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/python $(PYTEST) -m "not slow" --programs 0:20 --configurations 0:2 tests/fuzz \
		tests/native/test_{programs,faults,functions}.py tests/simulation/test_cases.py tests/engines/test_batching.py \
		tests/sweeps/test_{results,folder,identity}.py \
		-k "not (large or pennies or paper or side_by_side or accelerator)"

# What those leave out. On XLA, which compiles slowly, it takes one test of each kind.
# XLA_TESTS="not xla_quick" takes all.
XLA_TESTS ?= xla_slow
test-slow: $(VENV)/.installed-dev
	$(BIN)/python $(PYTEST) -m "slow and not further"
	$(BIN)/python $(PYTEST) --engine xla -k on-xla -m "$(XLA_TESTS)"

# Compiles for a TPU and a GPU with no network, and fails on a loop over the runs. x86-64 Linux only.
NO_NETWORK = unshare $(if $(filter 0,$(shell id -u)),-n,-rn)
COMPILE = $(NO_NETWORK) $(COMPILERS)/bin/python benchmarks/accelerators.py --check
LONG_GAME = --game random:agents=2,states=4,actions=2,horizon=3 --delays uniform:low=0,high=20
test-accelerators: $(COMPILERS)/.installed
	$(COMPILE) tpu $(LONG_GAME)
	$(COMPILE) tpu $(LONG_GAME) --algorithm skip+naive
	$(COMPILE) tpu --game paper --gap exact
	$(COMPILE) tpu --game congestion:agents=100 --delays uniform:low=0,high=20
	$(COMPILE) tpu --game soccer --algorithm epsilon-q --gap none --delays uniform:low=0,high=20
	$(COMPILE) gpu $(LONG_GAME)

# The native engine and a stopped sweep on Windows' Python, under Wine. See .ci/windows for its needs.
export WINDOWS_HOME ?= $(VENV)-windows
FROM_LINUX = $(abspath $(WINDOWS_HOME))/from-linux
test-windows: $(VENV)/.installed-dev
	$(BIN)/python -m tests.windows.samples $(FROM_LINUX)
	LINUX_RESULTS=Z:$(FROM_LINUX) .ci/windows -m pytest -p no:cacheprovider -m "not slow" \
		tests/windows tests/native tests/engines/test_code_cache.py

# Random programs and configurations against XLA, by their seeds. Then more seeds of other tests.
fuzz: $(VENV)/.installed-dev
	$(BIN)/python $(PYTEST) tests/fuzz --programs $(PROGRAMS) --configurations $(CONFIGURATIONS)
	$(BIN)/python $(PYTEST) -m further

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site. Any warning, such as one for a broken link, fails the build.
docs: $(VENV)/.installed-dev
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs \
		--doctree-dir build/doctrees . build/docs
	@echo "Open build/docs/index.html"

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

$(COMPILERS)/.installed: pyproject.toml
	$(PYTHON) -m venv $(COMPILERS)
	$(COMPILERS)/bin/python -m pip install --quiet --editable '.[compilers]'
	touch $@

$(OLDEST)/.installed: pyproject.toml
	$(OLDEST_PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/lowest-versions.py > $(OLDEST)/lowest.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/lowest.txt \
		--editable . hypothesis pytest pytest-xdist
	touch $@
