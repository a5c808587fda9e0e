"""The coded video in a raw file or a container, as the elementary stream that our decoders read."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median_low
from typing import Any

import av
from av.bitstream import BitStreamFilterContext

from codec.errors import MediaError
from codec.media.files import open_media, read_packets, require_file, stamp_s, video_stream
from codec.media.sniffing import H263_PICTURE, sniff_codec
from codec.media.stamps import H263_TICK_S, h263_reference

_CODECS = {"h263": "h263", "h263p": "h263", "mpeg4": "mpeg4", "h264": "h264", "cavs": "avs"}
_RAW_FORMATS = {"h263": "h263", "mpeg4": "m4v", "h264": "h264", "avs": "cavsvideo"}
_UNIT_STARTS = {
    "h263": re.compile(rb"\x00\x00[\x80-\x83]"),
    "mpeg4": re.compile(rb"\x00\x00[\x01\x80-\x83]"),
    "h264": re.compile(rb"\x00?\x00\x00\x01"),
    "avs": re.compile(rb"\x00\x00\x01"),
}
# Zeros and a start code that is not an MPEG program stream's.
_RAW_START = re.compile(rb"\x00{2,}(?:\x01[^\xba]|[\x80-\xff])")
_CAPTURE_MAGIC = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\x0a\x0d\x0d\x0a")
_BLOCK_OCTETS = 1 << 18
# Far above any real picture: a longer run without a start code is handed on in pieces.
_MAX_UNIT_OCTETS = 1 << 24
_USUAL_FPS = Fraction(15)
# A stated rate outside these is a container's time base, or damage.
_MIN_FPS, _MAX_FPS = 0.01, 120

TimedChunk = tuple[bytes, Fraction | None]
"""With the time stamp that a container gives it."""


@dataclass(frozen=True, slots=True)
class ElementaryStream:
    codec: str
    fps: Fraction
    """Nominal: pictures need not be evenly spaced."""
    timed_chunks: Callable[[], Iterator[TimedChunk]]
    is_raw: bool = False

    def chunks(self) -> Iterator[bytes]:
        """Reads the file from its start. Each chunk ends where a start code begins."""
        return (chunk for chunk, _ in self.timed_chunks())

    def reopen(self, path: Path) -> av.container.InputContainer:
        """For what FFmpeg can tell of it."""
        return open_media(path, _RAW_FORMATS[self.codec] if self.is_raw else None)


def open_elementary(path: Path) -> ElementaryStream:
    """Goes by the file's content, never its name."""
    require_file(path)
    with path.open("rb") as file:
        head = file.read(_BLOCK_OCTETS)
    if head.startswith(_CAPTURE_MAGIC):
        raise MediaError(f"{path} is a packet capture, not a video stream; replay it instead")
    codec = sniff_codec(head)
    if codec is None or not _RAW_START.match(head) or head[4:8] == b"ftyp":
        try:
            with open_media(path) as container:
                if codec is None or container.format.name not in _RAW_FORMATS.values():
                    return _contained(container, path)
        except MediaError:
            # A container that cannot be read is not a stream, though its pictures look like one.
            if codec is None or b"ftyp" in head[:8] or head.startswith((b"RIFF", b"\x1aE\xdf\xa3")):
                raise
    return ElementaryStream(
        codec, _raw_fps(codec, head, path), partial(_raw_chunks, path, codec), is_raw=True
    )


def _contained(container: av.container.InputContainer, path: Path) -> ElementaryStream:
    stream = video_stream(container, path)
    name = stream.codec_context.codec.canonical_name
    if name not in _CODECS:
        raise MediaError(f"{path} holds {name} video, not H.263, MPEG-4, H.264 or AVS")
    fps = _plausible(stream.average_rate or stream.guessed_rate)
    return ElementaryStream(_CODECS[name], fps, partial(_contained_chunks, path, _CODECS[name]))


def _contained_chunks(path: Path, codec: str) -> Iterator[TimedChunk]:
    with open_media(path) as container:
        stream = video_stream(container, path)
        extradata = stream.codec_context.extradata or b""
        packets = read_packets(container, stream)
        if codec == "h264" and extradata.startswith(b"\x01"):
            packets = _annex_b(packets, stream, path)
        header = extradata if extradata.startswith(b"\x00\x00") and codec != "h263" else b""
        for packet in packets:
            data, time_s = bytes(packet), stamp_s(packet, stream)
            data, header = data if data.startswith(header) else header + data, b""
            yield from ((unit, time_s) for unit in _units(data, codec))


def _annex_b(packets: Iterator[Any], stream: av.VideoStream, path: Path) -> Iterator[Any]:
    try:
        converter = BitStreamFilterContext("h264_mp4toannexb", stream)
    except av.FFmpegError as error:
        raise MediaError(f"{path} has a damaged H.264 configuration") from error
    for packet in packets:
        with suppress(av.FFmpegError):
            yield from converter.filter(packet)


def _raw_chunks(path: Path, codec: str) -> Iterator[TimedChunk]:
    held = b""
    with path.open("rb") as file:
        while block := file.read(max(_BLOCK_OCTETS, len(held))):
            *whole, held = _units(held + block, codec)
            yield from ((unit, None) for unit in whole)
            if len(held) > _MAX_UNIT_OCTETS:
                yield held, None
                held = b""
    if held:
        yield held, None


def _units(data: bytes, codec: str) -> list[bytes]:
    cuts = [0, *(match.start() for match in _UNIT_STARTS[codec].finditer(data)), len(data)]
    return [data[start:end] for start, end in pairwise(cuts) if end > start]


def _raw_fps(codec: str, head: bytes, path: Path) -> Fraction:
    if codec == "h263":
        references = [h263_reference(start) for start in H263_PICTURE.findall(head)]
        steps = [(later - earlier) % 256 for earlier, later in pairwise(references) if later != earlier]
        return 1 / (median_low(steps) * H263_TICK_S) if steps else _USUAL_FPS
    with suppress(MediaError), open_media(path, _RAW_FORMATS[codec]) as container:
        return _plausible(video_stream(container, path).guessed_rate)
    return _USUAL_FPS


def _plausible(fps: Fraction | None) -> Fraction:
    return Fraction(fps).limit_denominator(1001) if fps and _MIN_FPS < fps <= _MAX_FPS else _USUAL_FPS
