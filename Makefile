# Every target sets up what it needs, in .venv. Choose the interpreter with PYTHON=...
BIN := .venv/bin
# Many tests mostly wait for a server, so there are more workers than a small machine has cores.
PYTEST_FLAGS ?= -n 4
# Without bytecode, each of the hundreds of processes that the tests start compiles Ictal again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --dist loadgroup --no-loadscope-reorder

.PHONY: help install demo quick test lint bench faults translations constraints

help:  ## List these targets
	@sed -n 's/^\([a-z]*\):.*## /\1:/p' Makefile | awk -F: '{printf "make %-12s %s\n", $$1, $$2}'

install: .venv/installed  ## Install Ictal, as .venv/bin/ictal

demo: .venv/installed  ## Run everything, with simulated patients and a stand-in for Twilio
	@exec $(BIN)/ictal demo

quick: .venv/installed-dev  ## Run the tests that are not marked slow
	$(PYTEST) -n auto --maxprocesses 4 -m "not slow" $(ARGS)

test: .venv/installed-dev .venv/browser  ## Run all the tests; ARGS=--shuffle=1 mixes their order
	$(PYTEST) $(PYTEST_FLAGS) $(ARGS)

lint: .venv/installed-dev  ## Check style, types, layers and migrations
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -W ignore::RuntimeWarning manage.py makemigrations --check --dry-run

bench: .venv/installed-dev  ## Measure capacity; pass flags in ARGS
	$(BIN)/python -m benchmarks.capacity $(ARGS)

faults: .venv/installed-dev  ## Inject faults into a running stack; pass flags in ARGS
	$(BIN)/python -m benchmarks.faults $(ARGS)

translations: .venv/installed  ## Refresh and compile the translations, and list what they lack
	@$(BIN)/python -m alerts.translations

constraints: .venv/installed-dev  ## Pin the newest versions that pyproject.toml allows
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--upgrade --no-annotate --no-header --quiet --output-file constraints.txt

.venv/installed: pyproject.toml constraints.txt
	@PYTHON="$(PYTHON)" sh deploy/install.sh ".[ble]"
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt
	@PYTHON="$(PYTHON)" sh deploy/install.sh ".[dev]"
	@touch .venv/installed $@

.venv/browser: | .venv/installed-dev
	@sh deploy/install-browser.sh && touch $@ || \
		echo "Chromium could not be installed, so the page tests will be skipped."
