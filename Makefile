PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet
# Only its reference networks are read, so its own pinned dependencies are left out.
PANDAPIPES = .venvs/pandapipes
# What it needs to run, for the slow tests. The rest comes from the project's environment.
PANDAPIPES_LIBRARIES = .venvs/pandapipes-libraries

LOWEST = .venvs/lowest
LOWEST_TESTS = alerts connectors docs export_cases export_cells export_structure exports physics \
	run serve sql validate workbook
PYTEST = -m pytest -q -n 2 --dist worksteal
# The databases, a Kerberos KDC, what the Kerberos bindings are built with, and Prometheus.
SERVERS = postgresql mariadb-server krb5-kdc krb5-admin-server krb5-user libkrb5-dev gcc prometheus

.PHONY: demo live test test-slow test-lowest servers lint benchmarks docs

demo: $(VENV)/.product
	$(BIN)/python specs/steelworks/make_data.py results/steelworks-data/readings.csv
	$(BIN)/steamspec run specs/steelworks/spec.yaml results/steelworks-data/readings.csv \
		--out results/steelworks --xlsx

live: $(VENV)/.serve
	$(BIN)/steamspec demo

test: $(VENV)/.tools $(PANDAPIPES)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "not slow"

test-slow: $(VENV)/.kerberos $(PANDAPIPES)/.installed $(PANDAPIPES_LIBRARIES)/.installed
	bash -ec 'source .ci/databases; OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m slow'

# The tests that lean most on the libraries, with each at the lowest version that is allowed.
test-lowest: $(LOWEST)/.installed
	OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(LOWEST)/numba $(LOWEST)/bin/python $(PYTEST) \
		-m "not slow" $(addprefix tests/test_,$(addsuffix .py,$(LOWEST_TESTS)))

servers:
	bash -ec 'source .ci/packages; need_packages $(SERVERS)'

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.tools $(PANDAPIPES)/.installed $(PANDAPIPES_LIBRARIES)/.installed
	$(BIN)/python -m benchmarks.performance
	$(BIN)/python -m benchmarks.waiting

docs: $(VENV)/.tools
	$(BIN)/python docs/make_reference.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(PIP) -c constraints.txt -e .
	touch $@

$(VENV)/.serve: pyproject.toml | $(BIN)/python
	$(PIP) -c constraints.txt -e ".[serve]"
	touch $@ $(VENV)/.product

$(VENV)/.tools: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -c constraints.txt -e ".[dev]"
	touch $@ $(VENV)/.product $(VENV)/.serve

$(VENV)/.kerberos: $(VENV)/.tools | servers
	$(PIP) -c constraints.txt -e ".[kerberos]"
	touch $@

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet -c $(LOWEST)/constraints.txt \
		-e ".[sql,opcua,pi,serve,alerts,dask]" \
		aiosmtpd fluids hypothesis jsonschema openpyxl pandas pytest pytest-xdist
	touch $@

$(PANDAPIPES)/.installed: | $(BIN)/python
	$(PIP) --no-deps --target $(PANDAPIPES) pandapipes==0.16.0
	touch $@

$(PANDAPIPES_LIBRARIES)/.installed: | $(BIN)/python
	$(PIP) --no-deps --no-compile --upgrade --target $(PANDAPIPES_LIBRARIES) \
		pandapower==3.3.3 pandas==2.3.3 pytz networkx==3.6.1 geojson==3.3.0 tqdm==4.70.2 \
		deepdiff==8.6.2 orderly-set==5.5.0 pandera==0.26.1 typeguard==4.7.0 typing-inspect==0.9.0 \
		matplotlib==3.11.2 cycler fonttools kiwisolver pillow pyparsing
	touch $@
