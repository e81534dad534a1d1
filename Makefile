PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint wheel minimums containers mutants docs install
demo: install  ## Simulate six weeks and deliver them
	$(BIN)/mfactor demo

# Compiled first, as the tests start hundreds of processes, which may not be allowed to cache bytecode.
# Three at a time keep two cores busy, as many tests wait for a service.
# glibc is told to keep freed arrays, which spares their page faults and a tenth of the time.
test: $(VENV)/.dev  ## Run all tests
	@$(BIN)/python -m compileall -q shared services cli
	MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456 $(BIN)/pytest -n 3 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel:
	PYTHON=$(PYTHON) .ci/wheel

minimums:
	PYTHON=$(PYTHON) .ci/minimums

containers: $(VENV)/.dev  ## Build the image and try the Compose file; ENGINE=docker or podman
	VENV=$(VENV) .ci/containers/run

mutants: $(VENV)/.dev  ## See whether the tests notice faults; MUTANTS=100 tries a sample
	@$(PIP) --editable '.[mutants]'
	$(BIN)/python benchmarks/mutants.py $(MUTANTS)

docs: install  ## Write docs/constants.md from the code
	$(BIN)/python docs/constants.py > docs/constants.md

install: $(VENV)/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "mfactor needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing mfactor and its dependencies, which takes about a minute ..."
	@$(PIP) --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.installed
	@echo "Installing the test tools ..."
	@$(PIP) --editable '.[dev]'
	@touch $@
