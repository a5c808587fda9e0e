"""Keeps a file's sound with its pictures: where it starts, and where it starts over when they loop."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import TypeVar

import av

from codec.media.files import open_media, read_frames, video_stream
from codec.media.looping import looped

T = TypeVar("T")

# A few minutes of sound; a longer one is read again on each pass.
_LOOP_MEMORY_FRAMES = 10_000
# Streams that start further apart have time stamps that mean nothing.
_LONGEST_LEAD_S = 60
# A container's own figure for its length is not exact.
_LENGTH_SLACK_S = 2


@dataclass(frozen=True, slots=True)
class Laps:
    lead_s: float
    """From the first picture to the first sound; negative if the sound starts first."""
    lap_s: float


def find_laps(path: Path, duration_s: float, picture_lap_s: Callable[[], float]) -> Laps | None:
    """None where the sound keeps its own time: a file has none, or its pictures are a mere illustration."""
    with open_media(path) as container:
        pictures = video_stream(container, path)
        streams = [stream for stream in container.streams.audio if stream.codec_context]
        first = next(read_frames(container, streams[0]), None) if streams else None
        if first is None:
            return None
        lead_s = 0.0
        if None not in (first.pts, pictures.start_time):
            lead_s = float(first.pts * streams[0].time_base - pictures.start_time * pictures.time_base)  # type: ignore[operator]
        length_s = (container.duration or 0) / av.time_base
    # Finding the lap reads the whole file, which a call that ends sooner is spared.
    lap_s = math.inf if length_s > duration_s + _LENGTH_SLACK_S else picture_lap_s()
    if lap_s < length_s / 2:
        return None
    return Laps(lead_s if abs(lead_s) <= _LONGEST_LEAD_S else 0.0, lap_s)


def in_laps(
    play: Callable[[], Generator[T, None, None]], frame_s: float, silence: T, laps: Laps | None
) -> Generator[T, None, None]:
    """Repeats `play()` without end, cut or filled out with silence to the nearest frame of each lap."""
    if laps is None:
        yield from looped(play, _LOOP_MEMORY_FRAMES)
        return

    def marked() -> Generator[T | None, None, None]:
        yield from play()
        yield None

    given, start_s = 0, 0.0
    with closing(looped(marked, _LOOP_MEMORY_FRAMES)) as repeating:
        while True:
            first = round((start_s + laps.lead_s) / frame_s)
            start_s += laps.lap_s
            frames = takewhile(lambda frame: frame is not None, repeating)
            heard = islice(frames, max(0, given - first), None)
            while given + 0.5 <= start_s / frame_s:
                frame = next(heard, None) if given >= first else None
                yield silence if frame is None else frame
                given += 1
            for _ in frames:
                pass
