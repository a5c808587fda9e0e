"""The errors that a channel makes, as a pattern."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from channel.blocks import block_octets
from channel.line import BlockHit, Channel, ChannelCounts
from channel.models.pattern_options import PatternUnit
from channel.patterns.pattern import Flags
from channel.patterns.writing import PatternWriter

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


class ErrorExporter:
    """Writes the errors that a call met, as files for `channel.pattern` and `channel.loss_pattern`."""

    BITS_NAME = "errors.bin"
    BLOCKS_NAME = "losses.g192"

    def __init__(self, bits_file: BinaryIO, blocks_file: BinaryIO) -> None:
        self._bits = PatternWriter(bits_file, "packed", "bits")
        self._blocks = PatternWriter(blocks_file, "g192", "blocks")

    def write(self, hits: Iterable[BlockHit]) -> None:
        for hit in hits:
            if hit.flips:
                octets = hit.flips.to_bytes((hit.flips.bit_length() + 7) // 8, "little")
                self._bits.skip_to(hit.first_bit)
                self._bits.write(np.unpackbits(np.frombuffer(octets, np.uint8), bitorder="little"))
            if hit.lost:
                self._blocks.skip_to(hit.sequence)
                self._blocks.write(np.ones(1, np.uint8))

    def finish(self, counts: ChannelCounts) -> None:
        """Adds the clean stretch after the last error."""
        self._bits.skip_to(counts.bits)
        self._blocks.skip_to(counts.blocks)
