PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo lint test test-system

setup: .venv/.installed

$(BIN)/uv:
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

# Compiled now, so that the agents of the first run do not each compile their libraries.
.venv/.installed: pyproject.toml uv.lock | $(BIN)/uv
	$(BIN)/uv sync --quiet --frozen --inexact --compile-bytecode --extra hil --python $(BIN)/python
	touch $@

demo: setup
	$(BIN)/roadwatt demo --out runs/demo

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not system"

test-system: setup
	$(BIN)/pytest -m system
