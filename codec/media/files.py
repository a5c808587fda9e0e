"""Opens a user's media file with PyAV, as a file and nothing else."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.audio.stream import AudioStream
from av.codec.context import Flags
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

from codec.errors import MediaError
from codec.media.headerless import Layout, headerless_layout, may_be_headerless
from codec.signatures import HEAD_OCTETS, known_format

MAX_SOURCE_SIDE = 8192
MAX_SOURCE_PIXELS = MAX_SOURCE_SIDE**2
"""Twice 8K video, and above the usual still camera."""
SIZE_LIMIT = f"the limit of {MAX_SOURCE_SIDE}x{MAX_SOURCE_SIDE} pixels"

_OPTIONS = {
    # A playlist may name other files, never the network.
    "protocol_whitelist": "file",
    # "%d" in an image's name is not a sequence.
    "pattern_type": "none",
    "max_pixels": str(MAX_SOURCE_PIXELS),
}
LENIENT_METADATA: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
"""From version 19 PyAV tolerates undecodable tags by itself, and no longer takes this argument."""
# FFmpeg would draw these as terminal art.
_TEXT_FORMATS = ("tty", "bin", "adf", "idf", "xbin")
# FFmpeg picks these by a file's suffix alone, and guesses at the rest.
_SUFFIX_FORMATS = ("rawvideo", "image2", "s16le", "u16le", "s8", "u8", "alaw", "mulaw", "sln")
_MIXED_Y4M = re.compile(rb"YUV4MPEG2[^\n]* Im\b")


def require_file(path: Path) -> None:
    """Pipes and devices are refused too: a source is read more than once."""
    if not path.exists():
        raise MediaError(f"{path}: no such file")
    if not path.is_file():
        raise MediaError(f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}")
    if path.stat().st_size == 0:
        raise MediaError(f"{path} is empty")


def open_media(path: Path, input_format: str | None = None) -> InputContainer:
    require_file(path)
    if input_format is not None:
        return _open(path, Layout(input_format, {}))
    with path.open("rb") as file:
        known = known_format(head := file.read(HEAD_OCTETS))
    if _MIXED_Y4M.match(head):
        raise MediaError(
            f"{path} mixes interlaced and whole frames (its header says Im), which cannot be read"
        )
    if not may_be_headerless(path) or (known and _plays_by_content(path)):
        return _open(path, None, known)
    try:
        return _open(path, _raw_layout(path, known))
    except MediaError:
        # Coded video has no signature either, and goes by names such as foreman_qcif.bin.
        if head.startswith(b"\0\0") and _plays_by_content(path):
            return _open(path, None)
        raise


def _raw_layout(path: Path, known: str | None) -> Layout:
    if known is None:
        return headerless_layout(path)
    with suppress(MediaError):
        if (layout := headerless_layout(path)).is_stated:
            return layout
    raise MediaError(
        f"{path} is {known}, not raw pictures or sound; "
        "if it only begins like one, put its format in its name, such as _yuv420p or _s16le"
    )


def _plays_by_content(path: Path) -> bool:
    with suppress(MediaError), _open(path, None) as container:
        streams = [
            each for each in (*container.streams.video, *container.streams.audio) if each.codec_context
        ]
        if streams and container.format.name not in _SUFFIX_FORMATS:
            streams[0].codec_context.options = {"max_pixels": _OPTIONS["max_pixels"]}
            return next(read_frames(container, streams[0]), None) is not None
    return False


def _open(path: Path, layout: Layout | None, known: str | None = None) -> InputContainer:
    try:
        container: InputContainer = av.open(
            f"file:{os.path.abspath(path)}",
            format=layout.input_format if layout else None,
            options=_OPTIONS | (layout.options if layout else {}),
            **LENIENT_METADATA,
        )
    except av.FFmpegError as error:
        raise MediaError(
            f"{path}{f', {known},' if known else ''} cannot be read as media: {error.strerror}"
        ) from error
    if container.format.name in _TEXT_FORMATS:
        container.close()
        raise MediaError(f"{path} holds text or plain data, not media")
    for tag, value in layout.tags.items() if layout else ():
        setattr(container.streams[0].codec_context, tag, value)
    return container


def has_video(container: InputContainer) -> bool:
    return bool(_moving_pictures(container))


def _moving_pictures(container: InputContainer) -> list[VideoStream]:
    return [each for each in container.streams.video if not each.disposition & Disposition.attached_pic]


def video_stream(container: InputContainer, path: Path) -> VideoStream:
    """The main video stream. Cover art does not count."""
    if not (streams := _moving_pictures(container)):
        raise MediaError(f"{path} has {'audio only, ' if container.streams.audio else ''}no video")
    stream = max(streams, key=_is_default)
    if stream.disposition & Disposition.dependent:
        raise MediaError(f"{path} holds its picture in tiles, which cannot be joined; convert it to PNG")
    if stream.codec_context is None:
        raise MediaError(f"{path} holds video in a format that PyAV cannot decode")
    width, height = stream.codec_context.width, stream.codec_context.height
    if width * height > MAX_SOURCE_PIXELS:
        raise MediaError(f"{path} is {width}x{height}, over {SIZE_LIMIT}")
    # The options of `av.open` hold only while it probes, which leaves an oversized image without a size.
    stream.codec_context.options = {"max_pixels": _OPTIONS["max_pixels"]}
    # Or a crop from the left would be rounded down, for the sake of speed.
    stream.codec_context.flags |= Flags.unaligned
    return stream


def sound_stream(container: InputContainer) -> AudioStream | None:
    """The default one of those that can be decoded, or else the first."""
    return max(
        (each for each in container.streams.audio if each.codec_context), key=_is_default, default=None
    )


def _is_default(stream: Stream) -> bool:
    return bool(stream.disposition & Disposition.default)


def read_packets(container: InputContainer, stream: Stream) -> Iterator["av.Packet[Any]"]:
    """Ends where the file ends or can be read no further."""
    with suppress(av.FFmpegError):
        yield from (packet for packet in container.demux(stream) if packet.size)


def stamp_s(item: Any, stream: Stream) -> Fraction | None:
    """Of a packet or a frame."""
    return None if item.pts is None or not stream.time_base else item.pts * Fraction(stream.time_base)


def read_frames(container: InputContainer, stream: Stream) -> Iterator[Any]:
    """The stream's frames, without those too damaged to decode."""
    return decode_packets(stream, read_packets(container, stream))


def decode_packets(stream: Stream, packets: Iterable["av.Packet[Any]"]) -> Iterator[Any]:
    context: Any = stream.codec_context
    for packet in packets:
        with suppress(av.FFmpegError):
            yield from context.decode(packet)
    with suppress(av.FFmpegError):
        yield from context.decode(None)
