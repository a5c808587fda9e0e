"""The adaptation layers."""

from typing import Any, ClassVar

from scapy.fields import ByteEnumField, ByteField, ShortField, XByteField, XShortField

from emu324.packets.base import WirePacket
from h223.crc import syndrome, with_crc
from h223.retransmission import control_field, read_control_field
from h223.sdu import AL1, AL2, AL2_SEQUENCED, AL3, AL3_SEQUENCED, Layer

_AL3_KIND = ByteEnumField("kind", 1, {0: "supervisory", 1: "information"})


class Checked(WirePacket):
    """A header, the payload, and a CRC that is filled in unless it is given."""

    layer: ClassVar[Layer]

    @property
    def crc_ok(self) -> bool:
        return not syndrome(self.layer, bytes(self))

    def read_header(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        """Its fields, and what follows them."""
        return {}, octets

    def header(self) -> bytes:
        return b""

    def unwrap(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        end = len(octets) - self.layer.crc_octets
        fields, payload = self.read_header(octets[:end])
        return fields | {"crc": int.from_bytes(octets[end:], "little")}, payload

    def wrap(self, payload: bytes) -> bytes:
        octets, size = self.header() + payload, self.layer.crc_octets
        if self.crc is None:
            return with_crc(self.layer, octets)
        return octets + self.checked("crc", 1 << 8 * size).to_bytes(size, "little")

    def in_words(self) -> str:
        about = f" {self.channel.codec}" if self.channel else ""
        number = "" if self.sequence is None else f" #{self.sequence}"
        return f"{self.name}{about}{number}, {len(self.payload)} octets{'' if self.crc_ok else ', bad CRC'}"


class Al1(WirePacket):
    name = "AL1"


class Al2(Checked):
    name = "AL2"
    layer = AL2_SEQUENCED
    framing_octets = 2
    fields_desc = [ByteField("sequence", 0), XByteField("crc", None)]

    def read_header(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        return ({"sequence": octets[0]}, octets[1:]) if self.layer.header_octets else ({}, octets)

    def header(self) -> bytes:
        return bytes([self.checked("sequence", 256)]) if self.layer.header_octets else b""


class Al2Plain(Al2):
    name = "AL2"
    layer = AL2
    framing_octets = 1
    fields_desc = [XByteField("crc", None)]
    sequence = None


class Al3(Checked):
    name = "AL3"
    layer = AL3_SEQUENCED
    framing_octets = 3
    fields_desc = [_AL3_KIND, ShortField("sequence", 0), XShortField("crc", None)]

    def read_header(self, octets: bytes) -> tuple[dict[str, Any], bytes]:
        if not self.layer.retransmits:
            return {}, octets
        sequence, information = read_control_field(self.layer, octets)
        return {"kind": int(information), "sequence": sequence}, octets[self.layer.header_octets :]

    def header(self) -> bytes:
        if not self.layer.retransmits:
            return b""
        sequence = self.checked("sequence", self.layer.sequence_modulus)
        return control_field(self.layer, sequence, bool(self.checked("kind", 2)))


class Al3Long(Al3):
    name = "AL3"
    layer = Layer(3, header_octets=2)
    framing_octets = 4


class Al3Plain(Al3):
    name = "AL3"
    layer = AL3
    framing_octets = 2
    fields_desc = [XShortField("crc", None)]
    kind, sequence = 1, None


class Fragment(WirePacket):
    """Octets of an SDU whose start or end was lost, so that its header and CRC cannot be told."""

    name = "Fragment"
    crc_ok = False


_BY_LAYER: dict[Layer, type[WirePacket]] = {AL1: Al1} | {
    each.layer: each for each in (Al2, Al2Plain, Al3, Al3Long, Al3Plain)
}


def adapted(layer: Layer, pdu: bytes) -> WirePacket:
    """An AL-PDU of a channel with that layer."""
    kind = _BY_LAYER[layer]
    return (kind if len(pdu) >= kind.framing_octets else Fragment)(pdu)
