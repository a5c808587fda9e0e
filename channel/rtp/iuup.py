"""The frames of the Iu and Nb user planes in support mode (3GPP TS 25.415 and TS 29.415)."""

from collections.abc import Sequence

CLOCK_HZ = 16_000

_DATA_WITH_CRC, _DATA, _CONTROL = 0, 1, 14
_HEADER_OCTETS = {_DATA_WITH_CRC: 4, _DATA: 3, _CONTROL: 4}
_HEADER_POLYNOMIAL, _PAYLOAD_POLYNOMIAL = 0x2F, 0x233
_ANSWER_BITS, _ACK = 0x0C, 0x04
_PROCEDURE_BITS = 0x0F
_ANSWERED_PROCEDURES = range(3)
"""Initialisation, rate control and time alignment. An error event only tells, and the rest are reserved."""
_RFCI_BITS = 0x3F
_FRAME_NUMBERS = 16
_TELLING_FRAME_NUMBERS = 3
"""Zeros pass both CRCs, so it takes frame numbers that move."""


def is_frame(payload: bytes) -> bool:
    return (
        len(payload) > 2
        and payload[0] >> 4 in _HEADER_OCTETS
        and _crc(payload[:2], _HEADER_POLYNOMIAL, 6) == payload[2] >> 2
    )


def are_frames(payloads: Sequence[bytes]) -> bool:
    """Whether a source's payloads, which may have been damaged on the way, are framed so."""
    frames = [payload for payload in payloads if is_frame(payload)]
    if 2 * len(frames) <= len(payloads):
        return False
    return len({frame[0] for frame in frames}) >= _TELLING_FRAME_NUMBERS or any(map(_opens_procedure, frames))


def bearer_octets(frame: bytes) -> bytes:
    """Those of a frame marked bad too: most of their bits are right, and H.223 has checks of its own."""
    kind = frame[0] >> 4 if frame else _CONTROL
    return b"" if kind == _CONTROL else frame[_HEADER_OCTETS.get(kind, 4) :]


class Framer:
    """Our side of a link whose peer has shown that it is framed. It sends as the peer does."""

    def __init__(self) -> None:
        self._kind = self._rfci = self._number = 0
        self._frame_octets = 0
        self._unsent = b""
        self._acknowledgement = b""

    def hear(self, frame: bytes) -> None:
        if not is_frame(frame):
            return
        if frame[0] >> 4 != _CONTROL:
            self._kind, self._rfci = frame[0] >> 4, frame[1] & _RFCI_BITS
            self._frame_octets = len(bearer_octets(frame))
        elif _opens_procedure(frame) and frame[1] & _PROCEDURE_BITS in _ANSWERED_PROCEDURES:
            self._acknowledgement = _frame(bytes([frame[0] | _ACK, frame[1]]), b"")

    def frames(self, octets: bytes) -> list[bytes]:
        """What to send for the bearer's next octets."""
        frames = [self._acknowledgement] if self._acknowledgement else []
        self._acknowledgement = b""
        self._unsent += octets
        size = self._frame_octets or len(octets)
        while 0 < size <= len(self._unsent):
            frames.append(_frame(bytes([self._kind << 4 | self._number, self._rfci]), self._unsent[:size]))
            self._number, self._unsent = (self._number + 1) % _FRAME_NUMBERS, self._unsent[size:]
        return frames


def _opens_procedure(frame: bytes) -> bool:
    """A whole control frame that is not an answer."""
    is_request = frame[0] >> 4 == _CONTROL and not frame[0] & _ANSWER_BITS
    return is_request and len(frame) > 4 and frame == _frame(frame[:2], frame[4:])


def _frame(head: bytes, payload: bytes) -> bytes:
    check = _crc(head, _HEADER_POLYNOMIAL, 6) << 10
    if head[0] >> 4 == _DATA:
        return head + bytes([check >> 8]) + payload
    return head + (check | _crc(payload, _PAYLOAD_POLYNOMIAL, 10)).to_bytes(2) + payload


def _crc(data: bytes, polynomial: int, width: int) -> int:
    """Top bit first, from zero."""
    remainder, divisor = int.from_bytes(data) << width, 1 << width | polynomial
    while (excess := remainder.bit_length() - width - 1) >= 0:
        remainder ^= divisor << excess
    return remainder
