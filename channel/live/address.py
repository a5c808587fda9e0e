"""Where a bearer ends, as users write it."""

from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from channel.errors import ChannelError
from channel.rtp.packet import CLEARMODE_PAYLOAD_TYPE

LOOPBACK = "127.0.0.1"

_MIRRORED_BY_DEFAULT = {"rtp": True, "tcp": False}
_ORDERS = {"mirrored": True, "logical": False}


@dataclass(frozen=True, slots=True)
class Address:
    scheme: str
    host: str
    port: int
    mirrored: bool = True
    """Whether the first bit of an octet travels in its top bit, as CLEARMODE has it."""
    payload_type: int = CLEARMODE_PAYLOAD_TYPE

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"


def is_sip(text: str) -> bool:
    return text.strip().lower().startswith(("sip:", "sips:"))


def parse_address(text: str) -> Address:
    """Reads `[rtp:// | tcp://][HOST:]PORT[?order=mirrored|logical&pt=N]`; by default RTP, on loopback."""
    scheme, _, rest = text.strip().rpartition("://")
    scheme = scheme.lower().replace("udp", "rtp") or "rtp"
    try:
        parts = urlsplit(f"//{rest}" if ":" in rest else f"//:{rest}")
        options = dict(parse_qsl(parts.query, keep_blank_values=True))
        mirrored = _ORDERS[options.pop("order")] if "order" in options else _MIRRORED_BY_DEFAULT[scheme]
        payload_type = int(options.pop("pt", CLEARMODE_PAYLOAD_TYPE))
        if (
            parts.port is not None
            and scheme in _MIRRORED_BY_DEFAULT
            and not options
            and 0 <= payload_type < 128
        ):
            return Address(scheme, parts.hostname or LOOPBACK, parts.port, mirrored, payload_type)
    except (KeyError, ValueError):
        pass
    raise ChannelError(
        f"{text!r} is not an address: write rtp://HOST:PORT or tcp://HOST:PORT, "
        "optionally with ?order=mirrored, ?order=logical or ?pt=0 to 127"
    )
