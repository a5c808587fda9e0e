"""A clip coded as in the paper, with what only the experimenter knows: where each macroblock's bits lie."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from codec.avs.decoder import AvsDecoder
from codec.avs.encoder import AvsEncoder
from codec.bits import Bits
from codec.decoder import MarkerKind, Mode
from codec.encoder import CodedPicture, EncoderSettings, Pixels
from emu324.papers.clips import Clip

FPS = Fraction(30)
QUANT = 36
"""The reference encoder's default, which the paper kept."""
SLICE_ROWS = 4
B_PICTURES = 2
FRAMES = 10
CODED_FRAMES = 31
"""Errors are tried on the first `FRAMES`; the skip shares are taken over all."""


@dataclass(frozen=True, slots=True)
class Slice:
    data: bytes
    first_mb: int
    end_bits: NDArray[np.int32]
    """Of its macroblocks, from its start code."""

    def macroblock_at(self, bit: int) -> int:
        """The first that an error in this bit can spoil."""
        before = int(np.searchsorted(self.end_bits, bit, side="right"))
        return self.first_mb + min(before, len(self.end_bits) - 1)


@dataclass(frozen=True, slots=True)
class SentPicture:
    index: int
    kind: str
    source: Pixels
    headers: bytes
    slices: list[Slice]
    skipped_share: float


@cache
def sent_pictures(clip: Clip) -> list[SentPicture]:
    """In coding order."""
    settings = EncoderSettings(
        clip.width,
        clip.height,
        FPS,
        quant=QUANT,
        keyframe_interval=CODED_FRAMES,
        slice_rows=SLICE_ROWS,
        b_pictures=B_PICTURES,
    )
    encoder, decoder = AvsEncoder(settings), AvsDecoder()
    decoder.configure(Bits(encoder.config), 0, 8 * len(encoder.config))
    frames = clip.frames(CODED_FRAMES, FPS)
    coded = [picture for frame in frames for picture in encoder.encode(frame)]
    return [_dissect(picture, frames[picture.index], decoder) for picture in coded]


def _dissect(picture: CodedPicture, source: Pixels, decoder: AvsDecoder) -> SentPicture:
    bits = Bits(picture.data)
    markers = decoder.find_markers(bits, 0, bits.size_bits)
    header_bit = next(marker.bit for marker in markers if marker.kind == MarkerKind.PICTURE)
    header = decoder.read_header(bits, header_bit, bits.size_bits)
    assert header is not None
    decoder.begin_picture(header)
    starts = [marker.bit for marker in markers if marker.kind == MarkerKind.SEGMENT]
    slices = []
    for start_bit, end_bit in pairwise([*starts, bits.size_bits]):
        outcome = decoder.decode(bits, start_bit, end_bit, pixels=False)
        end_bits = decoder.macroblocks["end_bit"][outcome["first_mb"] : outcome["next_mb"]] - start_bit
        slices.append(Slice(picture.data[start_bit // 8 : end_bit // 8], outcome["first_mb"], end_bits))
    skipped_share = float(np.mean(decoder.macroblocks["mode"] == Mode.SKIPPED))
    decoder.finish_picture()
    kind = "I" if header.intra else "B" if header.bidirectional else "P"
    return SentPicture(picture.index, kind, source, picture.data[: starts[0] // 8], slices, skipped_share)
