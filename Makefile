# Every target makes its own virtual environment first. `make run ARGS="faults --watch"` passes arguments on.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# An install compiles each module that has a .pxd file, so it is repeated when one of them changes.
TYPES := $(shell find protocols testbed -name '*.pxd')
INSTALLED = pyproject.toml $(TYPES) $(TYPES:.pxd=.py) $(wildcard $(TYPES:.pxd=.pyx))

.PHONY: run test test-slow lint bench screenshot

run: $(VENV)/.has-
	$(BIN)/testbed run $(ARGS)

PYTEST = $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal
test: $(VENV)/.has-test
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.has-test
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	$(BIN)/python -m tests.benchmarks $(ARGS)

screenshot: $(VENV)/.has-
	$(BIN)/python tools/capture_monitor.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# The compiler works while pip does. Byte code is written at a module's first import, which saves most of pip's time.
PIP = $(BIN)/python -m pip --quiet --disable-pip-version-check install --no-compile
define install
@echo "Installing into $(VENV), and compiling the busiest modules. The first time, this takes a minute or two."
@$(PIP) "cython>=3.1" "hatchling>=1.25" editables "numpy>=2" "setuptools>=70"
@$(BIN)/python tools/compile_modules.py & \
	TESTBED_COMPILED=0 $(PIP) --no-build-isolation --editable "$(1)"; status=$$?; wait; exit $$status
@touch $@
endef

$(VENV)/.has-: $(INSTALLED) | $(BIN)/python
	$(call install,.)

$(VENV)/.has-%: $(INSTALLED) | $(BIN)/python
	$(call install,.[$*])
