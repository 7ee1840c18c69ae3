PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run test test-slow check bench figures wheel-check

run: $(VENV)/.installed
	$(BIN)/scenlab serve $(ARGS)

test: $(VENV)/.developing
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

test-slow: $(VENV)/.developing
	$(BIN)/python -m pytest -m slow --capture tee-sys $(ARGS)

check: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

bench: $(VENV)/.developing
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py $(or $(ARGS),ratios scaling browser classroom)

figures: $(VENV)/.developing
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py $(or $(ARGS),dimensions horizon)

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
