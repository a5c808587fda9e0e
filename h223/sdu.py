"""What the demultiplexer hands on: one AL-PDU, with everything known about its damage."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Layer:
    """An adaptation layer, by its number and the octets it puts before the payload."""

    number: int
    header_octets: int = 0
    # These follow from the two above. They are fields because every SDU asks for them.
    crc_octets: int = field(init=False, repr=False, compare=False)
    overhead_octets: int = field(init=False, repr=False, compare=False)
    sequence_modulus: int = field(init=False, repr=False, compare=False)
    """1 where there is no sequence number. AL3 spends one bit of its header on the PDU type."""
    retransmits: bool = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        retransmits = self.number == 3 and self.header_octets > 0
        object.__setattr__(self, "crc_octets", self.number - 1)
        object.__setattr__(self, "overhead_octets", self.header_octets + self.crc_octets)
        object.__setattr__(self, "sequence_modulus", 1 << 8 * self.header_octets - retransmits)
        object.__setattr__(self, "retransmits", retransmits)

    @property
    def name(self) -> str:
        """As H.245 spells it."""
        if self.number == 2:
            return "al2WithSequenceNumbers" if self.header_octets else "al2WithoutSequenceNumbers"
        return "al3" if self.number == 3 else "al1Framed"


AL1 = Layer(1)
AL2 = Layer(2)
AL2_SEQUENCED = Layer(2, header_octets=1)
AL3 = Layer(3)
AL3_SEQUENCED = Layer(3, header_octets=1)
"""The form with selective retransmission."""


@dataclass(slots=True)
class SduReceived:
    """An SDU, whole or not. Offsets count octets of `pdu`."""

    channel: int
    layer: Layer
    pdu: bytes
    """Header, payload and CRC as they arrived."""
    payload: bytes
    """`pdu` without whichever of the header and the CRC arrived."""
    sequence: int | None
    """As read, so not to be trusted unless `crc_ok`."""
    crc_ok: bool
    gaps: tuple[int, ...] = ()
    """Where octets are missing: 0 if the start was lost, `len(pdu)` if the end was."""
    seams: tuple[int, ...] = ()
    """Where two MUX-PDUs met at a flag too damaged to say whether an SDU ended there."""
    doubtful_end: bool = False
    """The flag that ended it was too damaged to be sure: the next SDU may be its second half."""
    framing_damaged: bool = False
    """A level 2 header or closing flag that it came with had wrong bits."""
    audio_before_ok: bool | None = None
    """The CRC of the last audio frame since the SDU before, if there was one. Errors seldom come alone."""
    after_break: bool = False
    """For sound: since the SDU before, the line had a gap or a bad header, which may have cost frames."""

    @property
    def payload_offset(self) -> int:
        return 0 if 0 in self.gaps else self.layer.header_octets
