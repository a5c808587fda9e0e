"""The parts of asn1tools that code messages, without the rest.

Importing the package brings pyparsing, seven other codecs and two code generators, which is an eighth of a
command's start. So its modules are imported under a name of ours, and `import asn1tools` is unaffected.
"""

import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_ALIAS = "_asn1tools_codecs"
_CODECS = ("per", "type_checker", "constraints_checker")


def part(name: str) -> Any:
    """`part("codecs.per")` is like `asn1tools.codecs.per`."""
    return import_module(f"{_package_name()}.{name}")


@cache
def _package_name() -> str:
    """The package's own, should a release of it not come apart like this."""
    package, parser = ModuleType(_ALIAS), ModuleType(f"{_ALIAS}.parser")
    package.__path__ = getattr(find_spec("asn1tools"), "submodule_search_locations", [])
    # All that the codecs want of the parser.
    vars(parser)["EXTENSION_MARKER"] = None
    sys.modules |= {package.__name__: package, parser.__name__: parser}
    try:
        for codec in _CODECS:
            import_module(f"{_ALIAS}.codecs.{codec}")
    except (ImportError, AttributeError):
        return "asn1tools"
    return _ALIAS
