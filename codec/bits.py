# mypy: ignore-errors
# ruff: noqa: F821
"""A padded, writable copy of coded data. The reader that cannot overrun it is in bits.pxd."""

import cython
from cython.cimports.cpython.bytearray import PyByteArray_FromStringAndSize
from cython.cimports.libc.string import memcpy, memset

MAX_OCTETS = cython.declare(cython.int, 1 << 27)
"""Bit positions are C ints."""


@cython.final
@cython.no_gc
@cython.cclass
class Bits:
    def __init__(self, data: bytes | bytearray) -> None:
        self.fill(cython.cast(cython.p_const_char, data), len(data))

    @cython.cfunc
    @cython.exceptval(-1, check=False)
    def fill(self, data: cython.p_const_char, octets: cython.Py_ssize_t) -> cython.int:
        if octets > MAX_OCTETS:
            raise ValueError(f"more than {MAX_OCTETS} octets of coded data in one piece")
        self.storage = PyByteArray_FromStringAndSize(cython.NULL, octets + PADDING_OCTETS)
        self.data = self.storage
        memcpy(self.data, data, octets)
        memset(self.data + octets, 0, PADDING_OCTETS)
        self.size_bits = 8 * octets
        return 0

    def flip(self, position: int) -> None:
        """Bit 0 is the most significant of the first octet."""
        flip_bit(self, position)

    def tobytes(self) -> bytes:
        return self.data[: self.size_bits >> 3]
