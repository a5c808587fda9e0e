"""An H.263 or MPEG-4 file, to be sent as it was coded."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count, pairwise
from pathlib import Path
from statistics import median_low

from codec.bits import Bits
from codec.catalogue import open_decoder
from codec.decoder import MarkerKind, PictureHeader
from codec.encoder import CodedPicture
from codec.errors import MediaError
from codec.media.colour import unusual_colour
from codec.media.display import Display, orientation, side_data
from codec.media.elementary import ElementaryStream, open_elementary
from codec.media.files import read_frames, video_stream
from codec.media.images import names_images
from codec.media.looping import Source
from codec.media.stamps import (
    H263_TICK_S,
    delay_mpeg4,
    h263_reference,
    is_vop,
    mpeg4_seconds,
    with_h263_reference,
)
from codec.media.timing import LONGEST_PAUSE_S, without_strays

# Headers and container may differ by this much, and by this share of the time, as 30 Hz does from 29.97.
_AGREED_S, _AGREED_SHARE = 0.2, 0.002
_ENCODE_INSTEAD = "without video.passthrough it is encoded anew"
_UNEVEN = 1.5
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
    stamp_s: Fraction | None
    """The container's."""


class EncodedSource(Source[TimedPicture]):
    """The first pass is the file, octet for octet. Later ones differ only in time stamps, which run on.

    So does the first, where H.263's temporal references do not give the times that its container does.
    """

    def __init__(self, path: Path, loop: bool) -> None:
        if names_images(path):
            raise MediaError(f"{path} is not one file of H.263 or MPEG-4, which alone can be sent untouched")
        self._stream = open_elementary(path)
        self.codec, self.fps = self._stream.codec, self._stream.fps
        if self.codec not in ("h263", "mpeg4"):
            raise MediaError(f"{path} holds {self.codec}; only H.263 and MPEG-4 can be sent untouched")
        if need := _needed_to_show(self._stream, path):
            raise MediaError(f"{path} has {need}, which a call would not obey; {_ENCODE_INSTEAD}")
        self._is_restamped = _disagrees_with_container(self._stream, path)
        reader = _Reader(self._stream)
        octets, times_s, last = 0, [], None
        for last in self._pictures(reader):
            octets += len(last.before) + len(last.body)
            times_s.append(last.time_s)
        if last is None:
            raise MediaError(f"{path} has no {self.codec} picture that can be read")
        self.config, (self.width, self.height) = reader.config, reader.size
        duration_s = _duration_s(times_s, self._stream)
        self.bitrate = round(8 * octets / duration_s)
        self._lap_ticks = max(1, round(Fraction(duration_s) / H263_TICK_S))
        # Whole seconds leave the VOP headers, whose fields vary in length, as they are.
        self._lap_seconds = math.ceil(round(duration_s, 3))
        self.lap_s = float(self._lap_seconds if is_vop(last.body) else self._lap_ticks * H263_TICK_S)
        super().__init__(self._play(loop))

    def _pictures(self, reader: "_Reader") -> Iterator[_Stored]:
        return _restamped(reader.pictures()) if self._is_restamped else reader.pictures()

    def _play(self, loop: bool) -> Generator[TimedPicture, None, None]:
        indexes = count()
        for lap in count() if loop else [0]:
            stored = None
            for position, stored in enumerate(self._pictures(_Reader(self._stream))):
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
        body = with_h263_reference(stored.body, h263_reference(stored.body) + ticks)
        return float(ticks * H263_TICK_S), stored.before + body


def open_passthrough(path: str | Path, loop: bool = True) -> EncodedSource:
    return EncodedSource(Path(path), loop)


def _duration_s(times_s: list[float], stream: ElementaryStream) -> float:
    """A container's rate is a mean, in which a long still counts: also one at the very end."""
    period_s = float(1 / stream.fps)
    if stream.is_raw or len(times_s) < 2:
        return times_s[-1] + period_s
    usual_s = median_low(later - earlier for earlier, later in pairwise(times_s))
    if period_s <= _UNEVEN * usual_s:
        return times_s[-1] + period_s
    return max(times_s[-1] + usual_s, len(times_s) * period_s)


def _needed_to_show(stream: ElementaryStream, path: Path) -> str | None:
    """What the file asks of a player. A terminal shows the decoded pictures as they are."""
    try:
        with stream.reopen(path) as container:
            video = video_stream(container, path)
            display, frame = Display.of(container, video), next(read_frames(container, video), None)
    except MediaError:
        # Our decoders read some streams that FFmpeg does not.
        return None
    if frame is None:
        return None
    try:
        (quarter_turns, is_mirrored), colour = orientation(side_data(frame)), unusual_colour(frame)
    except MediaError as error:
        raise MediaError(f"{path}: {error}") from None
    needs = {
        "a flag for mirroring": is_mirrored,
        f"a flag for a rotation of {90 * quarter_turns} degrees": quarter_turns,
        "a crop": display.crop,
        "interlaced pictures": display.is_interlaced(frame),
        f"a pixel aspect ratio of {display.pixel_aspect}": not display.has_usual_pixels,
    }
    return next((need for need, is_needed in needs.items() if is_needed), colour)


def _by_container(pictures: Iterator[_Stored]) -> Iterator[tuple[_Stored, float]]:
    """With the container's times. A step that it lacks, or that makes no sense, is the header's."""
    time_s, last, last_stamp_s = 0.0, None, None
    for stored, stamp_s in without_strays(((each, each.stamp_s) for each in pictures), Fraction(1)):
        if last is not None:
            step_s = 0 if stamp_s is None or last_stamp_s is None else stamp_s - last_stamp_s
            time_s += float(step_s) if 0 < step_s <= LONGEST_PAUSE_S else stored.time_s - last.time_s
        yield stored, time_s
        last, last_stamp_s = stored, stamp_s


def _disagrees_with_container(stream: ElementaryStream, path: Path) -> bool:
    """A temporal reference cannot tell a pause of over eight seconds, and some encoders only count in it."""
    for stored, time_s in () if stream.is_raw else _by_container(_Reader(stream).pictures()):
        if abs(stored.time_s - time_s) > _AGREED_S + _AGREED_SHARE * time_s:
            if is_vop(stored.body):
                raise MediaError(
                    f"{path} shows at {time_s:.2f} s a picture whose header says {stored.time_s:.2f} s; "
                    + _ENCODE_INSTEAD
                )
            return True
    return False


def _restamped(pictures: Iterator[_Stored]) -> Iterator[_Stored]:
    ticks = -1
    for stored, time_s in _by_container(pictures):
        ticks = max(ticks + 1, round(time_s / H263_TICK_S))
        yield replace(stored, time_s=float(ticks * H263_TICK_S), body=with_h263_reference(stored.body, ticks))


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
        for unit, kind, stamp_s in self._units():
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
                yield _Stored(self._place(header, before + unit, is_vop(unit)), before, unit, header, stamp_s)
                before = b""

    def _units(self) -> Iterator[tuple[bytes, int, Fraction | None]]:
        """The chunks and what each opens with; a video packet is put back with its picture."""
        held, held_kind, held_s = b"", int(MarkerKind.OTHER), None
        for chunk, stamp_s in self._stream.timed_chunks():
            markers = self._decoder.find_markers(Bits(chunk), 0, min(8 * len(chunk), 64))
            kind = markers[0].kind if markers and markers[0].bit == 0 else MarkerKind.OTHER
            if kind == MarkerKind.SEGMENT:
                held += chunk
            else:
                yield held, held_kind, held_s
                held, held_kind, held_s = chunk, kind, stamp_s
        yield held, held_kind, held_s

    def _place(self, header: PictureHeader, data: bytes, counts_seconds: bool) -> float:
        if counts_seconds:
            self._seconds = mpeg4_seconds(data, self._seconds)
        clock_s = self._seconds + header.ticks * header.tick_s
        if self._last_clock_s is not None:
            step_s = clock_s - self._last_clock_s
            if not 0 <= step_s <= LONGEST_PAUSE_S:
                step_s %= header.wrap * header.tick_s
            self._time_s += step_s or float(1 / self._stream.fps)
        self._last_clock_s = clock_s
        return self._time_s
