"""H.245 messages to and from octets. Bodies are asn1tools values, shaped by h245.asn."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from h223.control.asn1 import part
from h223.control.schema import checkers, decoding_errors, message_type

KINDS = ("request", "response", "command", "indication")
UNKNOWN = "unknown"
_LONG_LENGTH = 0x80


@dataclass(frozen=True, slots=True)
class Message:
    kind: str
    name: str
    body: Any
    octets: bytes
    readable: bool = True
    """False if the body breaks H.245's syntax."""


# Every call of a soak says much the same, and asn1tools would take most of each set-up's time. Bodies
# are therefore shared, and must not be changed.
REMEMBERED_MESSAGES = 64
_encoded: dict[str, Message] = {}
_decoded: deque[Message] = deque(maxlen=REMEMBERED_MESSAGES)


@cache
def _names() -> dict[str, tuple[list[str], list[str]]]:
    """By kind: the root's messages and the extensions, each in order."""
    kinds = message_type().type.root_index_to_member.values()
    return {kind.name: (list(kind.root_name_to_index), list(kind.additions_name_to_index)) for kind in kinds}


@cache
def _kinds_by_name() -> dict[str, str]:
    return {name: kind for kind, (root, later) in _names().items() for name in (*root, *later)}


def names() -> list[str]:
    return list(_kinds_by_name())


def prepare() -> None:
    """Compiles the schema now. A live call would otherwise start late."""
    message_type()


def encode(name: str, body: Any) -> Message:
    key = repr((name, body))
    message = _encoded.get(key)
    if message is None:
        kind = _kinds_by_name()[name]
        message = Message(kind, name, body, bytes(message_type().encode((kind, (name, body)))))
        if len(_encoded) >= REMEMBERED_MESSAGES:
            _encoded.clear()
        _encoded[key] = message
    return message


def encode_checked(name: str, body: Any) -> bytes:
    """For a body that is not our own: a wrong type or a value out of range raises a ValueError."""
    schema, value = message_type(whole=True), (_kinds_by_name()[name], (name, body))
    try:
        for checker in checkers():
            checker.encode(value)
        return bytes(schema.encode(value))
    except decoding_errors() as error:
        raise ValueError(f"{name} cannot be encoded: {error}") from None


def decode(octets: bytes) -> Iterator[Message]:
    """The messages of one control SDU. Most have no length, so one with bad syntax may take the rest."""
    while octets:
        # No message is the start of another.
        message = next((known for known in _decoded.copy() if octets.startswith(known.octets)), None)
        if message is None:
            message = _decode_first(octets)
            if message.readable:
                _decoded.append(message)
        yield message
        octets = octets[len(message.octets) :]


def _decode_first(octets: bytes) -> Message:
    # The public `decode` does not say where a message stopped.
    for schema in (message_type, partial(message_type, whole=True)):
        decoder = part("codecs.per").Decoder(bytearray(octets))
        try:
            kind, choice = schema().type.decode(decoder)
        except decoding_errors():
            continue
        decoder.align()
        name, body = choice or (None, None)
        return Message(kind or UNKNOWN, name or UNKNOWN, body, octets[: decoder.number_of_read_bits() // 8])
    return _unreadable(octets)


def _unreadable(octets: bytes) -> Message:
    """Names it by its two leading choices: an extension bit and an index for each."""
    head = int.from_bytes(octets[:2].ljust(2, b"\0"))
    if head >> 15:
        return Message(UNKNOWN, UNKNOWN, None, octets, readable=False)
    kind = KINDS[head >> 13]
    listed, later = _names()[kind]
    if head >> 12 & 1:
        listed, index = later, head >> 5 & 0x7F
        # Unlike the first messages of H.245, the later ones state their length.
        if len(octets) > 2 and octets[2] < _LONG_LENGTH:
            octets = octets[: 3 + octets[2]]
    else:
        index = (head & 0xFFF) >> 12 - (len(listed) - 1).bit_length()
    return Message(kind, listed[index] if index < len(listed) else UNKNOWN, None, octets, readable=False)
