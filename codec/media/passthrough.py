"""An H.263 or MPEG-4 file, to be sent as it was coded."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from pathlib import Path

from codec.bits import Bits
from codec.catalogue import open_decoder
from codec.decoder import MarkerKind, PictureHeader
from codec.encoder import CodedPicture
from codec.errors import MediaError
from codec.media.elementary import ElementaryStream, open_elementary
from codec.media.looping import Source
from codec.media.stamps import H263_TICK_S, delay_mpeg4, is_vop, mpeg4_seconds, with_h263_reference

# A longer step between time codes is a splice, not a pause.
_LONGEST_PAUSE_S = 60
_MAX_HEADER_OCTETS = 4096


@dataclass(frozen=True, slots=True)
class TimedPicture:
    time_s: float
    """From its own temporal reference, counted from the first picture."""
    picture: CodedPicture


@dataclass(frozen=True, slots=True)
class _Stored:
    time_s: float
    before: bytes
    """The configuration and group headers that precede it."""
    body: bytes
    header: PictureHeader


class EncodedSource(Source[TimedPicture]):
    """The first pass is the file, octet for octet. Later ones differ only in time stamps, which run on."""

    def __init__(self, path: Path, loop: bool) -> None:
        self._stream = open_elementary(path)
        self.codec, self.fps = self._stream.codec, self._stream.fps
        if self.codec not in ("h263", "mpeg4"):
            raise MediaError(f"{path} holds {self.codec}; only H.263 and MPEG-4 can be sent untouched")
        reader = _Reader(self._stream)
        octets, last = 0, None
        for last in reader.pictures():
            octets += len(last.before) + len(last.body)
        if last is None:
            raise MediaError(f"{path} has no {self.codec} picture that can be read")
        self.config, (self.width, self.height) = reader.config, reader.size
        duration_s = last.time_s + 1 / self.fps
        self.bitrate = round(8 * octets / duration_s)
        self._lap_ticks = max(1, round(Fraction(duration_s) / H263_TICK_S))
        # Whole seconds leave the VOP headers, whose fields vary in length, as they are.
        self._lap_seconds = math.ceil(round(duration_s, 3))
        self.lap_s = float(self._lap_seconds if is_vop(last.body) else self._lap_ticks * H263_TICK_S)
        super().__init__(self._play(loop))

    def _play(self, loop: bool) -> Generator[TimedPicture, None, None]:
        indexes = count()
        for lap in count() if loop else [0]:
            stored = None
            for position, stored in enumerate(_Reader(self._stream).pictures()):
                delay_s, data = self._delayed(stored, lap, is_first=position == 0)
                picture = CodedPicture(next(indexes), data, stored.header.intra)
                yield TimedPicture(stored.time_s + delay_s, picture)
            if stored is None:
                return

    def _delayed(self, stored: _Stored, lap: int, *, is_first: bool) -> tuple[float, bytes]:
        if lap == 0:
            return 0.0, stored.before + stored.body
        if is_vop(stored.body):
            delay_s = lap * self._lap_seconds
            return delay_s, delay_mpeg4(stored.before + stored.body, delay_s, is_first=is_first)
        ticks = lap * self._lap_ticks
        body = with_h263_reference(stored.body, stored.header.ticks + ticks)
        return float(ticks * H263_TICK_S), stored.before + body


def open_passthrough(path: str | Path, loop: bool = True) -> EncodedSource:
    return EncodedSource(Path(path), loop)


class _Reader:
    """Finds the pictures and their times. A picture whose header cannot be read is left out."""

    def __init__(self, stream: ElementaryStream) -> None:
        self._stream = stream
        self._decoder = open_decoder(stream.codec)
        self.config = b""
        self.size = (0, 0)
        self._seconds = 0
        self._last_clock_s: float | None = None
        self._time_s = 0.0

    def pictures(self) -> Iterator[_Stored]:
        before = b""
        for unit, kind in self._units():
            bits = Bits(unit)
            if kind == MarkerKind.CONFIG:
                self._decoder.configure(bits, 0, 8 * len(unit))
                if self._last_clock_s is None:
                    self.config = before + unit
            if kind != MarkerKind.PICTURE:
                before = (before + unit)[-_MAX_HEADER_OCTETS:]
            elif header := self._decoder.read_header(bits, 0, 8 * len(unit)):
                if self._last_clock_s is None:
                    self._decoder.begin_picture(header)
                    self.size = self._decoder.width, self._decoder.height
                yield _Stored(self._place(header, before + unit, is_vop(unit)), before, unit, header)
                before = b""

    def _units(self) -> Iterator[tuple[bytes, int]]:
        """The chunks and what each opens with; a video packet is put back with its picture."""
        held, held_kind = b"", int(MarkerKind.OTHER)
        for chunk in self._stream.chunks():
            markers = self._decoder.find_markers(Bits(chunk), 0, min(8 * len(chunk), 64))
            kind = markers[0].kind if markers and markers[0].bit == 0 else MarkerKind.OTHER
            if kind == MarkerKind.SEGMENT:
                held += chunk
            else:
                yield held, held_kind
                held, held_kind = chunk, kind
        yield held, held_kind

    def _place(self, header: PictureHeader, data: bytes, counts_seconds: bool) -> float:
        if counts_seconds:
            self._seconds = mpeg4_seconds(data, self._seconds)
        clock_s = self._seconds + header.ticks * header.tick_s
        if self._last_clock_s is not None:
            step_s = clock_s - self._last_clock_s
            if not 0 <= step_s <= _LONGEST_PAUSE_S:
                step_s %= header.wrap * header.tick_s
            self._time_s += step_s or float(1 / self._stream.fps)
        self._last_clock_s = clock_s
        return self._time_s
