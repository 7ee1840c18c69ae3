PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
NEWEST ?= .venv-newest
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
SPREAD := --numprocesses auto --maxprocesses 4 --dist worksteal

# The tests start dozens of processes, which would each compile Scenlab anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-lowest test-newest check bench figures pictures wheel-check

run: $(VENV)/.installed
	$(BIN)/scenlab serve $(ARGS)

test: $(VENV)/.developing
	$(BIN)/python -m pytest $(SPREAD) $(ARGS)

test-slow: $(VENV)/.developing
	$(BIN)/python -m pytest -m slow --capture tee-sys $(ARGS)

test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[dev]"
	$(LOWEST)/bin/python -m pytest $(SPREAD) --ignore tests/browser $(ARGS)

test-newest:
	$(PYTHON) .ci/newest.py $(NEWEST) $(NEWEST_PYTHON)
	$(NEWEST)/bin/python -m pytest $(SPREAD) $(ARGS)

check: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

bench: $(VENV)/.developing
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py $(or $(ARGS),ratios benders methods convex practice sddp scaling browser classroom)

figures: $(VENV)/.developing
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py $(or $(ARGS),decisions dimensions choices coverage horizon shares)

pictures: $(VENV)/.installed
	$(BIN)/python -m scenlab.app.lessons.sketches

wheel-check: $(VENV)/.developing
	$(BIN)/python .ci/check_wheel.py

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	@echo "Installing Scenlab into $(VENV); the first time takes a minute or two."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(INSTALL) --editable ".[dev]"
	@touch $@
