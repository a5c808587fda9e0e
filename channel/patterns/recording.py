"""The errors that a channel makes, as a pattern."""

from collections.abc import Iterator

import numpy as np

from channel.blocks import block_octets
from channel.line import Channel
from channel.patterns.options import PatternUnit
from channel.patterns.pattern import Flags

_BLOCKS_AT_ONCE = 500


def record_errors(channel: Channel, unit: PatternUnit, blocks: int) -> Iterator[Flags]:
    """A flag for each bit or block of a channel that keeps a record, a piece at a time."""
    silence = bytes(block_octets(channel.bitrate))
    for first in range(0, blocks, _BLOCKS_AT_ONCE):
        count = min(_BLOCKS_AT_ONCE, blocks - first)
        for _ in range(count):
            channel.send(silence, 0.0)
        flips, losses = np.zeros((count, len(silence)), np.uint8), np.zeros(count, np.uint8)
        for hit in channel.take_errors():
            flips[hit.sequence - first] = np.frombuffer(hit.flips.to_bytes(len(silence), "little"), np.uint8)
            losses[hit.sequence - first] = hit.lost
        yield np.unpackbits(flips, bitorder="little") if unit == "bits" else losses
