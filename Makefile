PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The linters, and the libraries whose types they read, are those of this day, so a new release of one fails no
# unchanged code. The tests always get the newest.
LINT_AS_OF ?= 2026-12-29
LINT := build/lint
# uv compiles no bytecode, so without this every process would compile each library that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint lowest jax-0.11 bench reference install

demo: install
	$(BIN)/jaxacs mc saturated-vsc --out results/demo --force

# In the files' own order, which ends with short ones, so that the workers finish together.
test: $(VENV)/.developed
	$(BIN)/pytest -q -n auto --dist loadfile --no-loadscope-reorder

# Every promise to users and every study, with the quickest tests of each floor that hold it to something independent.
QUICK := released runs files core report \
	cli/test_commands.py cli/test_nothing_lost.py \
	studies/test_verdicts.py studies/test_sampling.py studies/test_statistics.py studies/rare/test_search.py \
	studies/test_evaluation.py \
	synthesis/linear/test_margins.py synthesis/robust/test_peers.py synthesis/tube/test_sets.py \
	engine/test_functions.py engine/test_failing_safe.py engine/test_c.py engine/test_transformed.py \
	engine/cuda/test_cards.py \
	simulation/test_rigid_body.py simulation/test_column_units.py \
	flight/estimators/test_mekf.py flight/modes flight/allocation/test_steering.py flight/monitors/test_wheel.py \
	flight/controllers/test_sliding_laws.py flight/test_pid.py flight/test_software.py \
	truth/actuators/test_wheel.py truth/sensors/test_gyro_and_tracker.py truth/appendages truth/disturbances \
	truth/test_orbit.py truth/test_cubesat_nadir.py
quick: $(VENV)/.developed
	$(BIN)/pytest -q -n auto --dist loadfile --no-loadscope-reorder $(addprefix tests/,$(QUICK))

lint: $(LINT)/.installed
	$(LINT)/bin/ruff check .
	$(LINT)/bin/ruff format --check .
	$(LINT)/bin/pyright --pythonpath $(LINT)/bin/python
	$(LINT)/bin/lint-imports

# Under other versions than the usual: a campaign from a cold cache to its report, the engine's tests, and those
# of users' networks that depend most on JAX's release.
# `lowest` has the oldest release of each dependency that pyproject.toml allows, and so needs the oldest Python.
lowest: OTHER_PYTHON ?= python3.11
lowest: VERSIONS = --resolution lowest-direct
jax-0.11: OTHER_PYTHON ?= python3.12
jax-0.11: VERSIONS = "jax==0.11.*" "jaxlib==0.11.*" flax
lowest jax-0.11: OTHER = build/$@
lowest jax-0.11: export XDG_CACHE_HOME = $(abspath $(OTHER))/cache
lowest jax-0.11: $(VENV)/.developed
	$(BIN)/uv venv --quiet --no-cache --clear --python $(OTHER_PYTHON) $(OTHER)
	$(BIN)/uv pip install --quiet --no-cache --python $(OTHER) $(VERSIONS) -r pyproject.toml . "pytest>=9"
	$(OTHER)/bin/jaxacs --version
	$(OTHER)/bin/jaxacs mc --help > /dev/null
	$(OTHER)/bin/jaxacs mc saturated-vsc --cases 1024 --engine kernel --out $(OTHER)/campaign
	$(OTHER)/bin/jaxacs export $(OTHER)/campaign
	$(OTHER)/bin/jaxacs sim saturated-vsc --case 7 --controller pd --out $(OTHER)/case
	$(OTHER)/bin/pytest -q -o cache_dir=$(OTHER)/pytest -m "not slow" tests/engine \
		tests/flight/own_networks/test_nnx.py tests/released/test_network.py

bench: $(VENV)/.developed
	$(BIN)/python -m experiments.benchmarks

reference: install
	$(BIN)/python -m experiments.tools.reference

install: $(VENV)/.installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.developed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[dev,peers,cluster]"
	touch $@ $(VENV)/.installed

$(LINT)/.installed: Makefile $(VENV)/.developed
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LINT)
	$(BIN)/uv pip install --quiet --python $(LINT) $(addprefix --exclude-newer=,$(LINT_AS_OF)) --editable ".[dev,cluster]"
	touch $@
