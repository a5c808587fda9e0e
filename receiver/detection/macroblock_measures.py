# mypy: ignore-errors
"""The papers' measures of one decoded macroblock, for uncompiled detectors."""

import cython
from cython.cimports.codec.decoder import Decoder
from cython.cimports.receiver.detection.measures import (
    border_difference,
    border_step,
    has_border,
    inner_difference,
)
from cython.cimports.receiver.grid import ABOVE, LEFT, block_origin

CB = cython.declare(cython.int, 1)


def largest_luma_step(decoder: Decoder, mb: cython.int) -> float:
    """Gao's equations 5 and 6 over the four luma blocks, but for borders with nothing decoded beyond them."""
    _check(decoder, mb)
    stride: cython.int = decoder.current.strides[0]
    origin: cython.p_uchar = block_origin(decoder, decoder.current, 0, mb)
    largest: cython.float = 0
    index: cython.int
    for index in range(4):
        block: cython.p_uchar = origin + (index >> 1) * 8 * stride + (index & 1) * 8
        if index >> 1 or has_border(decoder, mb, ABOVE):
            largest = max(largest, border_step(block, 1, stride))
        if index & 1 or has_border(decoder, mb, LEFT):
            largest = max(largest, border_step(block, stride, 1))
    return largest


def cb_differences(decoder: Decoder, mb: cython.int) -> tuple[float, float]:
    """Yang's AID and AIDB."""
    _check(decoder, mb)
    stride: cython.int = decoder.current.strides[CB]
    block: cython.p_uchar = block_origin(decoder, decoder.current, CB, mb)
    above, left = has_border(decoder, mb, ABOVE), has_border(decoder, mb, LEFT)
    return inner_difference(block, stride), border_difference(block, stride, above, left)


@cython.cfunc
def _check(decoder: Decoder, mb: cython.int) -> cython.void:
    if decoder.header is None or not 0 <= mb < decoder.mb_count:
        raise IndexError(f"no macroblock {mb} is open")
