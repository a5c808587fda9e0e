"""FFmpeg's decoders, for video with coding tools that ours lack."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from codec.encoder import Pixels
from codec.media.pyav import av

FFMPEG_NAMES = {"h263": "h263", "pbdbs": "h263", "mpeg4": "mpeg4", "h264": "h264", "avs": "cavs"}
MAX_SIDE = 2048
"""As for our own decoders."""
MAX_PICTURE_OCTETS = 1 << 24
"""The parser holds octets until it meets another picture."""
_LAYER_HEADER = re.compile(rb"\0\0\x01[\x20-\x2f](.{6})", re.DOTALL)


class ForeignPicture(NamedTuple):
    pixels: Pixels
    size: tuple[int, int]
    intra: bool
    tag: int
    """That of the octets with which it began."""
    damaged: bool


def open_ffmpeg_decoder(codec: str, **options: str) -> "av.VideoCodecContext":
    context = av.CodecContext.create(FFMPEG_NAMES[codec], "r")
    assert isinstance(context, av.VideoCodecContext)
    # Without these flags it shows nothing until a key picture has arrived whole.
    context.thread_count, context.options = 1, {"flags": "+output_corrupt", "flags2": "+showall", **options}
    return context


class ForeignDecoder:
    """Takes an elementary stream cut anywhere, and gives pictures in display order."""

    def __init__(self, codec: str, config: bytes = b"") -> None:
        self._context = open_ffmpeg_decoder(codec, max_pixels=str(MAX_SIDE**2))
        self._tag: int | None = None
        self._held_octets = 0
        self._config = config

    def feed(self, octets: bytes, tag: int = 0) -> Iterator[ForeignPicture]:
        self._tag = tag if self._tag is None else self._tag
        self._held_octets += len(octets)
        if self._held_octets > MAX_PICTURE_OCTETS:
            yield from self._parse(None, tag)
        if octets:
            octets, self._config = self._config + octets, b""
            yield from self._parse(octets, tag)

    def flush(self) -> Iterator[ForeignPicture]:
        yield from self._parse(None, 0)
        yield from self._decode(None)

    def _parse(self, octets: bytes | None, tag: int) -> Iterator[ForeignPicture]:
        packets = []
        with suppress(av.FFmpegError):
            packets = self._context.parse(octets)
        for packet in packets:
            packet.pts, self._tag, self._held_octets = self._tag, tag, 0
            yield from self._decode(packet)

    def _decode(self, packet: "av.Packet[Any] | None") -> Iterator[ForeignPicture]:
        with suppress(av.FFmpegError):
            for frame in self._context.decode(packet):
                size = frame.width, frame.height
                if max(size) <= MAX_SIDE:
                    pixels = _i420(
                        frame.reformat(format="yuvj420p" if frame.format.name == "yuvj420p" else "yuv420p")
                    )
                    yield ForeignPicture(pixels, size, frame.key_frame, frame.pts or 0, frame.is_corrupt)


def announces_b_vops(octets: bytes) -> bool:
    """Whether an MPEG-4 layer header here is beyond Simple, and says that pictures are reordered."""
    if (layer := _LAYER_HEADER.search(octets)) is None:
        return False
    bits = f"{int.from_bytes(layer[1]):048b}"
    aspect = 10 + 7 * int(bits[9])
    control = aspect + 4 + 16 * bits.startswith("1111", aspect)
    return int(bits[1:9], 2) > 1 and bits[control] + bits[control + 3] == "10"


def _i420(frame: "av.VideoFrame") -> Pixels:
    """A flat array where a side is odd, as from our own decoders."""
    planes = [
        np.frombuffer(bytes(plane), np.uint8)
        .reshape(-1, plane.line_size)[: plane.height, : plane.width]
        .ravel()
        for plane in frame.planes
    ]
    pixels = np.concatenate(planes)
    return pixels if (frame.width | frame.height) & 1 else pixels.reshape(-1, frame.width)
