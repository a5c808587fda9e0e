PYTHON ?= python3
BIN := .venv/bin
PACKAGES := h223 codec channel receiver scenarios emu324
# Compiling is left to `compile`, which can do it incrementally, and meanwhile.
INSTALL := EMU324_COMPILE=nothing $(BIN)/pip install -q --no-compile --no-build-isolation -e
AT_ONCE := $(MAKE) --no-print-directory -j2
# One more worker than there are cores, since real-time tests mostly wait.
PYTEST := $(BIN)/pytest -n $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --dist worksteal
# Python writes the bytecode of what is used, in a fraction of the time that pip takes to write it all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: call test lab lint bench fuzz build build-dev compile clean

call: build
	$(BIN)/emu324 call wcdma-edge --duration 10

test: build-dev
	$(PYTEST) -m 'not lab'

lab: build-dev
	$(PYTEST) -m lab

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy examples
	$(BIN)/lint-imports
	$(BIN)/deptry $(PACKAGES)

bench: build-dev
	$(BIN)/python -m benchmarks.speed

# Needs clang. Options go in FUZZ, as in FUZZ=--check or FUZZ='--targets h264 --minutes 60'.
fuzz: build-dev .venv/fuzzer-installed
	$(BIN)/python -m fuzz $(FUZZ)

build: .venv/build-tools
	@$(AT_ONCE) .venv/installed compile

build-dev: .venv/build-tools
	@$(AT_ONCE) .venv/installed-dev compile

# Recompiles what changed; ONLY=codec/h264 narrows it to one folder. The bytecode is for where Python may
# not write its own, as in many containers.
compile: .venv/build-tools
	@test -d build/cython || echo "Compiling the codecs and the receiver: about three CPU-minutes, the first time only"
	@EMU324_COMPILE=$(ONLY) $(BIN)/python setup.py -q build_ext --inplace
	@$(BIN)/python -m compileall -q $(PACKAGES)

.venv/build-tools:
	@$(PYTHON) -B -c 'import setup; setup.require_toolchain()'
	@echo "Making .venv, with the build tools"
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(BIN)/pip install -q --no-compile 'setuptools>=77' 'Cython>=3.1'
	@touch $@

.venv/installed: pyproject.toml .venv/build-tools
	@echo "Installing the packages that a call needs"
	@$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml .venv/build-tools
	@echo "Installing the packages for tests and development"
	@$(INSTALL) '.[dev]'
	@touch .venv/installed $@

.venv/fuzzer-installed: | .venv/installed-dev
	$(BIN)/pip install -q --only-binary=:all: 'atheris>=3,<4'
	@touch $@

clean:
	rm -rf build dist
	find $(PACKAGES) -name '*.so' -delete
