"""Copies the sources to a folder of their own and compiles them there, with sanitizers and coverage."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from setup import PACKAGES, compile_modules, compiled_sources

TREE = Path("build/fuzz/tree")
UNINSTRUMENTED = Path("fuzz/uninstrumented.txt")
FLAGS = [
    "-O1",
    "-g0",
    "-gline-tables-only",
    "-w",
    "-fsanitize=address,undefined,float-cast-overflow,fuzzer-no-link",
    "-fno-sanitize-recover=all",
    f"-fsanitize-ignorelist={UNINSTRUMENTED}",
    f"-fsanitize-coverage-ignorelist={UNINSTRUMENTED}",
]
NOT_FUZZED = ("codec/avs/encoding/",)
"""The AVS encoder, which no target imports."""


def build() -> None:
    """Compiles only what has changed, as the copies keep their dates."""
    products = shutil.ignore_patterns("*.so", "__pycache__")
    for package in (*PACKAGES, "scenarios", "fuzz", "tests/support"):
        shutil.copytree(package, TREE / package, ignore=products, dirs_exist_ok=True)
    shutil.copy2("setup.py", TREE)
    command = [sys.executable, "-m", "fuzz.build", "-q", "build_ext", "--inplace"]
    subprocess.run(command, cwd=TREE, env=os.environ | {"CC": "clang"}, check=True)


if __name__ == "__main__":
    fuzzed = [source for source in compiled_sources() if not source.as_posix().startswith(NOT_FUZZED)]
    compile_modules(fuzzed, FLAGS)
