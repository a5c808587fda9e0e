"""One encoding of a clip in its three forms, and the same bit errors in each."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

from codec.bits import Bits
from codec.catalogue import open_decoder, open_encoder
from codec.encoder import EncoderSettings, Pixels
from codec.pbdbs.layout import SWITCH_POINT_BITS, Form
from codec.pbdbs.rewriter import Rewriter
from emu324.papers.clips import Clip

FRAMES = 300
FPS = Fraction(25)
KEYFRAME_INTERVAL = 50
QUANT = 6
GOB_HEADER_BITS = 29

PLAIN, MIDDLE, BIT_POSITION = FORMS = ("H.263", "middle", "bit position")


@dataclass(frozen=True, slots=True)
class Stream:
    codec: str
    data: bytes
    picture_starts: list[int]
    """In octets, and closed by the length of `data`."""
    gob_starts: NDArray[np.int64]
    gob_lengths: NDArray[np.int64]
    header_lengths: NDArray[np.int64]
    """All in bits. A GOB includes its header, but not the picture's."""


@dataclass(frozen=True, slots=True)
class Material:
    source: list[Pixels]
    streams: dict[str, Stream]

    def damaged(self, form: str, rate: float, seed: int, *, spares_headers: bool = False) -> list[bytes]:
        """The pictures after independent errors, which fall at the same offsets of a GOB in every form."""
        spared = {name: each.header_lengths * spares_headers for name, each in self.streams.items()}
        slots = np.max([each.gob_lengths - spared[name] for name, each in self.streams.items()], axis=0)
        slot_ends = np.cumsum(slots)
        random = np.random.default_rng(seed)
        errors = random.choice(slot_ends[-1], random.binomial(slot_ends[-1], rate), replace=False)
        gobs = np.searchsorted(slot_ends, errors, side="right")
        offsets = errors - (slot_ends - slots)[gobs] + spared[form][gobs]
        stream = self.streams[form]
        bits = (stream.gob_starts[gobs] + offsets)[offsets < stream.gob_lengths[gobs]]
        octets = np.frombuffer(stream.data, np.uint8).copy()
        np.bitwise_xor.at(octets, bits >> 3, (0x80 >> (bits & 7)).astype(np.uint8))
        return [picture.tobytes() for picture in np.split(octets, stream.picture_starts[1:-1])]


@cache
def material(clip: Clip) -> Material:
    """Every frame of the clip is coded, and stamped as 25 a second."""
    source = clip.frames(FRAMES)
    settings = EncoderSettings(clip.width, clip.height, FPS, quant=QUANT, keyframe_interval=KEYFRAME_INTERVAL)
    encoder = open_encoder("h263", settings)
    plain = [picture.data for frame in source for picture in encoder.encode(frame)]
    streams = {PLAIN: _indexed("h263", plain, GOB_HEADER_BITS)}
    for name, form in ((MIDDLE, Form.MIDDLE), (BIT_POSITION, Form.BITS)):
        header_bits = GOB_HEADER_BITS + SWITCH_POINT_BITS * (form == Form.BITS)
        streams[name] = _indexed("pbdbs", list(map(Rewriter(form).rewrite, plain)), header_bits)
    return Material(source, streams)


def _indexed(codec: str, pictures: list[bytes], header_bits: int) -> Stream:
    decoder = open_decoder(codec)
    picture_starts, starts, ends, headers = [0], [], [], []
    for picture in pictures:
        bits, origin = Bits(picture), 8 * picture_starts[-1]
        header = decoder.read_header(bits, 0, bits.size_bits)
        assert header is not None
        later_gobs = [origin + marker.bit for marker in decoder.find_markers(bits, 1, bits.size_bits)]
        starts += [origin + header.end_bit, *later_gobs]
        headers += [0, *(header_bits for _ in later_gobs)]
        ends += [*later_gobs, origin + bits.size_bits]
        picture_starts.append(picture_starts[-1] + len(picture))
    return Stream(
        codec,
        b"".join(pictures),
        picture_starts,
        np.array(starts),
        np.subtract(ends, starts),
        np.array(headers),
    )
