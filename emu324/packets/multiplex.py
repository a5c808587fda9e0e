"""MUX-PDUs at each level. Those of levels 1 and 2 end with their closing flag."""

from collections.abc import Iterable
from typing import Any

from scapy.fields import ByteField, ShortEnumField, XByteField, XShortField
from scapy.packet import Packet, Raw

from emu324.packets.base import WirePacket
from emu324.packets.control import Srp
from h223 import headers
from h223.control.srp import is_frame
from h223.framers import Level0Framer, open_framer
from h223.headers import ENDING_FLAG, FLAG, TABLE_ENTRIES

_FLAGS = {int.from_bytes(FLAG): "continues", int.from_bytes(ENDING_FLAG): "ends"}
_LEADING_STUFFING_OCTETS = 80


class _Flag(ShortEnumField):
    def i2repr(self, pkt: Packet | None, x: Any) -> str:
        return f"{x:#06x} ({_FLAGS.get(x, 'damaged')})"


class MuxPdu(WirePacket):
    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        """Only a call's own table says what else a PDU holds."""
        return Srp if is_frame(payload) else Raw

    def in_words(self) -> str:
        return f"{self.name}, entry {self.entry}, {len(self.payload)} octets"


class _ShortPdu(MuxPdu):
    framing_octets = 1
    fields_desc = [ByteField("mark", 0), ByteField("entry", 0), XByteField("check", None)]

    def unwrap(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        mark, entry, check = headers.read_short_header(octets[0])
        return {"mark": mark, "entry": entry, "check": check}, octets[1:]

    def wrap(self, payload: bytes) -> bytes:
        check = None if self.check is None else self.checked("check", 8)
        entry, mark = self.checked("entry", TABLE_ENTRIES), self.checked("mark", 2)
        return bytes([headers.short_header(entry, bool(mark), check)]) + payload


class Mux0(_ShortPdu):
    """Without its flags and inserted zeros, which do not fill whole octets. `to_bearer` adds them."""

    name = "MUX-PDU level 0"


class Mux1(_ShortPdu):
    name = "MUX-PDU level 1"
    framing_octets = 3
    fields_desc = [*_ShortPdu.fields_desc, XShortField("flag", int.from_bytes(FLAG))]

    def unwrap(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        fields, payload = super().unwrap(octets[:-2])
        return fields | {"flag": int.from_bytes(octets[-2:])}, payload

    def wrap(self, payload: bytes) -> bytes:
        return super().wrap(payload) + self.checked("flag", 1 << 16).to_bytes(2)


class Mux2(MuxPdu):
    name = "MUX-PDU level 2"
    framing_octets = 5
    fields_desc = [
        ByteField("entry", 0),
        ByteField("length", None),
        XShortField("parity", None),
        _Flag("flag", int.from_bytes(FLAG), _FLAGS),
    ]

    def unwrap(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        entry, length, parity = headers.read_golay_header(octets)
        fields = {"entry": entry, "length": length, "parity": parity, "flag": int.from_bytes(octets[-2:])}
        return fields, octets[3:-2]

    def wrap(self, payload: bytes) -> bytes:
        return self._header(len(payload)) + payload + self.checked("flag", 1 << 16).to_bytes(2)

    def _header(self, octets: int) -> bytes:
        if self.length is None and octets > headers.MAX_PAYLOAD_OCTETS:
            raise ValueError(f"a level 2 PDU holds at most {headers.MAX_PAYLOAD_OCTETS} octets, not {octets}")
        length = octets if self.length is None else self.checked("length", 256)
        parity = None if self.parity is None else self.checked("parity", 1 << 12)
        return headers.golay_header(self.checked("entry", TABLE_ENTRIES), length, parity)


class Mux2Long(Mux2):
    """With the optional header, `previous`."""

    name = "MUX-PDU level 2"
    framing_octets = 6
    fields_desc = [*Mux2.fields_desc[:3], XByteField("previous", 0), Mux2.fields_desc[3]]

    def unwrap(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        fields, rest = super().unwrap(octets)
        return fields | {"previous": rest[0]}, rest[1:]

    def _header(self, octets: int) -> bytes:
        return super()._header(octets) + bytes([self.checked("previous", 256)])


def to_bearer(pdus: Iterable[MuxPdu]) -> bytes:
    """The octets on the line for PDUs of one level, between two stretches of stuffing."""
    pdus = list(pdus)
    if len(kinds := {type(pdu) for pdu in pdus}) != 1 or not isinstance(pdus[0], MuxPdu):
        raise ValueError("a bearer is made of MUX-PDUs, all of one level")
    framer = open_framer(2 if isinstance(pdus[0], Mux2) else int(Mux1 in kinds), Mux2Long in kinds)
    close = framer.closed if isinstance(framer, Level0Framer) else bytes
    parts = [framer.stuffing(_LEADING_STUFFING_OCTETS), *(close(bytes(pdu)) for pdu in pdus)]
    return b"".join(parts) + framer.stuffing(_LEADING_STUFFING_OCTETS)
