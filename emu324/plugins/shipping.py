"""Sends users' methods and tampering to a soak's workers, which have neither their files nor their notebook.

A method travels by value, with whatever it uses of the user's own modules. The worker unpacks it anew
for each call, so what one call leaves in a global variable never reaches the next, and the results
do not depend on how the calls were shared out.
"""

import marshal
import pickle
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from io import BytesIO
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from emu324.plugins.fingerprint import CACHED_FUNCTION, fingerprint
from emu324.plugins.loading import let_import_from, load_file
from receiver.custom.blame import in_words, is_installed
from receiver.custom.registry import USER_METHODS, UserMethod, lineage
from receiver.errors import PluginError
from scenarios.tampers import TAMPERS, Tamper

_PYTHON = "{}.{}".format(*sys.version_info)
_Plugin = UserMethod | Tamper


@dataclass(frozen=True, slots=True)
class Parcel:
    octets: bytes
    digest: str
    """Of the method's content. It changes with the code and its data, and not with where they lie."""


@dataclass(frozen=True, slots=True)
class _Address:
    """Stands for a method that cannot be pickled, such as one that holds a C library: it is loaded again."""

    name: str
    file: str | None
    module: str
    source_digest: str
    why: str
    tampers: bool = False


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        # cloudpickle would drop the file's name, which a stage's faults must give.
        if isinstance(thing, CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        # These pickle by name, and the worker could not import it.
        if isinstance(thing, CACHED_FUNCTION) and thing.__module__ in self.own_modules:
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def pack(name: str) -> Parcel | None:
    """The method with those that it is based on, and all that tampers; None if none of it is a user's."""
    methods, tampers = lineage(name), list(TAMPERS.values())
    if not methods and not tampers:
        return None
    modules = _own_modules([*methods, *tampers])
    names = {"__main__", *modules}
    content = [(each.role, each.base, each.source_digest, each.function) for each in methods]
    # Functions that tamper may share variables, so they travel together.
    groups: list[Sequence[_Plugin]] = [*([each] for each in reversed(methods)), *filter(None, [tampers])]
    with _by_value(modules.values()):
        pickles = [
            ([Path(each.place.file).parent for each in group], _pickled(group, names)) for group in groups
        ]
    digest = fingerprint([*content, *((each.source_digest, each.function) for each in tampers)], names)
    return Parcel(pickle.dumps((_PYTHON, pickles)), digest)


def unpack(octets: bytes) -> None:
    """Registers what is in a parcel that this soak's own process packed."""
    python, pickles = pickle.loads(octets)
    if python != _PYTHON:
        raise PluginError(f"the plugin was compiled by Python {python}, and a worker runs {_PYTHON}")
    TAMPERS.clear()
    for folders, pickled in pickles:
        for folder in filter(Path.is_absolute, folders):
            let_import_from(folder)
        try:
            group = pickle.loads(pickled)
        except Exception as error:
            raise PluginError(f"a worker could not unpack the plugin: {in_words(error)}") from error
        for each in group:
            if isinstance(each, _Address):
                _load_again(each)
            elif isinstance(each, Tamper):
                TAMPERS[each.name] = each
            else:
                USER_METHODS[each.name] = each


def _own_modules(methods: Sequence[_Plugin]) -> dict[str, ModuleType]:
    """Those that are not installed, and those of the packages that registered the methods."""
    packages = {each.module.partition(".")[0] for each in methods}
    return {
        name: module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and name != "__main__" and vars(module).get("__name__") == name
        if isinstance(file := vars(module).get("__file__"), str) and file.endswith(".py")
        if name.partition(".")[0] in packages or not is_installed(file)
    }


@contextmanager
def _by_value(modules: Iterable[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _pickled(group: Sequence[_Plugin], own_modules: set[str]) -> bytes:
    pickler = _Pickler(file := BytesIO())
    pickler.own_modules = own_modules
    try:
        pickler.dump(group)
    except Exception as error:
        addresses = []
        for each in group:
            why = f"{each.place}: {each.name} cannot be sent to a worker ({in_words(error)})"
            if not each.source_digest:
                raise PluginError(f"{why}; move it to a module of its own") from error
            addresses.append(
                _Address(each.name, each.file, each.module, each.source_digest, why, isinstance(each, Tamper))
            )
        return pickle.dumps(addresses)
    return file.getvalue()


def _load_again(address: _Address) -> None:
    try:
        if address.file is None:
            import_module(address.module)
        else:
            load_file(Path(address.file))
    except (OSError, ImportError) as error:
        raise PluginError(f"{address.why}, and the worker cannot load it: {in_words(error)}") from error
    found = (TAMPERS if address.tampers else USER_METHODS).get(address.name)
    if found is None or found.source_digest != address.source_digest:
        raise PluginError(f"{address.why}, and the worker's copy of it differs")


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
