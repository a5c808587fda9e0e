"""What the layers share. The formats are `h223`'s, which a layer calls to read and write its fields."""

from typing import Any, ClassVar, Self

from scapy.packet import Packet

from h223.channels import LogicalChannel


class WirePacket(Packet):
    """Beside scapy's `time`, the outermost layer says which stream and channel it belongs to."""

    __slots__ = ["channel", "stream"]
    match_subclass = True
    framing_octets: ClassVar[int] = 0
    """Fewer than these cannot be dissected."""

    def __init__(self, *args: Any, **fields: Any) -> None:
        self.stream: str | None = None
        self.channel: LogicalChannel | None = None
        super().__init__(*args, **fields)

    def placed(self, time_s: float, stream: str | None, channel: LogicalChannel | None) -> Self:
        self.time, self.stream, self.channel = time_s, stream, channel
        return self

    def copy(self) -> Self:
        return super().copy().placed(float(self.time), self.stream, self.channel)

    def clone_with(self, *args: Any, **fields: Any) -> Any:
        return super().clone_with(*args, **fields).placed(float(self.time), self.stream, self.channel)

    def unwrap(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        """Its fields and its payload."""
        return {}, octets

    def wrap(self, payload: bytes) -> bytes:
        return payload

    # Scapy expects all of a layer's fields to stand before its payload, and here some follow it.
    def do_dissect(self, s: bytes) -> bytes:
        if len(s) < self.framing_octets:
            raise ValueError(f"{self.name} takes at least {self.framing_octets} octets, not {len(s)}")
        self.fields, payload = self.unwrap(s)
        self.explicit = 1
        return payload

    def self_build(self) -> bytes:
        return b""

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        return self.wrap(pay)

    def in_words(self) -> str:
        return str(self.name)

    def mysummary(self) -> Any:
        """Scapy gives only their class names for the layers below, unless they are asked for like this."""
        return self.in_words(), [type(self.underlayer)]

    def checked(self, field: str, limit: int) -> int:
        """The field's value, which would otherwise spill into its neighbours."""
        value: int = self.getfieldval(field)
        if not isinstance(value, int) or not 0 <= value < limit:
            raise ValueError(f"{self.name}'s {field} is {value!r}, outside 0 to {limit - 1}")
        return value
