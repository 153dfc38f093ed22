# Each target makes its own virtual environment in .venv, with Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
NEWEST := .venv-newest
NEWEST_PYTHON ?= python3.13

.PHONY: demo demo-lowest test test-lowest test-newest lint docs

demo: .venv/installed
	$(BIN)/hdxr demo

# Every core has a test process, against which idle BLAS threads would spin.
test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# The same tests on the lowest version that pyproject.toml allows of each dependency. Those need Python 3.11.
test-lowest: $(LOWEST)/installed-dev
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# The part of that which CI has time for: a store is written, opened, tested and reported, without the extras.
demo-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/hdxr demo --out $(LOWEST)/demo

# The same on a new Python, with the latest release of each dependency. Some of those no longer support Python 3.11.
test-newest:
	$(NEWEST_PYTHON) -m venv $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet --upgrade --upgrade-strategy eager --editable '.[dev]'
	OPENBLAS_NUM_THREADS=1 $(NEWEST)/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

$(LOWEST)/pins.txt: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	grep -oE '"[a-z0-9-]+(\[[a-z,]+\])?>=[0-9.]+"' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > $@

$(LOWEST)/installed: $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $< --editable .
	touch $@

$(LOWEST)/installed-dev: $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $< --editable '.[dev]'
	touch $@
