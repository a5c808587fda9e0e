"""The speech frames that a sender sends: from the source file's sound, or the generated voice."""

from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import av

from codec.media import amr, opencore
from codec.media.camera import is_camera
from codec.media.files import open_media, read_frames, read_packets
from codec.media.looping import Source, looped
from codec.media.scene.voice import voice_samples
from codec.media.speech import AMR, G723, SAMPLE_RATE, AmrSettings, Samples, SpeechCodec, encode_speech

# A few minutes of sound; a longer one is read again on each pass.
_LOOP_MEMORY_FRAMES = 10_000


class AudioSource(Source[bytes]):
    """One AL-SDU for each `frame_s`, without end."""

    def __init__(
        self,
        codec: SpeechCodec,
        play: Callable[[], Generator[bytes, None, None]],
        frame_sizes: frozenset[int] = frozenset(),
        amr_settings: AmrSettings | None = None,
    ) -> None:
        super().__init__(looped(play, _LOOP_MEMORY_FRAMES))
        self.codec = codec.name
        self.frame_s = codec.frame_s
        self.frame_sizes = frame_sizes or frozenset([len(self.first)])
        self.frame_octets = max(self.frame_sizes)
        self.amr_settings = amr_settings
        """None unless it is AMR that we encode."""


def open_audio_source(
    name: str | Path | None, codec: str = "auto", settings: AmrSettings | None = None
) -> AudioSource:
    """`auto` passes AMR through, encodes AMR if the library is there, and otherwise encodes G.723.1.

    `settings` ask for AMR to be encoded, whatever the source holds, unless the codec is G.723.1.
    A source without sound gets the generated voice, so that the bearer is loaded as in a real call.
    """
    path = None if name is None or is_camera(name) else Path(name)
    if path and codec != G723.name and not settings and (sizes := frozenset(map(len, _amr_frames(path)))):
        return AudioSource(AMR, partial(_amr_frames, path), sizes)
    if codec == G723.name or (codec == "auto" and not settings and not AMR.can_encode):
        return AudioSource(G723, partial(_encoded_frames, G723, None, path))
    opencore.require()
    settings = settings or AmrSettings()
    octets = AMR.octets_by_type[amr.MODES_KBPS.index(settings.kbps)]
    assert octets is not None
    return AudioSource(AMR, partial(_encoded_frames, AMR, settings, path), frozenset([octets]), settings)


def _amr_frames(path: Path) -> Generator[bytes, None, None]:
    """Nothing unless the file's sound is narrow-band mono AMR."""
    with open_media(path) as container:
        for stream in container.streams.audio[:1]:
            context = stream.codec_context
            if context and context.codec.canonical_name == AMR.ffmpeg_name and context.channels == 1:
                for packet in read_packets(container, stream):
                    yield from amr.from_storage(bytes(packet))


def _encoded_frames(
    codec: SpeechCodec, settings: AmrSettings | None, path: Path | None
) -> Generator[bytes, None, None]:
    frame = None
    for frame in encode_speech(codec, _file_samples(path) if path else (), settings):
        yield frame
    if frame is None:
        yield from _voice_frames(codec, settings)


@cache
def _voice_frames(codec: SpeechCodec, settings: AmrSettings | None) -> tuple[bytes, ...]:
    return tuple(encode_speech(codec, [voice_samples()], settings))


def _file_samples(path: Path) -> Iterator[Samples]:
    with open_media(path) as container:
        streams = [stream for stream in container.streams.audio if stream.codec_context]
        resampler, form = None, None
        for frame in read_frames(container, streams[0]) if streams else ():
            # Broadcast recordings change rate or layout midway, and a resampler takes one form.
            if resampler is None or form != (frame.format.name, frame.layout.name, frame.sample_rate):
                resampler = av.AudioResampler("s16", "mono", SAMPLE_RATE)
                form = (frame.format.name, frame.layout.name, frame.sample_rate)
            with suppress(av.FFmpegError):
                yield from (each.to_ndarray()[0].astype("int16") for each in resampler.resample(frame))
