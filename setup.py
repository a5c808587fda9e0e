"""Compiles the Cython modules. Everything else about the package is in pyproject.toml.

The Makefile calls `require_toolchain` before anything is installed, so the build tools are imported late.
"""

import os
import shlex
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from itertools import count
from pathlib import Path

PACKAGES = ("h223", "codec", "channel", "receiver", "emu324")
OLDEST_PYTHON = (3, 11)
JOBS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
MODULES_PER_REPORT = 15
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


def require_toolchain() -> None:
    """Exits with one line, where the build itself would fail minutes later with a hundred."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("emu324 needs Python {}.{} or later: name one with make PYTHON=...".format(*OLDEST_PYTHON))
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    headers = sysconfig.get_path("include")
    if not _compiles(compiler, "stdio.h"):
        sys.exit(
            f"emu324 needs a C compiler, and {compiler[0]} is missing or broken (Debian: build-essential)"
        )
    if not _compiles([*compiler, f"-I{headers}"], "Python.h"):
        sys.exit(f"emu324 needs Python's headers, which are not in {headers} (Debian: python3-dev)")


def _compiles(compiler: list[str], header: str) -> bool:
    command = [*compiler, *shlex.split(os.environ.get("CPPFLAGS", "")), "-fsyntax-only", "-xc", "-"]
    try:
        return not subprocess.run(
            command, input=f"#include <{header}>\n".encode(), capture_output=True
        ).returncode
    except OSError:
        return False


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


def compile_modules(sources: list[Path], extra_flags: Sequence[str] = ()) -> None:
    from Cython.Build import cythonize
    from setuptools import Extension, setup
    from setuptools.command.build_ext import build_ext

    done = count(1)

    class BuildWithProgress(build_ext):
        def build_extension(self, extension: Extension) -> None:
            is_new = not Path(self.get_ext_fullpath(extension.name)).exists()
            super().build_extension(extension)
            if is_new and (number := next(done)) % MODULES_PER_REPORT == 0:
                print(f"  compiled {number} of {len(sources)} modules", flush=True)

    remove_stale_products()
    extensions = [
        Extension(
            ".".join(source.with_suffix("").parts),
            [source.as_posix()],
            include_dirs=["."],
            extra_compile_args=[*FLAGS, *extra_flags],
        )
        # The largest first, so that no core is left waiting for one at the end.
        for source in sorted(sources, key=lambda source: -source.stat().st_size)
    ]
    setup(
        ext_modules=cythonize(
            extensions,
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
            nthreads=JOBS if len(extensions) > JOBS else 0,
            quiet=True,
        ),
        cmdclass={"build_ext": BuildWithProgress},
        options={"build_ext": {"parallel": JOBS}},
    )


if __name__ == "__main__":
    require_toolchain()
    compile_modules(compiled_sources())
