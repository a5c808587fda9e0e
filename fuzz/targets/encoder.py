"""Our refreshing encoders. The first record holds the set-up; each other is a frame, with what a peer said.

Whatever the pixels and the reports, each picture must decode to the encoder's own reconstruction.
"""

from fractions import Fraction

import numpy as np

from codec.catalogue import open_decoder
from codec.encoder import EncoderSettings, Pixels
from codec.h263.encoder import H263Encoder
from codec.h264.encoder import H264Encoder
from codec.mpeg4.encoder import Mpeg4Encoder
from codec.stream import decode_stream
from fuzz.records import choose, split

SET_UPS = (
    ("h263", H263Encoder, (128, 96), False),
    ("mpeg4", Mpeg4Encoder, (96, 48), False),
    ("mpeg4", Mpeg4Encoder, (38, 22), True),
    ("mpeg4", Mpeg4Encoder, (16, 80), True),
    ("h264", H264Encoder, (38, 34), False),
)
RATES = ((4000, 0.1), (24_000, 0.2), (64_000, 0.5), (2_000_000, 10))
QUANTS = (None, None, None, 1, 2, 31)
MAX_FRAMES = 12


def run(data: bytes) -> None:
    (_, (set_up, rate, quant, segment)), *records = split(data)
    codec, maker, size, partitioned = choose(SET_UPS, set_up)
    settings = EncoderSettings(
        *size,
        Fraction(1 + rate % 29),
        *choose(RATES, rate),
        quant=choose(QUANTS, quant),
        keyframe_interval=quant >> 5,
        segment_octets=1 + segment,
        data_partitioning=partitioned,
        tracking=True,
    )
    encoder = maker(settings)
    pictures, expected = [], []
    for index, (body, (age, first, count, shift)) in enumerate(records[:MAX_FRAMES]):
        macroblocks = range(first - 8, first - 8 + count)
        if age & 1:
            encoder.refresh(macroblocks)
        encoder.report_damage(index - (age >> 1), None if count == 255 else macroblocks)
        for picture in encoder.encode(_frame(body, *size, shift), queued_bits=first * count * (shift & 1)):
            pictures.append(picture.data)
            expected.append(encoder.reconstruction)
    decoded = list(decode_stream(open_decoder(codec), pictures)) if pictures else []
    assert len(decoded) == len(expected)
    assert all(map(np.array_equal, decoded, expected))


def _frame(body: bytes, width: int, height: int, shift: int) -> Pixels:
    """The octets as tiles, so that a short body still has both flat parts and edges, and can move."""
    side = 1 + len(body) % 7
    tiles = np.resize(
        np.frombuffer(body or b"\0", np.uint8), (height * 3 // 2 // side + 1, width // side + 1)
    )
    pixels = tiles.repeat(side, 0).repeat(side, 1)[: height * 3 // 2, :width]
    return np.roll(pixels, (shift // 16, shift - 128), (0, 1))
