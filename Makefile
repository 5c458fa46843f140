PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench results

demo: .venv/installed
	$(BIN)/explorer run cam_plate

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	@$(BIN)/python -m tests.benchmarks

results: .venv/installed
	$(BIN)/python results/regenerate.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml .ci/pins.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c .ci/pins.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml .ci/pins.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c .ci/pins.txt -e '.[dev]'
	touch $@ .venv/installed
