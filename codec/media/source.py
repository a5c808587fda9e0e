"""The pictures that a sender sends: from a file, a camera or the built-in scene."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TypeVar

import av

from codec.encoder import Pixels
from codec.errors import MediaError
from codec.limits.video import SIZES
from codec.media.camera import camera_pictures, find_camera, is_camera
from codec.media.display import Display
from codec.media.files import SIZE_LIMIT, open_media, video_stream
from codec.media.fitting import Fitter
from codec.media.headerless import named_fps
from codec.media.images import files_of, names_images
from codec.media.looping import Source, looped
from codec.media.scene.film import scene_pictures
from codec.media.timing import timed_frames

__all__ = ["PICTURE_SIZES", "VideoSource", "is_camera", "open_source", "picture_lap_s"]

PICTURE_SIZES = SIZES
VideoSource = Source[Pixels]
T = TypeVar("T")

# Enough for half a minute of QCIF; a longer clip is decoded again on each pass.
_LOOP_MEMORY_OCTETS = 16 << 20
_LONGEST_COUNTED_S = 60
# As FFmpeg plays them.
_IMAGES_FPS = Fraction(25)
# Above this area, decoding in real time may need more than one core.
_THREADED_AREA = 640 * 480


def open_source(
    name: str | Path | None,
    width: int = 176,
    height: int = 144,
    fps: Fraction = Fraction(15),
    loop: bool = True,
) -> VideoSource:
    """One picture for each frame period; `None` names the built-in scene. Pictures must not be altered."""
    if name is not None and is_camera(name):
        return Source(camera_pictures(*find_camera(name), width, height))
    read = _image_pictures if name is not None and names_images(Path(name)) else _file_pictures
    play = scene_pictures if name is None else partial(read, Path(name))
    once = partial(play, width, height, Fraction(fps))
    return Source(looped(once, _LOOP_MEMORY_OCTETS // (width * height * 3 // 2)) if loop else once())


def picture_lap_s(path: Path, fps: Fraction) -> float:
    """After how long the file's pictures loop. A long file is not decoded for this, but taken at its word."""
    if names_images(path):
        return float(max(1, sum(1 for _ in _images_on_show(path, fps))) / fps)
    with open_media(path) as container:
        stream = video_stream(container, path)
        stated_s = (stream.duration or 0) * (stream.time_base or 0) or (
            container.duration or 0
        ) / av.time_base
        if stated_s > _LONGEST_COUNTED_S:
            return float(round(stated_s * fps) / fps)
        return float(max(1, sum(1 for _ in _resample(timed_frames(container, stream), 1 / fps))) / fps)


def _file_pictures(path: Path, width: int, height: int, fps: Fraction) -> Generator[Pixels, None, None]:
    with open_media(path) as container:
        stream = video_stream(container, path)
        decoder = stream.codec_context
        decoder.thread_type = "AUTO"
        decoder.thread_count = 0 if decoder.width * decoder.height > _THREADED_AREA else 1
        display = Display.of(container, stream)
        fitter = Fitter(width, height, display)
        shown = pixels = None
        try:
            for frame in _resample(display.whole_frames(timed_frames(container, stream)), 1 / fps):
                if pixels is None or frame is not shown:
                    shown, pixels = frame, fitter.fit(frame)
                yield pixels
        except av.FFmpegError as error:
            raise MediaError(f"{path}: {decoder.pix_fmt} pictures cannot be converted") from error
        except MediaError as error:
            raise MediaError(f"{path}: {error}") from None
        if pixels is None:
            doubt = "" if decoder.width else f"; it is damaged, or over {SIZE_LIMIT}"
            raise MediaError(f"{path} has no picture that can be decoded{doubt}")


def _image_pictures(path: Path, width: int, height: int, fps: Fraction) -> Generator[Pixels, None, None]:
    """An image after the first that cannot be read leaves the one before on show, as a damaged frame does."""

    def read(file: Path) -> Pixels:
        with closing(_file_pictures(file, width, height, _IMAGES_FPS)) as pictures:
            return next(pictures)

    shown = files_of(path)[0]
    pixels = read(shown)
    for file in _images_on_show(path, fps):
        if file != shown:
            with suppress(MediaError):
                shown, pixels = file, read(file)
        yield pixels


def _images_on_show(path: Path, fps: Fraction) -> Iterator[Path]:
    period_s = 1 / (named_fps(path) or _IMAGES_FPS)
    return _resample(((file, period_s) for file in files_of(path)), 1 / fps)


def _resample(frames: Iterable[tuple[T, Fraction]], period_s: Fraction) -> Iterator[T]:
    """The frame on show at each multiple of the period, and at least the first.

    Each gives way up to half a period early, so that rounded time stamps pick the nearest frame.
    """
    now_s = end_s = Fraction(0)
    for frame, duration_s in frames:
        end_s += duration_s
        while now_s < end_s - min(duration_s, period_s) / 2:
            yield frame
            now_s += period_s
