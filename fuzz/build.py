"""Compiles copies of the sources: one with sanitizers, to be fuzzed, and one that counts its lines."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from setup import PACKAGES, compile_modules, compiled_sources

TREE, COUNTING_TREE = Path("build/fuzz/tree"), Path("build/fuzz/counting")
UNINSTRUMENTED = Path("fuzz/uninstrumented.txt")
FLAGS = {
    "clang": [
        "-O1",
        "-g0",
        "-gline-tables-only",
        "-w",
        "-fsanitize=address,undefined,float-cast-overflow,fuzzer-no-link",
        "-fno-sanitize-recover=all",
        f"-fsanitize-ignorelist={UNINSTRUMENTED}",
        f"-fsanitize-coverage-ignorelist={UNINSTRUMENTED}",
    ],
    "gcc": ["-O0", "-w", "--coverage"],
}
NOT_FUZZED = ("codec/avs/encoding/",)
"""The AVS encoder, which no target imports."""


def build() -> None:
    """Compiles only what has changed, as the copies keep their dates."""
    _build(TREE, CC="clang")


def build_counting() -> None:
    """From the C that `build` has generated."""
    shutil.copytree(TREE / "build/cython", COUNTING_TREE / "build/cython", dirs_exist_ok=True)
    _build(COUNTING_TREE, CC="gcc", LDFLAGS="--coverage")


def _build(tree: Path, **environment: str) -> None:
    products = shutil.ignore_patterns("*.so", "__pycache__")
    for package in (*PACKAGES, "scenarios", "fuzz", "tests/support"):
        shutil.copytree(package, tree / package, ignore=products, dirs_exist_ok=True)
    shutil.copy2("setup.py", tree)
    command = [sys.executable, "-m", "fuzz.build", "-q", "build_ext", "--inplace"]
    subprocess.run(command, cwd=tree, env=os.environ | environment, check=True)


if __name__ == "__main__":
    fuzzed = [source for source in compiled_sources() if not source.as_posix().startswith(NOT_FUZZED)]
    compile_modules(fuzzed, FLAGS[os.environ["CC"]])
