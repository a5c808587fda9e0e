"""The parts of asn1tools that code messages, without the rest.

Importing the package brings pyparsing, seven other codecs and two code generators, which is a tenth of a
command's start. So its modules are imported under a name of ours, and `import asn1tools` is unaffected.
"""

import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_PACKAGE = "_asn1tools_codecs"


def part(name: str) -> Any:
    """`part("codecs.per")` is like `asn1tools.codecs.per`."""
    _make_package()
    return import_module(f"{_PACKAGE}.{name}")


@cache
def _make_package() -> None:
    spec = find_spec("asn1tools")
    assert spec is not None and spec.submodule_search_locations
    package, parser = ModuleType(_PACKAGE), ModuleType(f"{_PACKAGE}.parser")
    package.__path__ = spec.submodule_search_locations
    # All that the codecs want of the parser.
    vars(parser)["EXTENSION_MARKER"] = None
    sys.modules |= {package.__name__: package, parser.__name__: parser}
