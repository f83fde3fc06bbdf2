PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run test setup leaderboard benchmark

# Install the core, without torch, and print the leaderboard.
run: .venv/core-installed
	$(BIN)/omora leaderboard

# Install everything, then lint, check types and test.
test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

setup: .venv/all-installed

# Regenerate the published leaderboard: all six scenarios, with the bound.
leaderboard: .venv/core-installed
	$(BIN)/omora leaderboard --scenario all --bound --overwrite --output docs/leaderboard.md

benchmark: .venv/core-installed
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one with: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/core-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/all-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[dev]"
	touch $@ .venv/core-installed
