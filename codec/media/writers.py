"""Media files that appear whole or not at all: each is written under a hidden name, then renamed."""

import os
import wave
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Self, cast

import numpy as np

from codec.encoder import Pixels
from codec.errors import MediaError
from codec.media.conversion import video_frame
from codec.media.pyav import av
from codec.media.speech import SAMPLE_RATE, Samples, sound_frame
from codec.pixels import picture_size


class _Writer(ABC):
    """Leaving a `with` block on an error drops the file, and keeps any older one of that name."""

    def __init__(self, path: Path) -> None:
        self._path = Path(path)
        self._unfinished = self._path.with_name(f".{os.getpid()}-{id(self):x}.unfinished")
        if self._path.is_dir():
            raise MediaError(f"{path} is a folder")
        try:
            self._file = self._unfinished.open("xb")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None

    def close(self) -> None:
        if self._file.closed:
            return
        try:
            self._finish()
            self._file.close()
            self._unfinished.replace(self._path)
        finally:
            self._discard()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self.close()
        elif not self._file.closed:
            with suppress(OSError, av.FFmpegError):
                self._finish()
            self._discard()

    @abstractmethod
    def _finish(self) -> None: ...

    def _discard(self) -> None:
        with suppress(OSError):
            self._file.close()
        self._unfinished.unlink(missing_ok=True)


class I420Writer(_Writer):
    def write(self, pixels: Pixels, size: tuple[int, int] | None = None) -> None:
        """`size` is needed where a side is odd, as such a picture is a flat array."""
        self._file.write(np.ascontiguousarray(pixels).data)

    def _finish(self) -> None:
        self._file.flush()


class Y4mWriter(I420Writer):
    def __init__(self, path: Path, fps: Fraction) -> None:
        super().__init__(path)
        self._fps = Fraction(fps)
        self._size: tuple[int, int] | None = None

    def write(self, pixels: Pixels, size: tuple[int, int] | None = None) -> None:
        width, height = size or picture_size(pixels)
        if self._size is None:
            self._size = width, height
            rate = f"{self._fps.numerator}:{self._fps.denominator}"
            self._file.write(f"YUV4MPEG2 W{width} H{height} F{rate} Ip A1:1 C420jpeg\n".encode())
        elif self._size != (width, height):
            raise MediaError(f"the picture size changes to {width}x{height}, which Y4M cannot hold; use .yuv")
        self._file.write(b"FRAME\n")
        super().write(pixels)


def read_y4m(path: Path) -> tuple[Fraction, Iterator[Pixels]]:
    """The frame rate and pictures of a file with even sides that `Y4mWriter` wrote."""
    with Path(path).open("rb") as file:
        header = file.readline(256)
    try:
        fields = {word[:1]: word[1:] for word in header.decode().split()[1:]}
        width, height, fps = int(fields["W"]), int(fields["H"]), Fraction(fields["F"].replace(":", "/"))
    except (KeyError, ValueError, ZeroDivisionError):
        raise MediaError(f"{path} is not a Y4M file") from None

    def pictures() -> Iterator[Pixels]:
        size = width * height * 3 // 2
        with Path(path).open("rb") as file:
            file.seek(len(header))
            while file.readline(256) and len(octets := file.read(size)) == size:
                yield np.frombuffer(octets, np.uint8).reshape(-1, width)

    return fps, pictures()


class WavWriter(_Writer):
    """8 kHz mono."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._wave = wave.Wave_write(self._file)
        self._wave.setparams((1, 2, SAMPLE_RATE, 0, "NONE", ""))

    def write(self, samples: Samples) -> None:
        self._wave.writeframesraw(samples.tobytes())

    def _finish(self) -> None:
        self._wave.close()


class Mp4Writer(_Writer):
    """H.264 and AAC, which browsers play, fine enough to add no damage of their own."""

    def __init__(self, path: Path, width: int, height: int, fps: Fraction, *, sound: bool = False) -> None:
        super().__init__(path)
        self._container = av.open(self._file, "w", format="mp4")
        if "libx264" in av.codecs_available:
            name, options = "libx264", {"qp": "22", "preset": "ultrafast"}
        else:
            name, options = "mpeg4", {"qmin": "2", "qmax": "2"}
        self._video = cast("av.VideoStream", self._container.add_stream(name, Fraction(fps), options))
        encoder = self._video.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p"
        # Whole pictures on other threads, while this one draws the next. The file depends on their number.
        encoder.thread_type, encoder.thread_count = "FRAME", 3
        # At this rate the fast coder is also the more faithful.
        aac = {"aac_coder": "fast"}
        self._audio = self._container.add_stream("aac", SAMPLE_RATE, aac, layout="mono") if sound else None
        self._pictures = self._samples = 0

    def write(self, pixels: Pixels) -> None:
        self._container.mux(self._video.encode(video_frame(pixels, self._pictures)))
        self._pictures += 1

    def write_sound(self, samples: Samples) -> None:
        """Give it in step with the pictures: the file interleaves the two."""
        if self._audio is not None and len(samples):
            frame = sound_frame(samples)
            frame.pts, frame.time_base = self._samples, Fraction(1, SAMPLE_RATE)
            self._samples += len(samples)
            self._container.mux(self._audio.encode(frame))

    def _finish(self) -> None:
        with self._container:
            self._container.mux(self._video.encode(None))
            if self._audio is not None:
                self._container.mux(self._audio.encode(None))
