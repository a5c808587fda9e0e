"""The speech frames that a sender sends: from the source file's sound, or the generated voice."""

from collections.abc import Generator, Iterator
from contextlib import closing
from functools import cache, partial
from pathlib import Path

import numpy as np

from codec.media import amr, opencore
from codec.media.camera import is_camera
from codec.media.images import names_images
from codec.media.laps import Laps, in_laps
from codec.media.looping import Source
from codec.media.scene.voice import voice_samples
from codec.media.sound import amr_frames, file_samples
from codec.media.speech import (
    AMR,
    G723,
    AmrSettings,
    Samples,
    SpeechCodec,
    encode_speech,
    open_speech_decoder,
    whole_frames,
)


class AudioSource(Source[bytes]):
    """One AL-SDU for each `frame_s`, without end."""

    def __init__(
        self,
        codec: SpeechCodec,
        frames: Generator[bytes, None, None],
        frame_sizes: frozenset[int] = frozenset(),
        amr_settings: AmrSettings | None = None,
    ) -> None:
        super().__init__(frames)
        self.codec = codec.name
        self.frame_s = codec.frame_s
        self.frame_sizes = frame_sizes or frozenset([len(self.first)])
        self.frame_octets = max(self.frame_sizes)
        self.amr_settings = amr_settings
        """None unless it is AMR that we encode."""


def open_audio_source(
    name: str | Path | None,
    codec: str = "auto",
    settings: AmrSettings | None = None,
    laps: Laps | None = None,
) -> AudioSource:
    """`auto` passes AMR through, encodes AMR if the library is there, and otherwise encodes G.723.1.

    `settings` ask for AMR to be encoded, whatever the source holds, unless the codec is G.723.1.
    A source without sound gets the generated voice, so that the bearer is loaded as in a real call.
    """
    path = _path_of(name)
    if path and codec != G723.name and not settings and (sizes := frozenset(map(len, amr_frames(path)))):
        return AudioSource(AMR, _passed_through(path, laps), sizes)
    if codec == G723.name or (codec == "auto" and not settings and not AMR.can_encode):
        return AudioSource(G723, _encoded(G723, None, path, laps))
    opencore.require()
    settings = settings or AmrSettings()
    octets = AMR.octets_by_type[amr.MODES_KBPS.index(settings.kbps)]
    assert octets is not None
    return AudioSource(AMR, _encoded(AMR, settings, path, laps), frozenset([octets]), settings)


def holds_amr(name: str | Path | None) -> bool:
    if (path := _path_of(name)) is None:
        return False
    with closing(amr_frames(path)) as frames:
        return any(frames)


def spoken_frames(
    name: str | Path | None, codec: SpeechCodec, laps: Laps | None, *, passed_through: bool
) -> Generator[Samples, None, None]:
    """The sound that each frame of an `AudioSource` stands for: the encoder's input, or the file's decode."""
    path, silence = _path_of(name), np.zeros(codec.frame_samples, np.int16)
    if passed_through and path is not None:
        decoder = open_speech_decoder(AMR)
        for samples in map(decoder.decode, _passed_through(path, laps)):
            yield silence if samples is None else samples
    else:
        yield from in_laps(lambda: whole_frames(sound_once(path), len(silence)), codec.frame_s, silence, laps)


def _path_of(name: str | Path | None) -> Path | None:
    return None if name is None or is_camera(name) or names_images(Path(name)) else Path(name)


def _passed_through(path: Path, laps: Laps | None) -> Generator[bytes, None, None]:
    return in_laps(partial(amr_frames, path), AMR.frame_s, amr.NO_DATA_FRAME, laps)


def _encoded(
    codec: SpeechCodec, settings: AmrSettings | None, path: Path | None, laps: Laps | None
) -> Generator[bytes, None, None]:
    def play() -> Generator[bytes, None, None]:
        frame = None
        for frame in encode_speech(codec, file_samples(path) if path else (), settings):
            yield frame
        if frame is None:
            yield from _voice_frames(codec, settings)

    (silence,) = encode_speech(codec, [np.zeros(codec.frame_samples, np.int16)], settings)
    return in_laps(play, codec.frame_s, silence, laps)


@cache
def _voice_frames(codec: SpeechCodec, settings: AmrSettings | None) -> tuple[bytes, ...]:
    return tuple(encode_speech(codec, [voice_samples()], settings))


def sound_once(path: Path | None) -> Iterator[Samples]:
    """The file's sound, or else the generated voice."""
    heard = 0
    for samples in file_samples(path) if path else ():
        heard += len(samples)
        yield samples
    if not heard:
        yield voice_samples()
