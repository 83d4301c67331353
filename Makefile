PYTHON ?= python3
VENV ?= .venv
COMMIT ?= HEAD
BIN = $(VENV)/bin

.PHONY: run test test-all lint bench bench-quick bench-all bench-compare

run: $(VENV)/installed
	$(BIN)/mlphylo fit --example cytb -m A1,A2,A3,B1,B2,B3

test: $(VENV)/installed
	$(BIN)/pytest -n auto --dist worksteal -m "not reference"

test-all: $(VENV)/installed
	$(BIN)/pytest -n auto --dist worksteal

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed
	$(BIN)/python -m benchmarks.speed $(JOBS)

bench-quick: $(VENV)/installed
	$(BIN)/python -m benchmarks.speed --quick

bench-all: $(VENV)/installed
	$(BIN)/python -m benchmarks.speed --all

bench-compare: $(VENV)/installed
	$(BIN)/python -m benchmarks.compare $(COMMIT) $(JOBS)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
