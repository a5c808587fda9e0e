# mypy: ignore-errors
# cython: infer_types=True
"""Sums over a picture's blocks for rate control and importance, where numpy would spend its time starting.

Arrays are float32, with a row of four luma blocks for each macroblock.
"""

import cython
import numpy as np
from cython.cimports.libc.math import log, powf

FLOAT32 = np.dtype(np.float32)


def excess(errors: object, thresholds: list) -> list:
    """For each threshold, the sum of log(1 + (error / threshold) ^ 3)."""
    octets: bytes = _octets(errors)
    values = cython.cast(cython.p_float, cython.cast(cython.p_char, octets))
    sums = []
    for threshold in thresholds:
        scale: cython.double = 1 / threshold
        total: cython.double = 0
        product: cython.double = 1
        for index in range(len(octets) // 4):
            ratio: cython.double = values[index] * scale
            product *= 1 + ratio * ratio * ratio
            if product > 1e150:
                total, product = total + log(product), 1
        sums.append(total + log(product))
    return sums


def smoothed(errors: object, past: object, own_share: float, memory: cython.float) -> object:
    """Mixes each error with its macroblock's mean, and then with the past, if there is one."""
    storage = bytearray(_octets(errors))
    earlier: bytes = b"" if past is None else _octets(past)
    if len(earlier) not in (0, len(storage)):
        raise ValueError("the past must have the same blocks")
    values = cython.cast(cython.p_float, cython.cast(cython.p_char, storage))
    before = cython.cast(cython.p_float, cython.cast(cython.p_char, earlier))
    own: cython.float = own_share
    shared: cython.float = (1 - own_share) / 4
    first: cython.int
    for first in range(0, len(storage) // 4, 4):
        total: cython.float = values[first] + values[first + 1] + values[first + 2] + values[first + 3]
        for index in range(first, first + 4):
            values[index] = own * values[index] + shared * total
    for index in range(len(earlier) // 4):
        values[index] += memory * (before[index] - values[index])
    return np.ndarray(errors.shape, FLOAT32, storage)


def lifetimes(errors: object, unit: cython.float, longest: cython.float, power: cython.float) -> object:
    """(1 + longest / (1 + longest * error / unit)) ^ power."""
    storage = bytearray(_octets(errors))
    values = cython.cast(cython.p_float, cython.cast(cython.p_char, storage))
    one: cython.float = 1
    for index in range(len(storage) // 4):
        values[index] = powf(one + longest / (one + longest * (values[index] / unit)), power)
    return np.ndarray(errors.shape, FLOAT32, storage)


@cython.cfunc
def _octets(values: object) -> bytes:
    if values.dtype is not FLOAT32 or values.size & 3:
        raise ValueError("expected four float32s for each macroblock")
    return values.tobytes()
