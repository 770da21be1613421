# Every target sets up what it needs in .venv first. PYTHON names the interpreter: 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/installed

# Only the C agent needs a C compiler. On Linux it has room for the longest names, and time to read whole logs again.
BUOY_C := firmware_bridge/buoy_c
BUOY_LIBRARY := $(wildcard $(BUOY_C)/src/buoyhawk/*.c)
BUOY_LINUX := $(wildcard $(BUOY_C)/extras/linux/*.c)
BUOY_TESTS := tests/$(BUOY_C)
BUOY_WARNINGS := -std=c99 -Wall -Wextra -Wpedantic -Wshadow -Wconversion -I$(BUOY_C)/src
BUOY_ON_LINUX := -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DBUOYHAWK_NAME_BYTES=1028 -DBUOYHAWK_REREAD_BYTES=67108864
TIDY := @clang-tidy --quiet --extra-arg=-fno-caret-diagnostics \
    $(foreach word,-analyzer-config max-nodes=30000,--extra-arg=-Xclang --extra-arg=$(word))
HAS_C_LINTERS := clang-tidy --version && clang-format --version && ls /usr/lib/avr/include /usr/include/newlib /usr/include/simavr
CFLAGS ?= -O2
BUILD ?= build

.PHONY: setup demo test test-full lint check bench flights paper soak mutations fuzz pi-bundle pi-check lock buoy-c
.PHONY: lint-js lint-c lint-c-avr lint-c-linux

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
	@if [ -n "$$CI" ] || command -v npm >/dev/null; then $(MAKE) --no-print-directory lint-js; \
	else echo "The JavaScript is not linted: that needs Node.js 18 or later, and npm."; fi
	@if [ -n "$$CI" ] || ($(HAS_C_LINTERS)) >/dev/null 2>&1; then $(MAKE) --no-print-directory --jobs 2 lint-c; \
	else echo "The C is not linted: that needs the packages that .ci/run installs."; fi

lint-js: node_modules/installed
	node_modules/.bin/eslint --max-warnings 0 buoyhawk

node_modules/installed: package.json package-lock.json
	npm ci --no-audit --no-fund --ignore-scripts
	touch $@

# The library is read as an AVR has it, with a 16-bit int.
lint-c: lint-c-avr lint-c-linux
	@clang-format --dry-run --Werror $(shell find $(BUOY_C) $(BUOY_TESTS) -name '*.[ch]' -o -name '*.ino')

lint-c-avr:
	$(TIDY) $(BUOY_LIBRARY) $(BUOY_TESTS)/boards/logger.c $(BUOY_TESTS)/boards/atmega1284p.c \
	    -- $(BUOY_WARNINGS) --target=avr -mmcu=atmega1284p -nostdlib -isystem /usr/lib/avr/include
	$(TIDY) $(BUOY_TESTS)/boards/microbit.c \
	    -- $(BUOY_WARNINGS) --target=thumbv6m-none-eabi -isystem /usr/include/newlib

lint-c-linux:
	$(TIDY) $(BUOY_LINUX) $(BUOY_TESTS)/fuzz.c $(BUOY_TESTS)/boards/run_avr.c \
	    -- $(BUOY_WARNINGS) $(BUOY_ON_LINUX)

check: lint test

buoy-c: $(BUILD)/buoyhawk-buoy

$(BUILD)/buoyhawk-buoy: $(BUOY_LIBRARY) $(BUOY_LINUX) $(wildcard $(BUOY_C)/src/*.h $(BUOY_C)/*/*/*.h)
	mkdir -p $(BUILD)
	@echo "$(CC) $(CFLAGS) ... -o $@"
	@$(CC) $(BUOY_WARNINGS) $(BUOY_ON_LINUX) $(CFLAGS) $(filter %.c,$^) $(LDFLAGS) -o $@

bench: $(READY)
	$(BIN)/python -m benchmarks.planner
	$(BIN)/python -m benchmarks.tours
	$(BIN)/python -m benchmarks.controller
	$(BIN)/python -m benchmarks.live_status
	$(BIN)/python -m benchmarks.radio
	$(BIN)/python -m benchmarks.readers
	$(BIN)/python -m benchmarks.upload
	$(BIN)/python -m benchmarks.flights
	$(BIN)/python -m benchmarks.worlds
	$(BIN)/python -m benchmarks.budget
	$(BIN)/python -m benchmarks.forecasts
	$(BIN)/python -m benchmarks.coasts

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
	FUZZ_S=60 $(BIN)/python -m pytest --capture no $(BUOY_TESTS)/test_fuzz.py

pi-bundle: $(READY)
	$(BIN)/python deploy/pi_bundle.py

pi-check: pi-bundle
	deploy/pi_check.sh

lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate pyproject.toml --output-file requirements.lock
