"""Our packages have everyday names, so a file beside the user's script may take the place of one."""

import os
import sys
from importlib.util import find_spec

from emu324.errors import OUR_PACKAGES


def refuse_name_clashes() -> None:
    home = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for package in OUR_PACKAGES:
        found = _location(package)
        if found is not None and os.path.realpath(found) != os.path.realpath(os.path.join(home, package)):
            cure = f"rename it, say to my_{os.path.basename(found)}"
            if not {"site-packages", "dist-packages"}.isdisjoint(found.split(os.sep)):
                cure = "install emu324 in an environment of its own"
            raise ImportError(f"{found} hides emu324's own package {package!r}: {cure}", name="emu324")


def _location(package: str) -> str | None:
    """The folder or file that `import package` gives."""
    module = sys.modules.get(package)
    spec = find_spec(package) if module is None else getattr(module, "__spec__", None)
    if spec is None:
        return getattr(module, "__file__", None)
    return next(iter(spec.submodule_search_locations or ()), spec.origin)
