"""The decoders' code tables turned round, packed as `Codes` in records.pxd."""

from array import array
from collections.abc import Iterable
from functools import cache

import numpy as np

from codec.dct import tables
from codec.dct.vlc import ESCAPE, INVALID, LAST, Code
from codec.mpeg4 import tables as mpeg4_tables

_LEVELS = _RUNS = 64
_H263_ESCAPE_BITS = 22
_MPEG4_ESCAPE_BITS = 30
_NO_CODE_BITS = 1e20
"""For a level of zero, so that it is never chosen."""


@cache
def packed_codes(mpeg4: bool) -> bytes:
    intra_codes = mpeg4_tables.INTRA_COEFFICIENTS if mpeg4 else tables.COEFFICIENTS
    events = _events(tables.COEFFICIENTS, mpeg4) + _events(intra_codes, mpeg4)
    words = [
        *_by_value(tables.INTER_PICTURE_TYPES, 64),
        *_by_value(tables.INTRA_PICTURE_TYPES, 64),
        *_by_value(tables.LUMA_PATTERNS, 16),
        *_by_value(tables.VECTOR_MAGNITUDES, 33),
        *_by_value(mpeg4_tables.LUMA_DC_SIZES, 10),
        *_by_value(mpeg4_tables.CHROMA_DC_SIZES, 10),
        *events,
    ]
    scans = tables.ZIGZAG, mpeg4_tables.VERTICAL_SCAN, mpeg4_tables.HORIZONTAL_SCAN
    ranks = bytes(scan.index(place) for scan in scans for place in range(64))
    return b"".join([array("I", words), _event_bits(events), *scans, ranks])


def _event_bits(events: list[int]) -> bytes:
    lengths = np.moveaxis(np.reshape(events, (2, 2, _LEVELS, _RUNS)) & 0xFF, 1, -1)
    lengths = lengths.astype(np.float32)
    lengths[:, 0] = _NO_CODE_BITS
    levels = np.arange(_LEVELS + 1)
    pairs = [lengths.take(levels - below, axis=1, mode="clip") for below in (0, 1)]
    return np.concatenate(pairs, axis=-1).tobytes()


def _packed(bits: str) -> int:
    return int(bits, 2) << 8 | len(bits)


def _by_value(codes: Iterable[Code], count: int) -> list[int]:
    packed = {code.value: _packed(code.bits) for code in codes if code.value != INVALID}
    return [packed.get(value, 0) for value in range(count)]


def _events(codes: list[Code], mpeg4: bool) -> list[int]:
    """The shortest code for each event, with a zero in place of its sign."""
    plain = [code for code in codes if code.value != ESCAPE]
    spellings = [(code.bits, code.run, code.level) for code in plain]
    if mpeg4:
        offsets, escape = mpeg4_tables.escape_offsets(codes), tables.COEFFICIENT_ESCAPE
        for code, more_level, more_run in zip(plain, offsets[::2], offsets[1::2], strict=True):
            spellings.append((f"{escape}0{code.bits}", code.run, code.level + more_level))
            if (code.run & ~LAST) + more_run < _RUNS:
                spellings.append((f"{escape}10{code.bits}", code.run + more_run, code.level))
    words = [_MPEG4_ESCAPE_BITS if mpeg4 else _H263_ESCAPE_BITS] * (2 * _LEVELS * _RUNS)
    for bits, run, level in sorted(spellings, key=lambda spelling: -len(spelling[0])):
        words[(bool(run & LAST) * _LEVELS + level) * _RUNS + (run & ~LAST)] = _packed(bits + "0")
    return words
