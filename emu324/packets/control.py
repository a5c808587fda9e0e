"""The control channel: SRP frames, CCSRL segments and H.245 messages."""

from copy import deepcopy
from pprint import pformat
from typing import Any

from scapy.fields import ByteEnumField, ByteField, Field, XShortField
from scapy.packet import Packet, Raw

from emu324.packets.adaptation import Checked, Fragment
from emu324.packets.base import WirePacket
from h223.control import ladder, messages, srp
from h223.sdu import AL3
from scenarios.errors import suggestion

_FRAME_TYPES = {
    srp.COMMAND: "command",
    srp.SRP_RESPONSE: "SRP response",
    srp.NSRP_RESPONSE: "NSRP response",
    srp.WNSRP_COMMAND: "WNSRP command",
    srp.WNSRP_RESPONSE: "WNSRP response",
}
_MARKS = {srp.LAST_SEGMENT: "last", srp.MORE_SEGMENTS: "more"}
_SHOWN_COLUMNS = 90
_BEYOND_SCAPYS_INDENT = " " * 6


class Srp(Checked):
    name = "SRP"
    layer = AL3
    framing_octets = 3
    fields_desc = [
        ByteEnumField("type", srp.COMMAND, _FRAME_TYPES),
        ByteField("sequence", 0),
        XShortField("crc", None),
    ]

    def read_header(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        if octets[0] == srp.SRP_RESPONSE or len(octets) == 1:
            return {"type": octets[0], "sequence": None}, octets[1:]
        return {"type": octets[0], "sequence": octets[1]}, octets[2:]

    def header(self) -> bytes:
        is_numbered = self.type != srp.SRP_RESPONSE and self.sequence is not None
        return bytes([self.checked("type", 256), *([self.checked("sequence", 256)] if is_numbered else [])])

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        """At level 0 a sender may leave CCSRL out."""
        if self.type not in (srp.COMMAND, srp.WNSRP_COMMAND):
            return Raw
        return Ccsrl if payload[0] in _MARKS else H245

    def in_words(self) -> str:
        number = "" if self.sequence is None else f" #{self.sequence}"
        return f"SRP {self.sprintf('%type%')}{number}{'' if self.crc_ok else ', bad CRC'}"


class Ccsrl(WirePacket):
    name = "CCSRL"
    fields_desc = [ByteEnumField("segment", srp.LAST_SEGMENT, _MARKS)]

    def unwrap(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        return {"segment": octets[0]}, octets[1:]

    def wrap(self, payload: bytes) -> bytes:
        return bytes([self.checked("segment", 256)]) + payload

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        return H245 if self.segment == srp.LAST_SEGMENT else Raw


class _Value(Field[Any, Any]):
    """Any Python value. It passes for a list, or scapy would take one that is a list for several values."""

    islist = True

    def do_copy(self, x: Any) -> Any:
        return deepcopy(x)

    def i2repr(self, pkt: Packet | None, x: Any) -> str:
        if isinstance(x, str | bytes):
            return x.hex() if isinstance(x, bytes) else x
        return pformat(x, width=_SHOWN_COLUMNS, sort_dicts=False).replace("\n", "\n" + _BEYOND_SCAPYS_INDENT)


class H245(WirePacket):
    """One message. `body` is shaped by h245.asn, which steps over what 3G-324M does not use.

    A message that was read is therefore built from its `octets`, for as long as they say the same.
    """

    name = "H.245"
    fields_desc = [
        _Value("message", "endSessionCommand"),
        _Value("body", ("disconnect", None)),
        _Value("octets", None),
    ]

    @property
    def detail(self) -> str:
        return ladder.detail(next(messages.decode(bytes(self))))

    def unwrap(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        message = next(messages.decode(octets))
        fields = {"message": message.name, "body": deepcopy(message.body), "octets": message.octets}
        return fields, octets[len(message.octets) :]

    def wrap(self, payload: bytes) -> bytes:
        was = next(messages.decode(self.octets), None) if self.octets else None
        if was is not None and (was.name, was.body) == (self.message, self.body):
            return bytes(self.octets) + payload
        if self.message not in messages.names():
            raise ValueError(
                f"{self.message!r} is no H.245 message{suggestion(str(self.message), messages.names())}"
            )
        return messages.encode_checked(self.message, self.body) + payload

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        return H245

    def in_words(self) -> str:
        return f"H.245 {self.message} {self.detail}".rstrip()


def frame(octets: bytes) -> WirePacket:
    """An SRP frame with its data left raw, for where its messages come as packets of their own."""
    if len(octets) < Srp.framing_octets:
        return Fragment(octets)
    packet = Srp(octets, stop_dissection_after=Srp)
    if (data := bytes(packet.payload)) and packet.guess_payload_class(data) is Ccsrl:
        packet.remove_payload()
        packet.add_payload(Ccsrl(data, stop_dissection_after=Ccsrl))
    return packet
