"""A SIP address, as users write it."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar
from urllib.parse import parse_qsl, urlsplit

from sipmessage import URI

from channel.errors import ChannelError
from channel.rtp.packet import CLEARMODE_PAYLOAD_TYPE
from channel.sip.digest import PASSWORD_VARIABLE
from channel.sip.places import DEFAULT_PORT
from channel.sip.registration import DEFAULT_EXPIRES_S
from channel.sip.session_timer import LEAST_INTERVAL_S

LOOPBACK = "127.0.0.1"
MAX_SECONDS = 2**31
_Value = TypeVar("_Value")


@dataclass(frozen=True, slots=True)
class SipAddress:
    uri: URI
    mirrored: bool = True
    payload_type: int = CLEARMODE_PAYLOAD_TYPE
    rtp_ports: range | None = None
    """Ours; None leaves them to the system."""
    local: tuple[str | None, int] = (None, 0)
    """Where a caller's SIP socket is bound."""
    ring_s: float | None = None
    transport: Literal["udp", "tcp"] | None = None
    proxy: tuple[str, int] | None = None
    expires_s: int = DEFAULT_EXPIRES_S
    session_s: int | None = None
    prack: Literal["off", "allow", "require"] = "allow"

    @property
    def place(self) -> tuple[str, int]:
        """Its host may be a name."""
        return self.uri.host.strip("[]"), DEFAULT_PORT if self.uri.port is None else self.uri.port

    def routed_like(self, other: "SipAddress | None") -> "SipAddress":
        """With the other's proxy and transport, where it names none itself."""
        if other is None:
            return self
        return replace(self, transport=self.transport or other.transport, proxy=self.proxy or other.proxy)

    def __str__(self) -> str:
        return str(self.uri)


def _checked(value: _Value, is_fit: object) -> _Value:
    if not is_fit:
        raise ValueError
    return value


def _one_of(*choices: str) -> Callable[[str], str]:
    return lambda text: _checked(text.lower(), text.lower() in choices)


def _within(first: int, last: int) -> Callable[[str], int]:
    return lambda text: _checked(int(text), first <= int(text) <= last)


def _local(text: str) -> tuple[str | None, int]:
    parts = urlsplit(f"//:{text}" if text.isdigit() else f"//{text}")
    return _checked((parts.hostname, parts.port or 0), parts.netloc.strip(":") and not parts.path)


def _proxy(text: str) -> tuple[str, int]:
    host, port = _local(text.removeprefix("sip:"))
    return host or LOOPBACK, port or DEFAULT_PORT


def _ports(text: str) -> range | None:
    first, _, last = text.partition("-")
    ports = range(int(first), int(last or first) + 1, 2)
    return (
        None
        if text == "0"
        else _checked(ports, ports and ports[0] % 2 == 0 < ports[0] and ports[-1] < 65_535)
    )


_OPTIONS: dict[str, tuple[str, Callable[[str], Any], str]] = {
    "order": (
        "mirrored",
        lambda text: _one_of("mirrored", "logical")(text) == "mirrored",
        "mirrored or logical",
    ),
    "pt": ("payload_type", _within(96, 127), "96 to 127"),
    "rtp": ("rtp_ports", _ports, "an even port, or a range such as 20000-20100"),
    "local": ("local", _local, "HOST:PORT"),
    "ring": ("ring_s", lambda text: _checked(float(text), 0 <= float(text) < math.inf), "seconds"),
    "transport": ("transport", _one_of("udp", "tcp"), "udp or tcp (there is no TLS)"),
    "proxy": ("proxy", _proxy, "HOST:PORT"),
    "expires": ("expires_s", _within(1, MAX_SECONDS), "whole seconds"),
    "session": (
        "session_s",
        _within(LEAST_INTERVAL_S, MAX_SECONDS),
        f"whole seconds, {LEAST_INTERVAL_S} or more",
    ),
    "prack": ("prack", _one_of("off", "allow", "require"), "off, allow or require"),
}
"""For each: its field, what reads it, and what it takes."""


def parse_sip_address(text: str) -> SipAddress:
    """Reads `sip:[USER@]HOST[:PORT][?OPTION=VALUE&...]`, or `sip:PORT` for loopback."""
    scheme, _, rest = text.strip().partition(":")
    rest, _, query = rest.removeprefix("//").partition("?")
    if re.match(r"[^@]*:[^@]*@", f"{rest}?{query}"):
        raise ChannelError(
            f"a password in a SIP address would be kept in the results: put it in {PASSWORD_VARIABLE}"
        )
    if scheme.lower() == "sips":
        raise ChannelError(f"{text!r} asks for TLS, and SIP is spoken over UDP and TCP only")
    try:
        uri = URI.parse("sip:" + re.sub(r"(^|@):?([0-9]+)$", rf"\g<1>{LOOPBACK}:\2", rest))
        _checked(uri, scheme.lower() == "sip" and (uri.port or 0) < 65_536)
    # The library passes a URI's parameters on as keywords, so one named `self` is a TypeError.
    except (ValueError, TypeError):
        raise ChannelError(
            f"{text!r} is not a SIP address: write sip:HOST:PORT or sip:USER@HOST:PORT"
        ) from None
    options = [("transport", value or "") for name, value in uri.parameters.items() if name == "transport"]
    fields = {}
    for name, value in options + parse_qsl(query, keep_blank_values=True):
        if name not in _OPTIONS:
            raise ChannelError(f"{text!r} has the unknown option {name!r}; there are {', '.join(_OPTIONS)}")
        field, read, takes = _OPTIONS[name]
        try:
            fields[field] = read(value)
        except ValueError:
            raise ChannelError(f"{text!r} is not a SIP address: ?{name}= takes {takes}") from None
    return SipAddress(uri, **fields)
