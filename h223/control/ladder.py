"""A few words on an H.245 message, to stand beside its name in a ladder diagram."""

from collections.abc import Callable
from typing import Any

from h223.control.capabilities import RATE_UNIT, read_codec
from h223.control.descriptions import read_channel, read_entries, read_reverse
from h223.control.messages import Message
from h223.control.peer import PeerCapabilities
from h223.table import describe

MAX_DETAIL_CHARACTERS = 200
_CHOICES = ("decision", "type", "cause", "reason", "response")


def detail(message: Message) -> str:
    if not message.readable:
        return "not understood"
    words = _DETAILS.get(message.name, _fields)(message.body)
    # A peer's text must not reach a terminal with control characters in it.
    return "".join(letter if letter.isprintable() else "?" for letter in words[:MAX_DETAIL_CHARACTERS])


def user_text(body: tuple[str | None, Any]) -> str:
    form, value = body
    octets = value if form == "alphanumeric" else value["key"] if form == "signal" else b""
    return bytes(octets).decode(errors="replace")


def _fields(body: Any) -> str:
    if isinstance(body, tuple):
        return body[0] or ""
    if not isinstance(body, dict):
        return ""
    words = [f"channel {body['channel']}"] if "channel" in body else []
    if "entries" in body:
        words.append("entries " + " ".join(map(str, body["entries"])))
    words += [body[key][0] or "unknown" for key in _CHOICES if key in body]
    if "rejections" in body:
        words += [f"{each['entry']}: {each['cause'][0] or 'unknown'}" for each in body["rejections"]]
    if "maximumBitRate" in body:
        words.append(f"{RATE_UNIT * body['maximumBitRate']} bit/s")
    return ", ".join(words)


def _channel(body: dict[str, Any]) -> str:
    channel, reverse = read_channel(body), read_reverse(body, 0)
    words = _fields(body) + (f", {channel.codec}, {channel.layer.name}" if channel else "")
    return words + (f", {reverse.codec} back" if reverse and reverse.media != "data" else "")


def _flow(body: dict[str, Any]) -> str:
    (scope, number), (_, rate) = body["scope"], body["restriction"]
    what = scope if number is None else f"{scope} {number}"
    return f"{what}, " + ("no restriction" if rate is None else f"{RATE_UNIT * rate} bit/s")


def _modes(body: dict[str, Any]) -> str:
    def name(media: str | None, value: Any) -> str:
        return read_codec(value)[0] if media in ("audio", "video") else media or "unknown"

    return "; ".join(" ".join(name(*element["type"]) for element in mode) for mode in body["modes"])


def _table(body: dict[str, Any]) -> str:
    entries, _ = read_entries(body)
    return "; ".join(
        f"{number}: {describe(entry) if entry else 'unused'}" for number, entry in entries.items()
    )


def _vendor(body: dict[str, Any]) -> str:
    return " ".join(
        bytes(body[key]).decode(errors="replace") for key in ("product", "version") if key in body
    )


_DETAILS: dict[str, Callable[[Any], str]] = {
    "terminalCapabilitySet": lambda body: ", ".join(PeerCapabilities.read(body).codecs),
    "openLogicalChannel": _channel,
    "multiplexEntrySend": _table,
    "flowControlCommand": _flow,
    "flowControlIndication": _flow,
    "requestMode": _modes,
    "vendorIdentification": _vendor,
    "userInput": user_text,
    "h223SkewIndication": lambda body: f"channel {body['late']} is {body['skew']} ms behind {body['early']}",
}
