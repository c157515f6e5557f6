PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: demo test test-all test-r lint bench calibration

# pyfixest, which these compare with, gives errors that vary with the hash seed.
test test-all bench: export PYTHONHASHSEED := 0

demo: .venv/has-forest
	$(BIN)/python -m melo.run_all

test: .venv/has-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

test-all: .venv/has-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

# One process, so that R starts once. R_CASES=quick takes under a minute.
test-r: .venv/has-dev
	R_CASES=$(or $(R_CASES),full) $(BIN)/python -m pytest --quiet tests/r

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A peer in R that cannot be installed is reported and left out.
bench: .venv/has-bench
ifndef RSCRIPT
	-.ci/install-r bench
	-.ci/install-r fect
endif
	$(BIN)/python -m benchmarks.speed

calibration: .venv/has-forest
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.calibration_findings
	$(BIN)/python -m benchmarks.calibration_average

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "melo needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/has-forest: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) ".[forest]"
	@touch $@

.venv/has-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) ".[forest,$*]"
	@touch $@ .venv/has-forest
