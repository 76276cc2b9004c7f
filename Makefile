PYTHON ?= python3
PYTHONS ?= $(PYTHON)
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench install-check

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

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

install-check:
	tests/install.sh $(PYTHONS)

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
