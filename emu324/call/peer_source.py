"""Prepares what a peer's pictures and sound should be, once for all the calls of a process."""

import math
from collections.abc import Iterable
from contextlib import closing
from fractions import Fraction
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np

from codec.media.audio import sound_once, spoken_frames
from codec.media.files import open_media, video_stream
from codec.media.images import names_images
from codec.media.laps import find_laps
from codec.media.passthrough import open_passthrough
from codec.media.source import PICTURE_SIZES, is_camera, open_source
from codec.media.speech import AMR, SAMPLE_RATE, Samples, whole_frames
from emu324.errors import InputError
from emu324.metrics.device.meter import KnownSource
from emu324.metrics.device.sound import SourceSound
from emu324.metrics.device.source import SourcePictures
from scenarios import Scenario

SAME = "same"
FASTEST_FPS = Fraction(30)
MOST_KEPT = 32
"""Prepared sources; a sweep needs one for each size, frame rate and duration."""
OWN_MARGIN_S, FILE_MARGIN_S = 5, 120
"""How much more of a source is read than the call lasts. A device may start some way into a file."""


def open_peer_source(scenario: Scenario, name: str) -> KnownSource:
    """`name` is a file, or `same` for what the scenario sends. It takes a moment, so do it before a call."""
    video, duration_s = scenario.video, scenario.call.duration_s
    size, fps = PICTURE_SIZES[video.size], video.frame_rate
    source = video.source if name == SAME else name
    if is_camera(source):
        raise InputError("a peer's pictures cannot be scored against a camera: use a file as the source")
    if name != SAME:
        length_s = duration_s + FILE_MARGIN_S
        pictures = _pictures(name, size, _frame_rate(Path(name), fps), length_s)
        return KnownSource(Path(name).name, pictures, _sound(name, pictures, length_s), fps, None)
    if video.passthrough and source is not None:
        with closing(open_passthrough(Path(source))) as file:
            size, fps = (file.width, file.height), Fraction(file.fps)
    length_s, sound = duration_s + OWN_MARGIN_S, None
    pictures, spoken = _pictures(source, size, fps, length_s), scenario.audio.source or source
    if scenario.audio.codec != "none":
        sound = _sound(spoken, pictures if spoken == source else None, length_s)
    return KnownSource("our own source", pictures, sound, fps, duration_s)


@lru_cache(maxsize=MOST_KEPT)
def _pictures(name: str | None, size: tuple[int, int], fps: Fraction, length_s: float) -> SourcePictures:
    with open_source(name, *size, fps, loop=False) as frames:
        return SourcePictures(islice(frames, math.ceil(length_s * fps)), float(fps))


@lru_cache(maxsize=MOST_KEPT)
def _sound(name: str | None, pictures: SourcePictures | None, length_s: float) -> SourceSound:
    """Sound that belongs with `pictures` starts over when they do."""
    path = None if name is None or names_images(Path(name)) else Path(name)
    picture_lap_s = None if pictures is None else lambda: pictures.lap_s
    if path is not None and (laps := find_laps(path, length_s, picture_lap_s)):
        with closing(spoken_frames(name, AMR, laps, passed_through=False)) as frames:
            return SourceSound(_first(frames, min(laps.lap_s, length_s)))
    return SourceSound(_first(whole_frames(sound_once(path), AMR.frame_samples), length_s))


def _first(frames: Iterable[Samples], length_s: float) -> Samples:
    sound = np.concatenate(list(islice(frames, math.ceil(length_s / AMR.frame_s))))
    return sound[: max(1, round(length_s * SAMPLE_RATE))]


def _frame_rate(path: Path, usual: Fraction) -> Fraction:
    """The file's own, since a device may show any of its frames. Numbered images state none."""
    if names_images(path):
        return usual
    with open_media(path) as container:
        stream = video_stream(container, path)
        fps = Fraction(stream.guessed_rate or stream.average_rate or FASTEST_FPS)
    return fps / math.ceil(fps / FASTEST_FPS) if fps >= 1 else FASTEST_FPS
