# Every target sets up what it needs in .venv first. PYTHON names the interpreter: 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/installed

.PHONY: setup demo test test-full lint check bench flights paper soak mutations fuzz pi-bundle pi-check lock

setup: $(READY)

$(READY): pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock --editable '.[planner,hil,dev]'
	touch $@

demo: $(READY)
	$(BIN)/buoyhawk demo

test: $(READY)
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal

test-full: $(READY)
	FULL_BENCH=1 $(BIN)/python -m pytest --numprocesses auto --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check: lint test

bench: $(READY)
	$(BIN)/python -m benchmarks.planner
	$(BIN)/python -m benchmarks.tours
	$(BIN)/python -m benchmarks.controller
	$(BIN)/python -m benchmarks.radio
	$(BIN)/python -m benchmarks.readers
	$(BIN)/python -m benchmarks.upload
	$(BIN)/python -m benchmarks.flights
	$(BIN)/python -m benchmarks.worlds
	$(BIN)/python -m benchmarks.budget

flights: $(READY)
	ARDUPLANE="$(ARDUPLANE)" $(BIN)/python -m benchmarks.flights --worlds 10 --sorties 0

paper: $(READY)
	$(BIN)/python -m benchmarks.paper

soak: $(READY)
	$(BIN)/python -m benchmarks.soak
	if [ -n "$(ARDUPLANE)" ]; then $(BIN)/python -m benchmarks.soak --flights 50 --autopilot "$(ARDUPLANE)"; fi

mutations: $(READY)
	$(BIN)/python -m benchmarks.mutations

fuzz: $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check atheris==3.0.0
	for target in decoder protocol framing nmea mission; do $(BIN)/python -m fuzz $$target || exit; done

pi-bundle: $(READY)
	$(BIN)/python deploy/pi_bundle.py

pi-check: pi-bundle
	deploy/pi_check.sh

lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate pyproject.toml --output-file requirements.lock
