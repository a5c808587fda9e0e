"""The packages that only some users need, which a plain install leaves out."""

from importlib.util import find_spec

from emu324.errors import InputError

MODULES = {"cluster": "distributed", "hdf5": "h5py", "scapy": "scapy"}
"""What each extra in pyproject.toml makes importable."""


class MissingExtraError(InputError, ImportError):
    """Bad input to a command, and a failed import to a script."""


def require_extra(extra: str, purpose: str) -> None:
    if find_spec(MODULES[extra]) is None:
        raise MissingExtraError(
            f"{purpose} needs the extra {extra!r}: install emu324[{extra}] "
            f"(pip install '.[{extra}]' in the source folder)"
        )
