"""A digest of a function and of everything of the user's that it reaches.

A pickle will not do: it holds paths, line numbers and orders that differ from one process to the next.
"""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

CACHED_FUNCTION: type[Any] = type(cache(print))
MAX_OBJECTS = 2_000_000
"""An object that makes new ones whenever it is asked for its state would never end."""

_PLAIN = (str, int, float, complex, type(None), type(...))


def fingerprint(root: object, own_modules: Collection[str]) -> str:
    """What belongs to other modules counts by its name alone."""
    digest, waiting = hashlib.sha256(), [root]
    seen: dict[int, tuple[int, object]] = {}
    for _ in range(MAX_OBJECTS):
        if not waiting:
            break
        thing = waiting.pop()
        if type(thing) in _PLAIN:
            digest.update(f"{hex(thing) if type(thing) is int else ascii(thing)},".encode())
        elif isinstance(thing, bytes | bytearray):
            digest.update(hashlib.sha256(thing).digest())
        elif id(thing) in seen:
            digest.update(f"again {seen[id(thing)][0]},".encode())
        else:
            # Whether equal constants are one object or two is the compiler's choice.
            if not isinstance(thing, tuple | frozenset | CodeType):
                seen[id(thing)] = len(seen), thing
            parts = _parts(thing, own_modules)
            digest.update(f"{type(thing).__name__} of {len(parts)},".encode())
            waiting += reversed(parts)
    return digest.hexdigest()


def _parts(thing: Any, own_modules: Collection[str]) -> list[object]:
    if isinstance(thing, tuple | list):
        return list(thing)
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, CACHED_FUNCTION | staticmethod | classmethod):
        return [thing.__wrapped__]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, ModuleType):
        return _members(vars(thing)) if thing.__name__ in own_modules else [thing.__name__]
    if isinstance(thing, type | FunctionType) and thing.__module__ not in own_modules:
        return [thing.__module__, thing.__qualname__]
    if isinstance(thing, type):
        return [thing.__bases__, *_members(vars(thing))]
    if isinstance(thing, FunctionType):
        used = dict.fromkeys(_names_in(thing.__code__))
        known = {name: thing.__globals__[name] for name in used if name in thing.__globals__}
        return [
            thing.__code__,
            thing.__defaults__,
            thing.__kwdefaults__,
            *_closed_over(thing),
            *_members(known),
        ]
    return _state(thing)


def _members(namespace: Mapping[str, object]) -> list[object]:
    """But for Python's bookkeeping, such as `__file__`."""
    return [
        each for each in namespace.items() if not each[0].startswith("__") or type(each[1]) is FunctionType
    ]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _closed_over(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield None


def _state(thing: object) -> list[object]:
    """As pickle would see it. What cannot be pickled counts by its type."""
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:
        return []
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
