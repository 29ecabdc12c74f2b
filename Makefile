PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := build/lowest
# uv compiles no bytecode, so without this every process would compile each library that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint lowest bench reference install

demo: install
	$(BIN)/jaxacs mc saturated-vsc --out results/demo --force

# In the files' own order, which ends with short ones, so that the workers finish together.
test: $(VENV)/.developed
	$(BIN)/pytest -q -n auto --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.developed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python
	$(BIN)/lint-imports

# The oldest release of each dependency that pyproject.toml allows, from a cold cache to the report.
lowest: export XDG_CACHE_HOME = $(abspath $(LOWEST))/cache
lowest: $(VENV)/.developed
	$(BIN)/uv venv --quiet --no-cache --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --no-cache --python $(LOWEST) --resolution lowest-direct -r pyproject.toml .
	$(LOWEST)/bin/jaxacs mc --help > /dev/null
	$(LOWEST)/bin/jaxacs mc saturated-vsc --cases 1024 --engine kernel --out $(LOWEST)/campaign
	$(LOWEST)/bin/jaxacs export $(LOWEST)/campaign
	$(LOWEST)/bin/jaxacs sim saturated-vsc --case 7 --controller pd --out $(LOWEST)/case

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
