"""Reads what the next picture carries about the open one, without decoding that picture's pixels."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, cast

from codec.bits import Bits
from codec.decoder import Decoder
from codec.h264.embedding import CarrierPlan, coding_order
from codec.h264.features import Feature
from receiver.pieces import Assembly

if TYPE_CHECKING:
    from codec.h264.decoder import H264Decoder


class Lookahead:
    """Hands the next picture to a stage. A method that has one makes damaged pictures wait for the next."""

    def __init__(self) -> None:
        self.following: Assembly | None = None

    def features(self, decoder: Decoder) -> dict[int, Feature]:
        """Of the open picture's macroblocks, as far as they are carried and arrived."""
        if self.following is None or not decoder.embedding:
            return {}
        h264 = cast("H264Decoder", decoder)
        order = coding_order(h264.slice_groups() or bytes(decoder.mb_count))
        parities = self.parities(h264, self.following)
        return CarrierPlan(order, decoder.mb_width).recover(parities, intra=decoder.header.intra)

    def parities(self, decoder: "H264Decoder", following: Assembly) -> dict[int, list[int]]:
        """By macroblock. Only data that passed their CRC are believed: a wrong feature is worse than none."""
        parities: dict[int, list[int]] = {}
        for data in _intact_runs(following):
            bits = Bits(data)
            starts = [marker.bit for marker in decoder.find_markers(bits, 0, bits.size_bits)]
            for start_bit, end_bit in pairwise([*starts, bits.size_bits]):
                parities |= decoder.read_carried(bits, start_bit, end_bit)
        return parities


def _intact_runs(assembly: Assembly) -> Iterator[bytes]:
    run: list[bytes] = []
    for piece in assembly.pieces:
        if piece.after_gap or not piece.intact:
            yield b"".join(run)
            run = []
        if piece.intact:
            run.append(piece.data)
    yield b"".join(run)
