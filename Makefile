PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmarks notebooks

# make demo FILE=recording.wav runs it on a file of your own.
demo: $(VENV)/.installed
	$(BIN)/dftcodes demo $(if $(FILE),"$(FILE)")

test: $(VENV)/.installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict dftcodes cli

benchmarks: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(NAMES)

notebooks: $(VENV)/.installed-test
	$(BIN)/python notebooks/refresh.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@ $(VENV)/.installed
