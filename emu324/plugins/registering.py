"""The decorators."""

import hashlib
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

from emu324.extras import require_extra
from receiver.custom.blame import Place, is_installed
from receiver.custom.registry import USER_METHODS, Role, StageFunction, UserMethod, lineage
from receiver.errors import PluginError
from receiver.methods import METHOD_NAMES, method_names
from scenarios.tampers import TAMPERS, Tamper
from scenarios.values import plain_word

EVERY_METHOD = "all"
"""Stands for them in `compare`, so it is no method's name."""

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9._-]{0,39}")
_Function = TypeVar("_Function", bound=StageFunction)
_Tampering = TypeVar("_Tampering", bound=Callable[[Any], object])


def concealment(name: str, *, detection: str = "best") -> Callable[[_Function], _Function]:
    """Makes `name` a receiver method: the method `detection`, with this function to fill its holes."""
    return _registrar(name, "concealment", detection, sys._getframe(1))


def detection(name: str, *, concealment: str = "best") -> Callable[[_Function], _Function]:
    """Makes `name` a receiver method: the method `concealment`, with this function to find the damage."""
    return _registrar(name, "detection", concealment, sys._getframe(1))


def tamper(function: _Tampering) -> _Tampering:
    """From now on the function sees each SDU that we are about to send, and returns what to send."""
    require_extra("scapy", "@emu324.tamper")
    if not callable(function):
        raise PluginError("write @emu324.tamper above a function, with no brackets")
    name, origin = getattr(function, "__name__", type(function).__name__), _origin(sys._getframe(1))
    earlier = TAMPERS.get(name)
    if earlier is not None and earlier.module != origin[1] and earlier.place.file != origin[0].file:
        raise PluginError(f"{earlier.place} already tampers under the name {name}; rename one")
    # Loading scapy now keeps it from making a live call late.
    import_module("emu324.packets.tampering")
    TAMPERS[name] = Tamper(name, function, *origin)
    return function


def stop_tampering() -> None:
    """Forgets every function that `tamper` was given."""
    TAMPERS.clear()


def _origin(caller: FrameType) -> tuple[Place, str, str | None, str]:
    """The place, the module, what `--plugin` would load, and the digest of the source."""
    place, module = Place(caller.f_code.co_filename, caller.f_lineno), caller.f_globals.get("__name__", "")
    # A script or a notebook holds much else, such as how many calls to make, and cannot be loaded again.
    is_module = module != "__main__" and Path(place.file).is_file()
    file = place.file if is_module and "." not in module and not is_installed(place.file) else None
    return place, module, file, _digest(place.file) if is_module else ""


def _registrar(name: str, role: Role, base: str, caller: FrameType) -> Callable[[_Function], _Function]:
    _check_name(name, role)
    _check_base(name, base)
    place, module, file, digest = _origin(caller)

    def register(function: _Function) -> _Function:
        if not callable(function):
            raise PluginError(f"the {role} {name} must be a function, not {type(function).__name__}")
        earlier = USER_METHODS.get(name)
        if earlier is not None and earlier.module != module and earlier.place.file != place.file:
            logging.getLogger(__name__).warning("%s: %s replaces the one from %s", place, name, earlier.place)
        USER_METHODS[name] = UserMethod(name, role, function, base, place, module, file, digest)
        return function

    return register


def _check_name(name: object, role: Role) -> None:
    if not isinstance(name, str):
        raise PluginError(f'a stage needs a name, as in @emu324.{role}("mine")')
    if not _NAME.fullmatch(name):
        raise PluginError(
            f"{name!r} is no name for a method: use a letter, then up to 39 of A-Z a-z 0-9 . _ -"
        )
    # Scenarios ignore letter case and punctuation.
    for taken in (*METHOD_NAMES, EVERY_METHOD, *(other for other in USER_METHODS if other != name)):
        if plain_word(taken) == plain_word(name):
            raise PluginError(f"the name {name} is taken by {taken}; choose another")


def _check_base(name: str, base: str) -> None:
    choices = [each for each in method_names() if each != "ffmpeg"]
    if base == "ffmpeg":
        raise PluginError("FFmpeg's detection and concealment cannot be had apart; choose another method")
    if base not in choices:
        raise PluginError(f"{base!r} is not one of {', '.join(choices)}")
    if any(each.name == name for each in lineage(base)):
        raise PluginError(f"{name} cannot take its other half from {base}, which needs {name}")


def _digest(file: str) -> str:
    with suppress(OSError):
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    return ""
