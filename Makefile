# Everything happens in .venv, which the first command creates.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
BUILD_TOOLS := $(shell sed -n 's/^requires = \[\(.*\)\]/\1/p' pyproject.toml | tr -d ,)
CPP_FILES = $(wildcard cpp/*/*.cpp cpp/*/*.hpp)
PEERS := lightsim2grid power-grid-model pymoo pyvectorfit
SANITIZED := build/sanitized/lib

.PHONY: demo test build lint format sanitize bench clean

demo: build
	$(BIN)/gridlane sweep cable-flat --points 1000000 --report sweep.html

test: build .venv/has-test
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist loadgroup $(ARGS)

build: .venv/has-gridlane
	$(BIN)/python setup.py --quiet build_ext --inplace

lint: build .venv/has-lint .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/clang-format --dry-run --Werror $(CPP_FILES)

format: .venv/has-lint
	$(BIN)/ruff check --fix --exit-zero .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP_FILES)

# Needs GCC on Linux. Python itself is not instrumented, so the runtime is preloaded.
sanitize: .venv/has-test
	GRIDLANE_SANITIZE=1 $(BIN)/python setup.py --quiet build --build-lib $(SANITIZED)
	PYTHONPATH=$(CURDIR)/$(SANITIZED) ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist loadgroup -m kernels --capture=sys $(ARGS)

bench: build .venv/has-test .venv/has-peers
	$(BIN)/pytest benchmarks -q --benchmark-quiet --summary build/benchmarks $(ARGS)

clean:
	rm -rf .venv build src/*.egg-info src/gridlane/*.so

.venv/has-gridlane: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP) --upgrade pip $(BUILD_TOOLS)
	@echo "Compiling the kernels; this takes a few minutes the first time."
	$(PIP) --no-build-isolation --editable .
	@touch $@

.venv/has-peers: .venv/has-gridlane
	for peer in $(PEERS); do $(PIP) $$peer || echo "$$peer cannot be installed here."; done
	@touch $@

.venv/has-%: .venv/has-gridlane
	$(PIP) --no-build-isolation --editable ".[$*]"
	@touch $@
