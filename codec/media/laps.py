"""Keeps a file's sound with its pictures: where it starts, and where it starts over when they loop."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import TypeVar

import av

from codec.media.files import has_video, open_media, read_packets, video_stream
from codec.media.looping import looped
from codec.media.sound import sound_start_s
from codec.media.timing import longest_pause_s

T = TypeVar("T")

# A few minutes of sound; a longer one is read again on each pass.
_LOOP_MEMORY_FRAMES = 10_000
# Sound that keeps its own time is not held back for less than this, which codecs leave by themselves.
_NOTICED_LEAD_S = 0.1
# A container's own figure for its length is not exact.
_LENGTH_SLACK_S = 2


@dataclass(frozen=True, slots=True)
class Laps:
    lead_s: float
    """From the first picture to the first sound; negative if the sound starts first."""
    lap_s: float


def find_laps(
    path: Path, duration_s: float, picture_lap_s: Callable[[], float] | None, *, passed_through: bool = False
) -> Laps | None:
    """Without `picture_lap_s` the file's pictures are not sent. None where the sound simply loops by itself.

    Pictures that are `passed_through` start with the first in the file, even if a player would skip it.
    """
    with open_media(path) as container:
        start_s = sound_start_s(container)
        if start_s is None or not has_video(container):
            return None
        length_s, longest_s = (container.duration or 0) / av.time_base, longest_pause_s(container)
    with open_media(path) as container:
        pictures = video_stream(container, path) if picture_lap_s else container.streams.video[0]
        first = next(read_packets(container, pictures), None) if passed_through else None
        ticks = pictures.start_time if first is None else first.pts
        lead_s = 0.0 if ticks is None else start_s - float(ticks * (pictures.time_base or 0))
    lead_s = lead_s if abs(lead_s) <= longest_s else 0.0
    if picture_lap_s is not None:
        # Finding the lap reads the whole file, which a call that ends sooner is spared.
        lap_s = math.inf if length_s > duration_s + _LENGTH_SLACK_S else picture_lap_s()
        # Pictures much shorter than the sound merely illustrate it.
        if lap_s >= length_s / 2:
            return Laps(lead_s, lap_s)
    return Laps(lead_s, length_s) if _NOTICED_LEAD_S < lead_s < length_s else None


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
