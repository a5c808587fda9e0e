"""Loads plugins from files that the user names, and from installed packages. Nothing else ever does."""

import hashlib
import logging
import sys
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from emu324.errors import InputError
from receiver.custom.blame import in_words, place_of_error
from receiver.custom.registry import USER_METHODS
from receiver.errors import PluginError
from scenarios.tampers import TAMPERS

ENTRY_POINT_GROUP = "emu324.plugins"

_tried_entry_points: set[str] = set()


def load_plugins(files: Iterable[Path] = ()) -> list[str]:
    """Loads the installed plugins, then these files; returns the methods that the files registered."""
    load_installed()
    homes: dict[str, Path] = {}
    for file in dict.fromkeys(file.absolute() for file in files):
        for name in load_file(file):
            if homes.setdefault(name, file) != file:
                raise PluginError(f"{homes[name]} and {file} both register {name}; rename one")
    return list(homes)


def load_installed() -> None:
    """A broken package is named and passed over, as it must not stop the runs that do not use it."""
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        if entry.module in _tried_entry_points:
            continue
        _tried_entry_points.add(entry.module)
        tampers = dict(TAMPERS)
        try:
            import_module(entry.module)
        except (Exception, SystemExit) as error:
            place = place_of_error(error, "") or entry.module
            logging.getLogger(__name__).warning(
                "%s: the installed plugin %s was not loaded: %s", place, entry.name, in_words(error)
            )
        # A method waits to be named, but these would spoil every call of whoever installed the package.
        for name in TAMPERS.keys() - tampers.keys():
            logging.getLogger(__name__).warning(
                "%s: %s is left out, as an installed plugin may not tamper", TAMPERS.pop(name).place, name
            )


def load_file(path: Path) -> list[str]:
    """Runs it under a module name of ours, so that it may be called anything, even codec.py or copy.py."""
    source, file = path.read_bytes(), str(path)
    # The same in every run, as the name may end up in what a soak's identity is made from.
    module = ModuleType(f"emu324_plugin_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = file
    sys.modules[module.__name__] = module
    let_import_from(path.parent)
    before, tampers_before = dict(USER_METHODS), dict(TAMPERS)
    try:
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        what = str(error) if isinstance(error, PluginError | InputError) else in_words(error)
        raise PluginError(f"{place_of_error(error, file) or file}: {what}") from error
    names = [name for name, method in USER_METHODS.items() if method is not before.get(name)]
    tampers = {name: each for name, each in TAMPERS.items() if each is not tampers_before.get(name)}
    TAMPERS.update({name: replace(each, file=file) for name, each in tampers.items()})
    if not names and not tampers:
        raise PluginError(
            f'{file} registers no stage: put @emu324.concealment("NAME") or @emu324.tamper above a function'
        )
    USER_METHODS.update({name: replace(USER_METHODS[name], file=file) for name in names})
    return names


def let_import_from(folder: Path) -> None:
    """Last on the path, so that a plugin finds the modules beside it, and they hide no others."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
