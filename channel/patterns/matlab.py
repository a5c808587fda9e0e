"""The real arrays in a MATLAB file of version 4 to 7, and those in its structures.

SciPy's reader would do, but a damaged file can crash it, and it unpacks without a limit.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel.patterns.unreadable import MAX_FILE_OCTETS, UnreadableError, quoted, require_within_limit
from codec.signatures import MATLAB_4, known_format

_Arrays = Iterator[tuple[str, NDArray[Any]]]

_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_HEADER_OCTETS = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _SPARSE_CLASS, _NUMBER_CLASSES = 2, 5, range(6, 16)
_COMPLEX = 0x800


def matlab_arrays(data: bytes) -> _Arrays:
    if known_format(data) == MATLAB_4:
        yield from _version_4(data)
        return
    order, unpacked_octets = {b"IM": "<", b"MI": ">"}[data[_HEADER_OCTETS - 2 : _HEADER_OCTETS]], 0
    for kind, body in _elements(memoryview(data)[_HEADER_OCTETS:], order):
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            unpacked = unpacker.decompress(body, MAX_FILE_OCTETS + 1)
            require_within_limit(unpacked_octets := unpacked_octets + len(unpacked))
            if not unpacker.eof:
                raise EOFError
            kind, body = next(_elements(memoryview(unpacked), order))
        if kind == _MATRIX:
            # The array without a name is MATLAB's own store of objects.
            yield from (named for named in _matrix(body, order, "") if named[0])


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start < len(data):
        kind, octets = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:
            # Up to four octets share eight with their tag.
            yield kind & 0xFFFF, data[start + 4 : start + 8][: kind >> 16]
            start += 8
            continue
        if start + 8 + octets > len(data):
            raise EOFError
        yield kind, data[start + 8 : start + 8 + octets]
        start += 8 + octets + (0 if kind == _COMPRESSED else -octets % 8)


def _matrix(body: memoryview, order: str, name: str) -> _Arrays:
    parts = _elements(body, order)
    flags = struct.unpack_from(f"{order}I", next(parts)[1])[0] if body else 0
    array_class = flags & 0xFF
    if flags & _COMPLEX or array_class not in (_STRUCT_CLASS, _SPARSE_CLASS, *_NUMBER_CLASSES):
        return
    shape = np.frombuffer(next(parts)[1], f"{order}i4").tolist()
    name = bytes(next(parts)[1]).decode("latin-1") or name
    if array_class == _SPARSE_CLASS:
        raise _sparse(name)
    if array_class != _STRUCT_CLASS:
        kind, values = next(parts)
        yield name, np.frombuffer(values, order + _TYPES[kind]).reshape(shape, order="F")
    elif set(shape) == {1}:
        (step,), fields = struct.unpack(f"{order}i", next(parts)[1]), bytes(next(parts)[1])
        for place, (_, member) in enumerate(parts):
            field = fields[place * step : (place + 1) * step].partition(b"\0")[0].decode("latin-1")
            yield from _matrix(member, order, f"{name}.{field}")


def _version_4(data: bytes) -> _Arrays:
    order, start = ">" if data[2] else "<", 0
    while start < len(data):
        kind, rows, columns, is_complex, name_octets = struct.unpack_from(f"{order}5I", data, start)
        name = data[start + 20 : start + 19 + name_octets].decode("latin-1")
        start += 20 + name_octets
        # The type's last decimal digit tells numbers, text and sparse matrices apart.
        values = np.frombuffer(data, order + _V4_TYPES[kind // 10 % 10], rows * columns, start)
        start += values.nbytes * (2 if is_complex else 1)
        if kind % 10 == 2:
            raise _sparse(name)
        if kind % 10 == 0 and not is_complex:
            yield name, values.reshape((rows, columns), order="F")


def _sparse(name: str) -> UnreadableError:
    return UnreadableError(f"{quoted(name)} is sparse; save it with full()")
