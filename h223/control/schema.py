"""Compiles the H.245 schema."""

import hashlib
import marshal
import os
import re
from contextlib import suppress
from functools import cache, partial
from importlib.resources import files
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

from h223.control.asn1 import part


@cache
def message_type(whole: bool = False) -> Any:
    """The asn1tools type of a message. Unless `whole`, it leaves the types of h245_rare.asn unread."""
    message = _compiled("per", whole)
    _mend_extensions(message.type)
    return message


@cache
def checkers() -> list[Any]:
    """Encoding a message with each of these checks it: its types, and then its ranges."""
    return [_compiled(codec, whole=True) for codec in ("type_checker", "constraints_checker")]


def _compiled(codec: str, whole: bool) -> Any:
    common, rare = (
        files(__package__).joinpath(name).read_text(encoding="ascii")
        for name in ("h245.asn", "h245_rare.asn")
    )
    if not whole:
        rare = "".join(f"{name} Unread\n" for name in re.findall(r"(?m)^\w+ ::=", rare))
    schema = _parsed(common.replace("\nEND", f"\n{rare}END"))
    return part(f"codecs.{codec}").compile_dict(schema)["H245"]["Message"]


def _parsed(text: str) -> Any:
    """Parsing takes half a second of every command, so the result is kept beside this module's bytecode."""
    digest = hashlib.sha256(f"{part('version').__version__} {text}".encode()).hexdigest()
    path = Path(cache_from_source(__file__)).with_suffix(f".{digest[:16]}.asn")
    with suppress(OSError, EOFError, ValueError, TypeError):
        return marshal.loads(path.read_bytes())
    import asn1tools

    parsed = asn1tools.parse_string(text)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_bytes(marshal.dumps(parsed))
        unfinished.replace(path)
    return parsed


def decoding_errors() -> tuple[type[Exception], ...]:
    return part("errors").Error, ValueError, LookupError, NotImplementedError, RecursionError


def _mend_extensions(root: Any) -> None:
    """Two places where asn1tools departs from X.691.

    It ignores the length of a sequence's extension, so one that we read only in part derails it. And it
    writes an empty extension as no octets instead of one, after which OpenCORE misreads the frame.
    """
    per, seen, waiting = part("codecs.per"), set(), [root]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list | dict):
            waiting += item.values() if isinstance(item, dict) else item
        elif isinstance(item, per.Type) and id(item) not in seen:
            seen.add(id(item))
            waiting += vars(item).values()
            if isinstance(item, per.MembersType) and item.additions:
                item.decode_additions = partial(_read_extensions, item.additions)
            elif isinstance(item, per.Choice):
                for member in (item.additions_index_to_member or {}).values():
                    if isinstance(member, per.Null):
                        member.encode = lambda _, encoder: encoder.append_bytes(b"\0")


def _read_extensions(members: list[Any], decoder: Any) -> dict[str, Any]:
    """Those that cannot be read are left out."""
    count = decoder.read_normally_small_length()
    present = [index for index in range(count) if decoder.read_bit()]
    decoder.align()
    read = {}
    for index in present:
        octets = decoder.read_bytes(decoder.read_length_determinant())
        if index < len(members):
            try:
                read[members[index].name] = members[index].decode(type(decoder)(bytearray(octets)))
            except decoding_errors():
                continue
    return read
