"""Short streams of small pictures, with every coding tool that an encoder to hand can write."""

from collections.abc import Iterator
from random import Random
from typing import Any

from codec.catalogue import open_encoder
from codec.encoder import EncoderSettings
from codec.limits.video import Size
from codec.packetiser import packetise
from fuzz.records import Record, join
from fuzz.targets.video import LAYERS, ROUTES, Fate
from tests.support.dct_streams import ffmpeg_encode
from tests.support.h264_streams import scene, x264

PICTURES = 6
TINY, SMALL, TALL, ODD, SQCIF, QCIF = (48, 32), (64, 48), (48, 96), (52, 36), (128, 96), (176, 144)
BY_GOBS = ("h263", "pbdbs")
"""These have no smaller size than SQCIF."""
HEADER_OCTETS = 80
QUANTS = {"h263": 28, "pbdbs": 28, "mpeg4": 12, "h264": 34, "avs": 38}
"""Coarse enough to keep a seed to about two kilobytes."""
MAX_SDU = 60
SDU_PAUSE, FRAME_PAUSE, TWO_FRAMES_PAUSE = 5, 50, 65
"""As knobs, at 15 pictures a second."""
DAMAGED_SHARE = 0.2
FATES = (*Fate, *[Fate.FLIPPED] * 6, Fate.FLIPPED | Fate.BAD_CRC, Fate.FLIPPED | Fate.SEAM)

OUR_SETTINGS = {
    "h263": [{}, {"slice_rows": 0}],
    "pbdbs": [{}, {"pbdbs_split": "bits"}],
    "mpeg4": [{}, {"data_partitioning": True}],
    "h264": [{}, {"slice_rows": 0}, {"slice_groups": 2}, {"embedding": True}],
    "avs": [{}, {"slice_rows": 3}, {"b_pictures": 2}],
}
FFMPEG_OPTIONS = {
    "h263": [{"flags": "+mv4", "ps": 80}, {"lumi_mask": 0.5}],
    "mpeg4": [
        {"flags": "+mv4+aic", "ps": 40},
        {"flags": "+mv4+aic", "ps": 40, "data_partitioning": 1, "lumi_mask": 0.5},
    ],
}
X264_OPTIONS = ("ref=3:partitions=all:slice-max-size=60:crf=24", "constrained-intra=1:deblock=2,-2:crf=30")


def video_seeds(codec: str) -> Iterator[bytes]:
    random = Random(0)
    for config, pictures in _streams(codec, *((SQCIF, QCIF) if codec in BY_GOBS else (SMALL, TALL))):
        for route_knob in range(len(ROUTES)):
            layer_knob = 0 if route_knob % 2 else random.randrange(len(LAYERS))
            set_up = Record(random.choice((config, b"")), (route_knob, layer_knob))
            yield join(set_up, *_sdus(codec, pictures, random))


def stream_seeds(codec: str) -> Iterator[bytes]:
    """A fuzzer cuts a long seed short, so each stream also comes without its large first picture's data."""
    for _, pictures in _streams(codec, *((SQCIF, QCIF) if codec in BY_GOBS else (TINY, TINY[::-1]))):
        yield b"".join(pictures)
        yield b"".join([pictures[0][:HEADER_OCTETS], *pictures[1:4]])


def _streams(codec: str, usual: Size, other: Size) -> Iterator[tuple[bytes, list[bytes]]]:
    """The configuration, and the coded pictures."""
    for settings in OUR_SETTINGS[codec]:
        yield _encode(codec, usual, settings)
    # Tables made for one size must not be used with another, which mutation alone would seldom try.
    for sizes in ((usual, other), (other, usual)):
        first, second = (_encode(codec, size, OUR_SETTINGS[codec][-1])[1] for size in sizes)
        yield b"", first[:3] + second[:3]
    for options in FFMPEG_OPTIONS.get(codec, ()):
        yield b"", ffmpeg_encode(codec, *SQCIF if codec == "h263" else ODD, PICTURES, qmin=14, **options)
    if codec == "mpeg4":
        # A short header is H.263's.
        yield _encode("h263", SQCIF, {})
    if codec == "h264":
        for options in X264_OPTIONS:
            yield b"", x264(scene(PICTURES, *ODD), options=options)


def _encode(codec: str, size: Size, settings: dict[str, Any]) -> tuple[bytes, list[bytes]]:
    common = {"quant": QUANTS[codec], "keyframe_interval": PICTURES - 1, "segment_octets": MAX_SDU}
    encoder = open_encoder(codec, EncoderSettings(*size, **common, **settings))
    coded = [picture for frame in scene(PICTURES, *size) for picture in encoder.encode(frame)]
    return encoder.config, [picture.data for picture in coded + encoder.flush()]


def _sdus(codec: str, pictures: list[bytes], random: Random) -> Iterator[Record]:
    """One picture may vanish. The first is spared, so that there is something to conceal from."""
    vanished = random.randrange(2, 2 * len(pictures))
    for number, picture in enumerate(pictures):
        for index, payload in enumerate(packetise(codec, picture, MAX_SDU) if number != vanished else ()):
            if number == vanished + 1 and not index:
                yield Record(payload, (Fate.AFTER_LOSS, TWO_FRAMES_PAUSE, 0, 3))
                continue
            fate = random.choice(FATES) if number and random.random() < DAMAGED_SHARE else 0
            yield Record(payload, (fate, SDU_PAUSE if index else FRAME_PAUSE, *random.randbytes(2)))
