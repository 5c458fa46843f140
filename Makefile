PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-quick test-lowest golden designs lint bench docs results

demo: .venv/installed
	$(BIN)/explorer run cam_plate

# The tests start many processes. Where Python writes no bytecode, each would compile explorer anew.
test: lint
	$(BIN)/python -m compileall -q explorer
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

test-quick: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

golden: .venv/installed-dev
	find tests -path '*/golden/*.txt' -delete
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --rewrite-golden tests

designs: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.designs_asked

test-lowest: | $(BIN)/python
	$(PYTHON) -m venv --clear .venv-lowest
	$(BIN)/python tests/lowest/pins.py > .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install -q -c .venv-lowest/pins.txt -e .
	.venv-lowest/bin/python tests/lowest/check.py

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	@$(BIN)/python -m tests.benchmarks

docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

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

.venv/installed-bench: .venv/installed-dev
	$(BIN)/python -m pip install -q -c .ci/pins.txt -e '.[bench]'
	touch $@
