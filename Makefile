PYTHON ?= python3
BIN := .venv/bin
PACKAGES := h223 codec channel receiver scenarios emu324

.PHONY: call test lint build bench fuzz clean

call: build
	$(BIN)/emu324 call wcdma-edge --duration 10

test: build
	$(BIN)/pytest -n auto

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy examples
	$(BIN)/lint-imports

bench: build
	$(BIN)/python -m benchmarks.speed

# Needs clang. Options go in FUZZ, as in FUZZ=--check or FUZZ='--targets h264 --minutes 60'.
fuzz: build .venv/fuzzer-installed
	$(BIN)/python -m fuzz $(FUZZ)

# Recompiles what changed; ONLY=codec/h264 narrows it to one folder. The bytecode is for where Python may
# not write its own, as in many containers.
build: .venv/installed
	EMU324_COMPILE=$(ONLY) $(BIN)/python setup.py -q build_ext --inplace
	$(BIN)/python -m compileall -q $(PACKAGES)

# Compiling is left to `build`, which can do it incrementally.
.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	EMU324_COMPILE=nothing $(BIN)/pip install -q -e '.[dev]'
	touch $@

.venv/fuzzer-installed: | .venv/installed
	$(BIN)/pip install -q --only-binary=:all: 'atheris>=3,<4'
	touch $@

clean:
	rm -rf build dist
	find $(PACKAGES) -name '*.so' -delete
