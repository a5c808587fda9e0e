"""A SIP address, as users write it."""

import math
import re
from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from sipmessage import URI

from channel.errors import ChannelError
from channel.rtp.packet import CLEARMODE_PAYLOAD_TYPE
from channel.sip.caller import PASSWORD_VARIABLE
from channel.sip.messages import DEFAULT_PORT, read_uri

LOOPBACK = "127.0.0.1"
DYNAMIC_PAYLOAD_TYPES = range(96, 128)


@dataclass(frozen=True, slots=True)
class SipAddress:
    uri: URI
    mirrored: bool = True
    payload_type: int = CLEARMODE_PAYLOAD_TYPE
    rtp_port: int = 0
    """Ours; 0 leaves it to the system."""
    local: tuple[str | None, int] = (None, 0)
    """Where a caller's SIP socket is bound."""
    ring_s: float | None = None

    @property
    def host(self) -> str:
        return self.uri.host.strip("[]")

    @property
    def port(self) -> int:
        return DEFAULT_PORT if self.uri.port is None else self.uri.port

    def __str__(self) -> str:
        return str(self.uri)


def parse_sip_address(text: str) -> SipAddress:
    """Reads `sip:[USER@]HOST[:PORT][?OPTION=VALUE&...]`, or `sip:PORT` for loopback."""
    scheme, _, rest = text.strip().partition(":")
    rest, _, query = rest.removeprefix("//").partition("?")
    if re.match(r"[^@]*:[^@]*@", f"{rest}?{query}"):
        raise ChannelError(
            f"a password in a SIP address would be kept in the results: put it in {PASSWORD_VARIABLE}"
        )
    rest = re.sub(r"(^|@):?([0-9]+)$", rf"\g<1>{LOOPBACK}:\2", rest)
    uri, options = read_uri(f"sip:{rest}"), dict(parse_qsl(query, keep_blank_values=True))
    if scheme.lower() != "sip" or (uri and (uri.parameters.get("transport") or "udp").lower() != "udp"):
        raise ChannelError(f"{text!r} asks for TCP or TLS, and SIP is spoken over UDP only")
    try:
        local = options.pop("local", "0")
        bound = urlsplit(f"//{local}" if ":" in local else f"//:{local}")
        address = uri and SipAddress(
            uri,
            {"mirrored": True, "logical": False}[options.pop("order", "mirrored")],
            int(options.pop("pt", CLEARMODE_PAYLOAD_TYPE)),
            int(options.pop("rtp", 0)),
            (bound.hostname, bound.port or 0),
            float(options.pop("ring")) if "ring" in options else None,
        )
    except (KeyError, ValueError):
        address = None
    if (
        address
        and not options
        and address.port < 65_536
        and address.payload_type in DYNAMIC_PAYLOAD_TYPES
        and address.rtp_port in range(0, 65_535, 2)
        and 0 <= (address.ring_s or 0) < math.inf
    ):
        return address
    raise ChannelError(
        f"{text!r} is not a SIP address: write sip:HOST:PORT or sip:USER@HOST:PORT, optionally with "
        "?order=logical, ?pt=96 to 127, ?rtp=EVEN_PORT, ?local=HOST:PORT or ?ring=SECONDS"
    )
