"""The speech codecs of a call: their frames, and their encoders and decoders."""

from collections.abc import Generator, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
from numpy.typing import NDArray

from codec.media import amr, opencore
from codec.media.packets import padded_packet
from codec.media.pyav import av

SAMPLE_RATE = 8000
Samples = NDArray[np.int16]


@dataclass(frozen=True, slots=True)
class SpeechCodec:
    name: str
    ffmpeg_name: str
    frame_samples: int
    delay_samples: int
    """How far the decoded sound trails the encoder's input."""
    type_mask: int
    """The bits of a frame's first octet that give its type."""
    octets_by_type: tuple[int | None, ...]
    first_silent_type: int

    @property
    def frame_s(self) -> float:
        return self.frame_samples / SAMPLE_RATE

    def is_well_formed(self, frame: bytes) -> bool:
        return bool(frame) and len(frame) == self.octets_by_type[frame[0] & self.type_mask]

    def split(self, payload: bytes) -> list[bytes]:
        """The whole frames at the start of an SDU, which may hold several, and end in zero padding."""
        frames, start, end = [], 0, len(payload.rstrip(b"\0"))
        while start < end:
            octets = self.octets_by_type[payload[start] & self.type_mask]
            if octets is None or start + octets > len(payload):
                break
            frames.append(payload[start : start + octets])
            start += octets
        return frames or ([payload] if self.is_well_formed(payload) else [])

    def is_silence(self, frame: bytes) -> bool:
        """A silence descriptor, or a frame that says nothing was sent."""
        return frame[0] & self.type_mask >= self.first_silent_type

    @property
    def can_encode(self) -> bool:
        return self is not AMR or opencore.is_present()


AMR = SpeechCodec("amr", "amr_nb", 160, 40, 0x0F, tuple(map(amr.if2_octets, range(16))), amr.SID)
G723 = SpeechCodec("g723", "g723_1", 240, 60, 0x03, (24, 20, 4, 1), 2)
SPEECH_CODECS = {codec.name: codec for codec in (AMR, G723)}
_G723_BITRATE = 6300
"""The only one of its two rates that FFmpeg encodes."""
_G723_ERASURE = (127 << 26).to_bytes(24, "little")
"""Its first pitch lag is a forbidden code, which a decoder must take for a lost frame."""
_G723_LAG_PLACES, _G723_LONGEST_LAG = (26, 35), 123
_G723_MOST_ERASURES = 2
"""In a row. From the next on, FFmpeg filters its own output again, and soon screams."""


@dataclass(frozen=True, slots=True)
class AmrSettings:
    kbps: float = amr.DEFAULT_KBPS
    silence_suppression: bool = False


def sound_frame(samples: Samples) -> "av.AudioFrame":
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples)[None], format="s16", layout="mono")
    frame.sample_rate = SAMPLE_RATE
    return frame


def encode_speech(
    codec: SpeechCodec, sound: Iterable[Samples], settings: AmrSettings | None = None
) -> Generator[bytes, None, None]:
    """Frames as H.223 carries them. The last is filled out with silence."""
    frames = whole_frames(sound, codec.frame_samples)
    if codec is AMR:
        settings = settings or AmrSettings()
        mode = amr.MODES_KBPS.index(settings.kbps)
        encoder = opencore.Encoder(mode, silence_suppression=settings.silence_suppression)
        yield from (encoder.encode(samples.tobytes()) for samples in frames)
        return
    context = cast("av.AudioCodecContext", av.CodecContext.create(codec.ffmpeg_name, "w"))
    context.sample_rate, context.layout, context.format = SAMPLE_RATE, "mono", "s16"
    context.bit_rate = _G723_BITRATE
    for samples in frames:
        yield from map(bytes, context.encode(sound_frame(samples)))


def whole_frames(sound: Iterable[Samples], size: int) -> Generator[Samples, None, None]:
    held = np.zeros(0, np.int16)
    for samples in sound:
        held = np.concatenate([held, samples])
        whole = len(held) // size * size
        yield from held[:whole].reshape(-1, size)
        held = held[whole:]
    if len(held):
        yield np.pad(held, (0, size - len(held)))


class SpeechDecoder(Protocol):
    def decode(self, frame: bytes) -> Samples | None:
        """Takes a well-formed frame. None if the decoder has nothing to give for it."""

    def conceal(self) -> Samples | None:
        """The decoder's own stand-in for a frame that did not come, if it has one."""


def open_speech_decoder(codec: SpeechCodec) -> SpeechDecoder:
    return OpencoreDecoder() if codec is AMR and opencore.is_present() else FfmpegDecoder(codec)


class OpencoreDecoder:
    def __init__(self) -> None:
        self._decoder = opencore.Decoder()

    def decode(self, frame: bytes) -> Samples:
        return np.frombuffer(self._decoder.decode(frame), np.int16)

    def conceal(self) -> Samples:
        return self.decode(amr.NO_DATA_FRAME)


class FfmpegDecoder:
    """For AMR it conceals nothing, and rejects silence descriptors."""

    def __init__(self, codec: SpeechCodec) -> None:
        self._codec = codec
        self._context = cast("av.AudioCodecContext", av.CodecContext.create(codec.ffmpeg_name, "r"))
        self._context.sample_rate, self._context.layout = SAMPLE_RATE, "mono"
        self._erasures = 0

    def decode(self, frame: bytes) -> Samples | None:
        if self._codec is G723:
            self._erasures = self._erasures + 1 if _is_g723_erasure(frame) else 0
            if self._erasures > _G723_MOST_ERASURES:
                return None
        packet = padded_packet(amr.to_storage(frame) if self._codec is AMR else frame)
        with suppress(av.FFmpegError):
            for sound in self._context.decode(packet):
                samples = sound.to_ndarray()[0]
                if samples.dtype.kind == "f":
                    samples = np.clip(np.nan_to_num(samples) * 32768, -32768, 32767)
                return np.array(samples, np.int16)
        return None

    def conceal(self) -> Samples | None:
        return self.decode(_G723_ERASURE) if self._codec is G723 else None


def _is_g723_erasure(frame: bytes) -> bool:
    head = int.from_bytes(frame[:6], "little")
    return not G723.is_silence(frame) and any(head >> at & 127 > _G723_LONGEST_LAG for at in _G723_LAG_PLACES)
