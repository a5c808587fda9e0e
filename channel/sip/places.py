"""Where SIP messages come from and go to, and the URIs that name such places."""

import re
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address
from urllib.parse import unquote

from sipmessage import URI

Place = tuple[str, int]
"""An IP address and a port."""

DEFAULT_PORT = 5060
_URI = re.compile(
    r"([a-z][a-z0-9+.-]*+):(?:([^@]*+)@)?(\[[^\]]*+\]|[^:;?]*+)(?::([0-9]{1,5}))?", re.IGNORECASE
)


@dataclass(frozen=True, slots=True)
class Hop:
    """The other end of a datagram, or of a TCP connection."""

    place: Place
    is_tcp: bool = False

    def __str__(self) -> str:
        return host_and_port(self.place) + " over TCP" * self.is_tcp


@dataclass(frozen=True)
class WrittenUri(URI):
    """A peer's URI, which prints as it came. The library refuses some that are in use, such as `*21#@gw`."""

    text: str = ""

    def __str__(self) -> str:
        return self.text

    def option(self, name: str) -> str | None:
        """A parameter, in lower case: empty if it has no value, None if it is absent."""
        found = re.search(rf";{name}(?:=([^;]*))?(?:;|$)", self.text.rpartition("@")[2].lower())
        return found and (found[1] or "")

    def hop(self, usual: Hop) -> Hop:
        """`usual` stands in for a host that is given by name."""
        place = literal_place(self.host, self.port or DEFAULT_PORT, usual.place)
        transport = self.option("transport")
        if place is None or (place == usual.place and transport is None):
            return usual
        return Hop(place, transport == "tcp")


def read_uri(text: str) -> WrittenUri | None:
    """Without its headers, which have no place in a request line."""
    found = _URI.match(text)
    if found is None or not text.isprintable() or re.search(r'[ <>"]', text):
        return None
    scheme, user, host, port = found.groups()
    if scheme.lower() == "tel":
        user, host = host, ""
    text = text[: found.end()] + text[found.end() :].partition("?")[0]
    user = unquote(user.partition(":")[0]) if user else None
    return WrittenUri(scheme.lower(), host, user, port=int(port) if port else None, text=text)


def literal_place(host: str, port: int, family_of: Place) -> Place | None:
    """None unless the host is an IP address of the same family as `family_of`, and the port a real one."""
    with suppress(ValueError):
        address = ip_address(host.strip("[]"))
        is_single = not (address.is_multicast or address.is_unspecified or "%" in host)
        if is_single and address.version == ip_address(family_of[0]).version and 0 < port < 65_536:
            return str(address), port
    return None


def host_and_port(place: Place) -> str:
    return f"[{place[0]}]:{place[1]}" if ":" in place[0] else f"{place[0]}:{place[1]}"
