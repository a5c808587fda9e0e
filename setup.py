"""Compiles the Cython modules. Everything else about the package is in pyproject.toml."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

PACKAGES = ("h223", "codec", "channel", "receiver", "emu324")
JOBS = os.cpu_count() or 1
DIRECTIVES = {
    "language_level": 3,
    "cdivision": True,
    # Function objects and pickling support double the size, and build time, of a small module.
    "binding": False,
    "auto_pickle": False,
}
# Damaged streams overflow intermediate sums by design, so signed arithmetic must wrap.
# Nothing reads errno or the floating-point flags, and saying so lets more loops be vectorised.
GNU_FLAGS = "-O2 -ftree-vectorize -g0 -fwrapv -fno-math-errno -fno-trapping-math -Wno-unused-function"
FLAGS = [] if sys.platform == "win32" else GNU_FLAGS.split()


def compiled_sources() -> list[Path]:
    """The modules that import cython; EMU324_COMPILE narrows them to a path prefix."""
    prefix = os.environ.get("EMU324_COMPILE", "")
    sources = (path for package in PACKAGES for path in sorted(Path(package).rglob("*.py")))
    return [
        path
        for path in sources
        if path.as_posix().startswith(prefix) and "\nimport cython\n" in path.read_text(encoding="utf-8")
    ]


def extension(source: Path, extra_flags: Sequence[str]) -> Extension:
    name = ".".join(source.with_suffix("").parts)
    return Extension(name, [source.as_posix()], include_dirs=["."], extra_compile_args=[*FLAGS, *extra_flags])


def compile_modules(sources: list[Path], extra_flags: Sequence[str] = ()) -> None:
    extensions = [extension(source, extra_flags) for source in sources]
    setup(
        ext_modules=cythonize(
            extensions,
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
            nthreads=JOBS if len(extensions) > JOBS else 0,
            quiet=True,
        ),
        options={"build_ext": {"parallel": JOBS}},
    )


if __name__ == "__main__":
    compile_modules(compiled_sources())
