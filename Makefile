PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CYTHON := $(shell find koral/_core -name '*.pyx' -o -name '*.pxd')
BUILD_INPUTS := pyproject.toml setup.py koral/_core/lanes/simd.h $(CYTHON)
# This processor's fastest instruction set. Where that is unknown it is empty, which builds them all.
has = $(shell grep -qsw $(1) /proc/cpuinfo && echo $(2))
OWN_SET := $(firstword $(call has,avx512vl,avx512) $(call has,avx2,avx2))

.PHONY: torus test lint docs wheel install clean

torus: $(VENV)/runnable
	$(BIN)/python examples/torus.py

test: install
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(CYTHON)
	$(BIN)/mypy

docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --fresh-env docs site

# The wheel is built from the source archive. auditwheel puts the OpenMP runtime into it.
wheel: | $(BIN)/python
	$(BIN)/python -m pip install --quiet build auditwheel patchelf
	rm -rf build/unrepaired
	env -u KORAL_BUILD_SETS -u KORAL_OPENMP $(BIN)/python -m build --outdir build/unrepaired
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist build/unrepaired/*.whl
	cp build/unrepaired/*.tar.gz dist

install: $(VENV)/installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/runnable: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Compiling the core for this processor, which takes a minute or two."
	KORAL_BUILD_SETS=$(OWN_SET) $(BIN)/python -m pip install --quiet --no-compile --editable .
	$(BIN)/koral info
	touch $@

$(VENV)/installed: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Compiling the core for every instruction set, which takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable ".[mpi,observing,yt,vtk,test,lint,docs]"
	$(BIN)/koral info
	touch $@ $(VENV)/runnable

clean:
	rm -rf $(VENV) build dist site *.egg-info
	find koral -name '*.so' -delete
