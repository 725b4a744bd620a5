PYTHON ?= python3
BIN := .venv/bin
LOCK := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--generate-hashes --no-header --no-annotate --group build

.PHONY: run test test-slow check bench lock

run: .venv/run.installed
	@$(BIN)/thermofleet run $(ARGS)

test: .venv/dev.installed
	$(BIN)/pytest --numprocesses 2 -m "not slow" $(ARGS)

test-slow: .venv/dev.installed
	$(BIN)/pytest --numprocesses 2 -m slow $(ARGS)

check: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench.installed
	$(BIN)/python -m benchmarks $(ARGS)

# Needs uv. The three locks share their versions, so they can share one .venv.
lock:
	$(LOCK) --group dev -o requirements/dev.txt
	$(LOCK) --constraints requirements/dev.txt -o requirements/run.txt
	$(LOCK) --constraints requirements/dev.txt --group bench -o requirements/bench.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"thermofleet needs Python 3.11 or newer: name one with make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/%.installed: requirements/%.txt pyproject.toml | $(BIN)/python
	@echo "Installing $< into .venv"
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --require-hashes -r $<
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	@$(BIN)/python -m compileall -q aggregator broker fleet_core fleet_wire load_agent thermofleet
	@touch $@
