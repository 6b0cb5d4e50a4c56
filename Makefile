PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard koral/_core/*.pyx koral/_core/*.pxd koral/_core/*.h)

.PHONY: torus test lint install clean

torus: install
	$(BIN)/python examples/torus.py

test: install
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint koral/_core/*.pyx koral/_core/*.pxd
	$(BIN)/mypy

install: $(VENV)/installed

$(VENV)/installed: $(BUILD_INPUTS)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	@echo "Compiling the core, which takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable ".[mpi,test,lint]"
	$(BIN)/koral info
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info
	find koral -name '*.so' -delete
