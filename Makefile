PYTHON ?= python3
BIN := .venv/bin
CLIENTS := .venv/clients
OLDEST := .venv/oldest
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run test test-slow test-clients test-oldest setup docs notebook leaderboard benchmark

# Install the core, without torch, and print the leaderboard.
run: .venv/core-installed
	$(BIN)/omora leaderboard

# Install everything, then lint, check types and test.
test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile -m "not slow"

# Run the long tests that `make test` leaves out to stay under ten minutes.
test-slow: setup
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 -m slow

# Run the recipes with the client libraries. They get a venv of their own, on top of .venv.
test-clients: $(CLIENTS)/installed
	OMP_NUM_THREADS=1 $(CLIENTS)/bin/python -m pytest -q tests/clients

# Run a quick part of the tests with the oldest versions that pyproject.toml allows for the core.
test-oldest: $(OLDEST)/installed
	OMP_NUM_THREADS=1 $(OLDEST)/bin/python -m pytest -q tests/traces tests/release/test_trajectories.py \
		tests/env/test_gymnasium.py tests/world/test_scenario_files.py tests/evaluation/test_scoring_commands.py

setup: .venv/all-installed

# Build the manual into site/. A broken link fails it.
docs: .venv/docs-installed
	$(BIN)/mkdocs build
	@echo "To read it: $(BIN)/mkdocs serve"

# Regenerate the tutorial's notebook from its page.
notebook: setup
	$(BIN)/jupytext --to ipynb --update docs/tutorial.md

# Regenerate the published leaderboard: every scenario, with the bounds. It takes about an hour on two cores.
leaderboard: .venv/core-installed
	$(BIN)/omora leaderboard --scenario all --bound --sdp-episodes 1 --loads 0.7,1.3 \
		--overwrite --output docs/leaderboard.md

benchmark: .venv/core-installed
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one with: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# Without --no-compile, pip spends most of its time on bytecode for modules that are never imported.
.venv/core-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile -e .
	touch $@

.venv/docs-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[docs]"
	touch $@

.venv/all-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[dev]"
	touch $@ .venv/core-installed .venv/docs-installed

$(CLIENTS)/installed: tests/clients/requirements.txt | setup
	$(BIN)/python -m venv --clear --without-pip $(CLIENTS)
	$(BIN)/python -c 'import site; print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")' \
		> "$$($(CLIENTS)/bin/python -c 'import site; print(site.getsitepackages()[0])')/project.pth"
	$(CLIENTS)/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	touch $@

$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))["project"]["dependencies"], sep="\n")' \
		| sed 's/>=/==/' > $(OLDEST)/lower-bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check \
		-c $(OLDEST)/lower-bounds.txt -e ".[test]"
	touch $@
