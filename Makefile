PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CYTHON := $(shell find koral/_core -name '*.pyx' -o -name '*.pxd')
BUILD_INPUTS := pyproject.toml setup.py $(wildcard koral/_core/lanes/*.h) $(CYTHON)
# This processor's fastest instruction set, where that is known.
has = $(shell grep -qsw $(1) /proc/cpuinfo && echo $(2))
OWN_SET := $(firstword $(call has,avx512vl,avx512) $(call has,avx2,avx2) all)
CORE := $(VENV)/core-$(OWN_SET)
PYTEST := $(BIN)/python -m pytest -n 2 --dist worksteal
INSTALL := $(BIN)/python -m pip install --quiet --no-compile
# Asked for ".[test]", pip would compile the core again. So extras are installed from their lists.
extras = $(BIN)/python -c 'import sys, tomllib; \
	lists = tomllib.load(sys.stdin.buffer)["project"]["optional-dependencies"]; \
	print(*(need for name in sys.argv[1:] for need in lists[name]), sep="\n")' $(1) <pyproject.toml

.NOTPARALLEL:
.PHONY: torus test test-slow test-checked lint docs wheel install clean

torus: $(CORE)
	$(BIN)/python examples/torus.py

test: $(CORE) $(VENV)/for-tests
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/core-all $(VENV)/for-tests $(VENV)/for-slow-tests
	$(PYTEST) -m slow

test-checked: $(VENV)/for-tests $(VENV)/for-checking
	VENV=$(VENV) .ci/checked

lint: $(CORE) $(VENV)/for-tests $(VENV)/for-writing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(CYTHON)
	$(BIN)/mypy

docs: $(CORE) $(VENV)/for-tests $(VENV)/for-writing
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --fresh-env docs site

# The wheel is built from the source archive. auditwheel puts the OpenMP runtime into it.
wheel: | $(BIN)/python
	$(BIN)/python -m pip install --quiet build auditwheel patchelf
	rm -rf build/unrepaired
	env -u KORAL_BUILD_SETS -u KORAL_OPENMP $(BIN)/python -m build --outdir build/unrepaired
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist build/unrepaired/*.whl
	cp build/unrepaired/*.tar.gz dist

install: $(VENV)/core-all $(VENV)/for-tests $(VENV)/for-writing

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Kernels of an earlier build go first, lest a stale set be taken for a current one.
$(VENV)/core-%: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Compiling the core for $*, which takes a minute or two for each instruction set."
	rm -f $(VENV)/core-*
	find koral -name '*.so' -delete
	KORAL_BUILD_SETS=$(filter-out all,$*) $(INSTALL) --editable .
	$(BIN)/koral info
	touch $@ $(if $(filter all,$*),$(VENV)/core-$(OWN_SET))

$(VENV)/for-tests: EXTRAS := mpi observing dask xarray yt vtk test
$(VENV)/for-slow-tests: EXTRAS := test-xspec
$(VENV)/for-writing: EXTRAS := lint docs
$(VENV)/for-tests $(VENV)/for-slow-tests $(VENV)/for-writing: pyproject.toml | $(BIN)/python
	$(call extras,$(EXTRAS)) >$@.txt
	$(INSTALL) --requirement $@.txt
	touch $@

# The checked build is not installed, so it needs what pip would fetch for the normal one.
$(VENV)/for-checking: pyproject.toml | $(BIN)/python
	$(BIN)/python -c 'import sys, tomllib; meta = tomllib.load(sys.stdin.buffer); \
		print(*meta["build-system"]["requires"], *meta["project"]["dependencies"], sep="\n")' \
		<pyproject.toml >$@.txt
	$(INSTALL) --requirement $@.txt
	touch $@

clean:
	rm -rf $(VENV) build dist site *.egg-info
	find koral -name '*.so' -delete
