PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet
# Only its reference networks are read, so its own pinned dependencies are left out.
PANDAPIPES = .venvs/pandapipes

.PHONY: demo test lint benchmarks docs

demo: $(VENV)/.product
	$(BIN)/python specs/steelworks/make_data.py results/steelworks-data/readings.csv
	$(BIN)/steamspec run specs/steelworks/spec.yaml results/steelworks-data/readings.csv \
		--out results/steelworks --xlsx

test: $(VENV)/.tools $(PANDAPIPES)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.tools
	$(BIN)/python -m benchmarks.performance

docs: $(VENV)/.tools
	$(BIN)/python docs/make_reference.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(PIP) -c constraints.txt -e .
	touch $@

$(VENV)/.tools: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -c constraints.txt -e ".[dev]"
	touch $@ $(VENV)/.product

$(PANDAPIPES)/.installed: | $(BIN)/python
	$(PIP) --no-deps --target $(PANDAPIPES) pandapipes==0.16.0
	touch $@
