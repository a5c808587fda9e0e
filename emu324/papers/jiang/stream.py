"""A clip coded as in the paper, with or without embedding, and what its encoder knew."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise

from codec.bits import Bits
from codec.encoder import EncoderSettings, Pixels
from codec.h264.decoder import H264Decoder
from codec.h264.encoder import H264Encoder
from codec.h264.features import Feature
from emu324.papers.clips import Clip

FRAMES = 120
FPS = Fraction(30)
QUANT = 28
"""JM's default; it gives about the paper's error-free PSNR."""
INTRA_INTERVAL = 30


@dataclass(frozen=True, slots=True)
class SentPicture:
    source: Pixels
    slices: list[bytes]
    features: list[Feature]
    carried: dict[int, Feature]
    """Of the picture before."""


@dataclass(frozen=True, slots=True)
class Stream:
    config: bytes
    pictures: list[SentPicture]

    @property
    def kbit_per_s(self) -> float:
        octets = sum(len(data) for picture in self.pictures for data in picture.slices)
        return 8 * octets * float(FPS) / len(self.pictures) / 1000


@cache
def _frames(clip: Clip) -> list[Pixels]:
    return clip.frames(FRAMES, FPS)


def sent_stream(clip: Clip, embedding: bool, refreshes: bool = True) -> Stream:
    return _encoded(clip, embedding, INTRA_INTERVAL if refreshes else FRAMES)


@cache
def _encoded(clip: Clip, embedding: bool, intra_interval: int) -> Stream:
    settings = EncoderSettings(
        clip.width, clip.height, FPS, quant=QUANT, keyframe_interval=intra_interval, embedding=embedding
    )
    encoder = H264Encoder(settings)
    pictures = []
    for frame in _frames(clip):
        (coded,) = encoder.encode(frame)
        pictures.append(SentPicture(frame, _slices(coded.data), encoder.features, encoder.carried))
    return Stream(encoder.config, pictures)


def _slices(data: bytes) -> list[bytes]:
    markers = H264Decoder().find_markers(Bits(data), 0, 8 * len(data))
    starts = [marker.bit // 8 for marker in markers if marker.first_mb >= 0]
    return [data[start:end] for start, end in pairwise([*starts, len(data)])]
