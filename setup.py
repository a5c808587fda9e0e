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


def is_compiled(source: Path) -> bool:
    return source.exists() and "\nimport cython\n" in source.read_text(encoding="utf-8")


def compiled_sources() -> list[Path]:
    """The modules that import cython; EMU324_COMPILE narrows them to a path prefix."""
    prefix = os.environ.get("EMU324_COMPILE", "")
    sources = (path for package in PACKAGES for path in sorted(Path(package).rglob("*.py")))
    return [path for path in sources if path.as_posix().startswith(prefix) and is_compiled(path)]


def remove_stale_products() -> None:
    """What an earlier build left would hide a module that has since become plain Python."""
    for root in (Path(), *Path("build").glob("lib*")):
        for product in (path for package in PACKAGES for path in (root / package).rglob("*.so")):
            if not is_compiled(product.relative_to(root).with_suffix("").with_suffix(".py")):
                product.unlink()


def extension(source: Path, extra_flags: Sequence[str]) -> Extension:
    name = ".".join(source.with_suffix("").parts)
    return Extension(name, [source.as_posix()], include_dirs=["."], extra_compile_args=[*FLAGS, *extra_flags])


def compile_modules(sources: list[Path], extra_flags: Sequence[str] = ()) -> None:
    remove_stale_products()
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
