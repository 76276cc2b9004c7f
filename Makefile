PYTHON ?= python3
PYTHONS ?= $(PYTHON)
VENV ?= .venv
BIN = $(VENV)/bin
FLOORS ?= build/floors
TESTS ?= tests

.PHONY: demo test lint docs bench floors install-check

demo: $(VENV)/.base
	@mkdir -p build
	$(BIN)/sojourn fit examples/sunspots.csv --states 2 --out build/sunspots.json --report build/sunspots.html

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/mkdocs build

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

# Old libraries call what their own newer dependencies have deprecated, and that is no fault of ours.
floors: $(FLOORS)/.installed
	$(FLOORS)/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile -W ignore::DeprecationWarning $(TESTS)

install-check:
	tests/install.sh $(PYTHONS)

$(FLOORS)/.installed: pyproject.toml tests/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python tests/floors.py >$(FLOORS)/requirements.txt
	$(FLOORS)/bin/python -m pip install --quiet --disable-pip-version-check -r $(FLOORS)/requirements.txt --editable .
	@touch $@

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
