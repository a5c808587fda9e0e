"""Puts flags and headers around MUX-PDU payloads, at each level."""

from abc import ABC, abstractmethod
from typing import Protocol

from h223.headers import ENDING_FLAG, FLAG, HDLC_FLAG, golay_header, short_header


class Framer(Protocol):
    """Every call leaves the line just after a flag."""

    avoids_flags: bool
    """If not, `safe_length` is always the whole length."""

    def pdu(self, entry: int, payload: bytes, ends_sdu: bool) -> bytes: ...

    def stuffing(self, octets: int) -> bytes:
        """At least that many, and as few more as the level allows."""

    def safe_length(self, payload: bytes, frame_octets: int) -> int:
        """How much of `payload` one PDU can carry. Its first `frame_octets` cannot be split."""


class Level2Framer:
    _STUFFING = golay_header(0, 0) + FLAG

    def __init__(self) -> None:
        self.avoids_flags = False

    def pdu(self, entry: int, payload: bytes, ends_sdu: bool) -> bytes:
        return golay_header(entry, len(payload)) + payload + (ENDING_FLAG if ends_sdu else FLAG)

    def stuffing(self, octets: int) -> bytes:
        return self._STUFFING * -(-octets // len(self._STUFFING))

    def safe_length(self, payload: bytes, frame_octets: int) -> int:
        return len(payload)


class OptionalHeaderFramer(Level2Framer):
    """Level 2 with a fourth header octet: the previous PDU's header, as level 0 would have written it."""

    def __init__(self) -> None:
        super().__init__()
        self._echo = 0
        self._after_end = False

    def pdu(self, entry: int, payload: bytes, ends_sdu: bool) -> bytes:
        echo = bytes([self._echo])
        self._echo = short_header(entry, self._after_end) if payload else 0
        self._after_end = ends_sdu
        return golay_header(entry, len(payload)) + echo + payload + (ENDING_FLAG if ends_sdu else FLAG)

    def stuffing(self, octets: int) -> bytes:
        first = self.pdu(0, b"", False)
        return first + self.pdu(0, b"", False) * ((octets - 1) // len(first)) if octets else b""


class _MarkingFramer(ABC):
    """Levels 0 and 1, where the header after a PDU says whether it ended an SDU."""

    def __init__(self) -> None:
        self.avoids_flags = True
        self._ended_on: int | None = None

    def _header(self, entry: int, ends_sdu: bool) -> bytes:
        header = short_header(entry, self._ended_on is not None)
        self._ended_on = entry if ends_sdu else None
        return bytes([header])

    def pdu(self, entry: int, payload: bytes, ends_sdu: bool) -> bytes:
        return self.closed(self._header(entry, ends_sdu) + payload)

    def stuffing(self, octets: int) -> bytes:
        marked = b"" if self._ended_on is None else self.pdu(self._ended_on, b"", False)
        return marked + self._flags(max(0, octets - len(marked)))

    @abstractmethod
    def closed(self, frame: bytes) -> bytes: ...

    @abstractmethod
    def _flags(self, octets: int) -> bytes: ...


class Level1Framer(_MarkingFramer):
    # Receivers forgive a flag one wrong bit, so those imitations must be avoided too.
    _IMITATIONS = (FLAG, *((int.from_bytes(FLAG) ^ 1 << bit).to_bytes(2) for bit in range(16)))

    def closed(self, frame: bytes) -> bytes:
        return frame + FLAG

    def _flags(self, octets: int) -> bytes:
        return FLAG * -(-octets // len(FLAG))

    def safe_length(self, payload: bytes, frame_octets: int) -> int:
        """Ends the PDU between the two octets of an imitated flag."""
        places = (payload.find(imitation, max(0, frame_octets - 1)) for imitation in self._IMITATIONS)
        return min((place + 1 for place in places if place >= 0), default=len(payload))


class Level0Framer(_MarkingFramer):
    """Works on strings of 0 and 1 in the order sent, as zero insertion ignores octet boundaries."""

    _FLAG_BITS = f"{HDLC_FLAG:08b}"

    def __init__(self) -> None:
        super().__init__()
        self._spare_bits = ""

    def closed(self, frame: bytes) -> bytes:
        bits = f"{int.from_bytes(frame, 'little'):0{8 * len(frame)}b}"[::-1]
        return self._whole_octets(bits.replace("11111", "111110") + self._FLAG_BITS)

    def _flags(self, octets: int) -> bytes:
        return self._whole_octets(self._FLAG_BITS * octets) if octets else b""

    def _whole_octets(self, bits: str) -> bytes:
        bits = self._spare_bits + bits
        octets = len(bits) // 8
        self._spare_bits = bits[8 * octets :]
        return int(bits[: 8 * octets][::-1], 2).to_bytes(octets, "little")

    def safe_length(self, payload: bytes, frame_octets: int) -> int:
        return len(payload)


def open_framer(level: int, optional_header: bool = False) -> Framer:
    level_2 = OptionalHeaderFramer if optional_header else Level2Framer
    framers: tuple[type[Framer], ...] = (Level0Framer, Level1Framer, level_2)
    return framers[level]()
