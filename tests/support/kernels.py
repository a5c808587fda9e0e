"""Builds C kernels for a test."""

import ctypes
import shlex
import subprocess
import sysconfig
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
BASIS = np.cos(np.outer(np.arange(8), np.arange(8) + 0.5) * np.pi / 8) / 2
BASIS[0] /= np.sqrt(2)


def both_versions(folder, exports):
    """The one that the build would choose, and the portable one."""
    (folder / "exports.c").write_text(exports)
    compiler = [*shlex.split(sysconfig.get_config_var("CC")), "-O1", "-shared", "-fPIC", f"-I{ROOT}"]
    for name, flags in (("native", []), ("portable", ["-DEMU324_PORTABLE"])):
        subprocess.run([*compiler, *flags, "exports.c", "-o", name], cwd=folder, check=True)
    return [ctypes.CDLL(str(folder / name)) for name in ("native", "portable")]
