"""The sound that a terminal sends: its frames, and for the metrics what they stand for."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from codec.media.audio import holds_amr, open_audio_source, spoken_frames
from codec.media.images import names_images
from codec.media.laps import Laps, find_laps
from codec.media.looping import Source
from codec.media.passthrough import open_passthrough
from codec.media.source import is_camera, picture_lap_s
from codec.media.speech import AMR, SPEECH_CODECS, Samples
from emu324.call.cache import MediaCache, Stream
from scenarios import Scenario

_OCTETS_PER_S = 7000
"""Fifty small frames, as Python objects."""
_LONGEST_KEPT_S = 120
"""Hours of it would fit the cache, and make memory grow with the length of the call."""


@dataclass(frozen=True, slots=True)
class AudioFormat:
    codec: str
    frame_s: float
    frame_octets: int
    amr_kbps: float | None = None
    """The mode, where we encode AMR."""
    laps: Laps | None = None

    @property
    def is_passed_through(self) -> bool:
        return self.codec == AMR.name and self.amr_kbps is None


AudioTrack = Source[tuple[AudioFormat, bytes]]


def audio_track(scenario: Scenario, cache: MediaCache) -> AudioTrack | None:
    codec, settings, duration_s = scenario.audio.codec, scenario.audio.amr_settings, scenario.call.duration_s
    if codec == "none":
        return None
    name, video = _source_name(scenario), scenario.video

    def record() -> Stream[tuple[AudioFormat, bytes]]:
        laps = None
        if name is not None:
            lap_s = partial(_picture_lap_s, scenario, Path(name)) if name == video.source else None
            laps = find_laps(Path(name), duration_s, lap_s, passed_through=bool(lap_s) and video.passthrough)
        with closing(open_audio_source(name, codec, settings, laps)) as source:
            kbps = None if source.amr_settings is None else source.amr_settings.kbps
            form = AudioFormat(source.codec, source.frame_s, source.frame_octets, kbps, laps)
            for frame in islice(source, frames_within(duration_s / source.frame_s)):
                yield form, frame

    if duration_s > _LONGEST_KEPT_S:
        return Source(record())
    pictures = (video.fps, video.passthrough) if name == video.source else None
    key = ("audio", name, codec, settings, duration_s, pictures)
    return Source(cache.stream(key, round(duration_s * _OCTETS_PER_S), record))


def spoken_sound(scenario: Scenario, form: AudioFormat) -> Generator[Samples, None, None]:
    codec = SPEECH_CODECS[form.codec]
    return spoken_frames(_source_name(scenario), codec, form.laps, passed_through=form.is_passed_through)


def with_codec_settled(scenario: Scenario, encoder: str) -> Scenario:
    """`auto` as a machine whose best encoder is `encoder` would take it, so that any other does the same."""
    if scenario.audio.codec != "auto":
        return scenario
    is_amr = encoder == AMR.name or scenario.audio.amr_settings or holds_amr(_source_name(scenario))
    audio = scenario.audio.model_copy(update={"codec": AMR.name if is_amr else encoder})
    return scenario.model_copy(update={"audio": audio})


def frames_within(frames: float) -> int:
    """How many frames start within a duration; the margin absorbs rounding in the product."""
    return max(1, math.ceil(frames - 1e-6))


def _source_name(scenario: Scenario) -> str | None:
    name = scenario.audio.source or scenario.video.source
    return None if name is None or is_camera(name) or names_images(Path(name)) else name


def _picture_lap_s(scenario: Scenario, path: Path) -> float:
    if not scenario.video.passthrough:
        return picture_lap_s(path, scenario.video.frame_rate)
    with closing(open_passthrough(path)) as source:
        return source.lap_s
