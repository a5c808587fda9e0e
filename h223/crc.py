"""The CRC-8 of AL2, the CRC-16 of AL3 and SRP, and what a failed check says about the wrong bits."""

from collections.abc import Callable, Sequence
from functools import cache

import crcmod

from h223.sdu import Layer

crc8: Callable[[bytes], int] = crcmod.mkCrcFun(0x107, initCrc=0, rev=True)
# X.25: crcmod wants the register's first value, FFFF, already XORed with the final mask.
crc16: Callable[[bytes], int] = crcmod.mkCrcFun(0x11021, initCrc=0, rev=True, xorOut=0xFFFF)

_REFLECTED_POLYNOMIALS = {2: 0xE0, 3: 0x8408}
"""By adaptation layer."""
CRC16_RESIDUE = 0x0F47
"""What `crc16` gives for any data followed by their own CRC."""
OCTETS = [value.to_bytes() for value in range(256)]


def with_crc(layer: Layer, data: bytes) -> bytes:
    if layer.number == 2:
        return data + OCTETS[crc8(data)]
    return data + crc16(data).to_bytes(2, "little") if layer.number == 3 else data


def syndrome(layer: Layer, pdu: bytes) -> int:
    """0 if the AL-PDU passes its check; otherwise the XOR of its wrong bits' `bit_syndromes`."""
    if layer.number == 1:
        return 0
    return crc8(pdu) if layer.number == 2 else crc16(pdu) ^ CRC16_RESIDUE


def bit_syndromes(layer: Layer, octets: int) -> Sequence[int]:
    """The syndrome of flipping each bit of an AL-PDU, at octet * 8 + bit, least significant bit first."""
    bits = 8 * octets
    if layer.number == 1 or bits == 0:
        return (0,) * bits
    return _last_syndromes(layer.number, 1 << bits.bit_length())[-bits:]


def octet_table(layer_number: int) -> list[int]:
    """The usual table for a CRC taken an octet at a time, for compiled code."""
    table = [0]
    for column in _last_syndromes(layer_number, 8):
        table += [lower ^ column for lower in table]
    return table


@cache
def _last_syndromes(layer_number: int, bits: int) -> tuple[int, ...]:
    """A bit's syndrome depends only on its distance from the end, so one table serves many lengths."""
    polynomial = _REFLECTED_POLYNOMIALS[layer_number]
    register = 1
    from_the_end = []
    for _ in range(bits):
        register = (register >> 1) ^ (polynomial if register & 1 else 0)
        from_the_end.append(register)
    return tuple(reversed(from_the_end))
