"""Opens a user's media file with PyAV, as a file and nothing else."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

from codec.errors import MediaError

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
_RAW_SUFFIXES = (".yuv", ".i420", ".qcif", ".cif")
_RAW_SIZES = {"sqcif": (128, 96), "subqcif": (128, 96), "qcif": (176, 144), "cif": (352, 288)}
_RAW_SIZES |= {"4cif": (704, 576), "qvga": (320, 240), "vga": (640, 480), "720p": (1280, 720)}
_RAW_SIZES |= {"1080p": (1920, 1080)}
_RAW_DEFAULT_FPS = "30"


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
    is_raw = input_format is None and path.suffix.lower() in _RAW_SUFFIXES
    try:
        container: InputContainer = av.open(
            f"file:{os.path.abspath(path)}",
            format="rawvideo" if is_raw else input_format,
            options=_OPTIONS | (_raw_options(path) if is_raw else {}),
            **LENIENT_METADATA,
        )
    except av.FFmpegError as error:
        raise MediaError(f"{path} cannot be read as media: {error.strerror}") from error
    if container.format.name in _TEXT_FORMATS:
        container.close()
        raise MediaError(f"{path} holds text or plain data, not media")
    return container


def video_stream(container: InputContainer, path: Path) -> VideoStream:
    """The main video stream. Cover art does not count."""
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not streams:
        raise MediaError(f"{path} has {'audio only, ' if container.streams.audio else ''}no video")
    stream = max(streams, key=lambda s: bool(s.disposition & Disposition.default))
    if stream.codec_context is None:
        raise MediaError(f"{path} holds video in a format that PyAV cannot decode")
    width, height = stream.codec_context.width, stream.codec_context.height
    if width * height > MAX_SOURCE_PIXELS:
        raise MediaError(f"{path} is {width}x{height}, over {SIZE_LIMIT}")
    # The options of `av.open` hold only while it probes, which leaves an oversized image without a size.
    stream.codec_context.options = {"max_pixels": _OPTIONS["max_pixels"]}
    return stream


def read_packets(container: InputContainer, stream: Stream) -> Iterator["av.Packet[Any]"]:
    """Ends where the file ends or can be read no further."""
    with suppress(av.FFmpegError):
        yield from (packet for packet in container.demux(stream) if packet.size)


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


def _raw_options(path: Path) -> dict[str, str]:
    """Size and rate from names such as foreman_qcif.yuv, clip_352x288_25.yuv or clip_cif_15fps.yuv."""
    name = path.name.lower().replace("sub-qcif", "sqcif")
    sizes = {(int(w), int(h)) for w, h in re.findall(r"([1-9]\d{0,4})x([1-9]\d{0,4})", name)}
    sizes = sizes or {_RAW_SIZES[word] for word in re.split(r"[\W_]+", name) if word in _RAW_SIZES}
    if len(sizes) != 1:
        raise MediaError(f"{path} is raw video, so its name must give one size, such as _qcif or _176x144")
    ((width, height),) = sizes
    picture_octets = width * height + 2 * ((width + 1) // 2) * ((height + 1) // 2)
    if path.stat().st_size % picture_octets:
        raise MediaError(f"{path} is not a whole number of 8-bit 4:2:0 pictures of {width}x{height}")
    rate = re.search(r"([1-9]\d{0,2}(?:\.\d+)?)(?:fps|hz)|\dx\d+[_@]([1-9]\d(?:\.\d+)?)[_.]", name)
    fps = (rate[1] or rate[2]) if rate else _RAW_DEFAULT_FPS
    return {"video_size": f"{width}x{height}", "pixel_format": "yuv420p", "framerate": fps}
