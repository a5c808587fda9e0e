"""Baseline H.263 and MPEG-4 Simple Profile, encoded by FFmpeg and held to the line's rate by us.

FFmpeg picks the quantisers, but it keeps its buffer half full, which starves key pictures, and it
cannot drop a frame, so at low rates and on noise it overruns. An exact model of the sender's queue
therefore has the last word:
- A floor under the quantiser empties the queue ahead of each key picture.
- A frame is skipped when there is unlikely to be room for it.
- A picture that turns out too large is withheld. Those after it must not refer to it, so coding
  starts afresh with a key picture.
"""

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import ClassVar, cast

import av
from av.video.codeccontext import VideoCodecContext
from av.video.frame import PictureType

from codec.encoder import CodedPicture, EncoderSettings, Pixels
from codec.encoding.checks import check_quant, has_long_packet
from codec.encoding.keys import KeySchedule
from codec.encoding.queue import SendQueue
from codec.errors import MediaError
from codec.h263.baseline import Clock, check_size
from codec.media.conversion import video_frame
from codec.media.stamps import delay_mpeg4, with_h263_reference

_MAX_QUANT = 31
# Quantiser 1 clips large coefficients in H.263.
_MIN_QUANT = 2
_LAMBDA_PER_QUANT = 118
_NEVER = 1_000_000_000

# Rate-distortion weights, in quantiser steps, for a key picture that overflows the buffer at the last
# quantiser. They save bits by dropping coefficients; the last leaves only DC, even on noise.
_KEY_SQUEEZES = (40, 52, 68, 100)
# The same for predicted pictures, once one has overflowed the buffer.
_OVERLOAD_WEIGHT = 52
# A predicted picture seldom outgrows the one before it by more, except at a cut.
_GROWTH_MARGIN = 1.2
# FFmpeg plans with this share of the buffer, so that its small misses cost no frame.
_PLANNED_SHARE = 0.9
# The floor under FFmpeg's quantiser is this share of the one that would clear the queue: a firmer
# one would fight its choice of rate-distortion weight.
_FLOOR_SHARE = 0.65
# A backlog is to be worked off by the next key picture, or in this time if that is sooner.
_CLEARING_S = 1.3
# The weight of the newest predicted picture in the running complexity.
_SMOOTHING = 0.3

_COMMON_OPTIONS = {
    "mbd": "rd",
    "trellis": "1",
    "cmp": "satd",
    "subcmp": "satd",
    "last_pred": "2",
    "mpv_flags": "+mv0+cbp_rd",
    # FFmpeg codes an oversized picture again in tiny steps, so its first guess must heed the buffer.
    "rc_buf_aggressivity": "0.5",
    # A key picture may take all the room there is.
    "i_qfactor": "0.8",
    "rc_max_vbv_use": "1",
    # Key pictures come only when we ask; FFmpeg calls an interval over 600 experimental.
    "g": str(_NEVER),
    "sc_threshold": str(_NEVER),
    "strict": "experimental",
}


class _FfmpegEncoder(ABC):
    _NAME: ClassVar[str]

    def __init__(self, settings: EncoderSettings) -> None:
        check_quant(settings, self._NAME, 1, _MAX_QUANT)
        self._settings = settings = settings.within_limit(self._NAME)
        self._queue = SendQueue(settings)
        self._idle_bits = -self._queue.frame_bits
        """What the line could have carried while the queue was empty."""
        self._complexity = 0.0
        """A predicted picture's bits times its quantiser, which stay much the same within a scene."""
        self._squeeze = 0
        self._long_packets = 1
        """Doubles whenever a packet passes the level's limit: packets shrink, and then quantisers rise."""
        self._overloaded = False
        self._least_predicted_bits = self._queue.frame_bits
        self._withheld_key_bits = 0
        self._index = -1
        self._origin = 0
        self._keys = KeySchedule(settings.keyframe_interval)
        self._key_wanted = True
        self._context = self._open()
        self._config = bytes(self._context.extradata or b"")
        self._must_restart = False

    @property
    def config(self) -> bytes:
        return self._config

    def encode(self, pixels: Pixels, *, intra: bool = False, queued_bits: int = 0) -> list[CodedPicture]:
        self._index += 1
        self._key_wanted |= self._keys.is_due(self._index, asked=intra)
        self._idle_bits += max(0.0, self._queue.frame_bits - self._queue.waiting_bits)
        self._queue.drain(queued_bits)
        if not self._can_stamp(self._index):
            return []
        picture = self._code(pixels) if self._settings.quant else self._code_to_fit(pixels)
        if picture is None:
            return []
        if picture.intra:
            self._keys.note_key(self._index)
            self._key_wanted = False
        return [picture]

    def flush(self) -> list[CodedPicture]:
        return []

    def _code_to_fit(self, pixels: Pixels) -> CodedPicture | None:
        queue = self._queue
        while not queue.waiting_bits or queue.room_bits >= self._expected_bits:
            self._restart_if_due()
            picture = self._code(pixels)
            if has_long_packet(self._settings, picture.data) and self._least_quant < _MAX_QUANT:
                self._long_packets *= 2
                self._must_restart = self._key_wanted = True
                continue
            bits = 8 * len(picture.data)
            is_smallest = picture.intra and self._squeeze == _KEY_SQUEEZES[-1]
            if bits <= queue.room_bits or (is_smallest and not queue.waiting_bits):
                queue.waiting_bits += bits
                self._withheld_key_bits = 0
                # An easy picture ends an overload, which takes a fresh encoder.
                self._key_wanted |= self._overloaded and not picture.intra and bits < queue.frame_bits / 2
                return picture
            self._must_restart = self._key_wanted = True
            self._withheld_key_bits = bits if picture.intra else 0
            self._overloaded |= not picture.intra and bits > queue.capacity_bits
            if picture.intra and bits > queue.capacity_bits and not is_smallest:
                self._squeeze = min(weight for weight in _KEY_SQUEEZES if weight > self._squeeze)
        return None

    @property
    def _least_quant(self) -> int:
        return min(max(_MIN_QUANT, self._long_packets // 2), _MAX_QUANT)

    @property
    def _expected_bits(self) -> float:
        return self._withheld_key_bits if self._key_wanted else self._least_predicted_bits * _GROWTH_MARGIN

    def _restart_if_due(self) -> None:
        queue = self._queue
        # FFmpeg would try to spend later what the line did not carry during a still scene.
        has_savings = self._idle_bits > queue.capacity_bits
        if self._key_wanted and not self._must_restart and (self._squeeze or self._overloaded or has_savings):
            # Whatever called for coarser coding may be over.
            self._squeeze, self._overloaded, self._must_restart = 0, False, True
        if self._must_restart:
            self._context, self._must_restart = self._open(), False
            self._origin = self._latest_origin()
            # FFmpeg counts the time before its first picture as savings too.
            self._idle_bits = (self._index - self._origin) * queue.frame_bits

    def _code(self, pixels: Pixels) -> CodedPicture:
        frame = video_frame(pixels, self._index - self._origin)
        frame.pict_type = PictureType.I if self._key_wanted else PictureType.NONE
        self._context.qmin = floor = self._settings.quant or self._quant_floor()
        (packet,) = self._context.encode(frame)
        if not packet.is_keyframe:
            weight = int.from_bytes(bytes(packet.get_sidedata("quality_stats"))[:4], "little")
            quant = min(max(floor, weight / _LAMBDA_PER_QUANT), _MAX_QUANT)
            self._complexity += _SMOOTHING * (8 * packet.size * quant - self._complexity)
            # A guess at its size with the last quantiser; headers and vectors do not shrink.
            self._least_predicted_bits = 8 * packet.size * math.sqrt(quant / _MAX_QUANT)
        data = self._stamp(bytes(packet))
        intra = packet.is_keyframe
        return CodedPicture(self._index, self._config + data if intra else data, intra)

    def _quant_floor(self) -> int:
        if self._key_wanted:
            return self._least_quant
        frames = max(1.0, min(self._keys.due - self._index, _CLEARING_S * self._settings.fps))
        allowed_bits = self._queue.frame_bits - self._queue.waiting_bits / frames
        floor = _FLOOR_SHARE * self._complexity / max(allowed_bits, 1)
        return int(min(max(floor, self._least_quant), _MAX_QUANT))

    def _open(self) -> VideoCodecContext:
        settings = self._settings
        context = cast(VideoCodecContext, av.CodecContext.create(self._NAME, "w"))
        context.width, context.height, context.pix_fmt = settings.width, settings.height, "yuv420p"
        context.framerate, context.time_base = settings.fps, 1 / Fraction(settings.fps)
        context.thread_count = 1
        context.options = _COMMON_OPTIONS | self._rate_options() | self._codec_options()
        try:
            context.open()
        except av.FFmpegError as error:
            raise MediaError(
                f"{self._NAME} cannot encode {settings.width}x{settings.height} at {settings.fps} frames/s "
                f"and {settings.bitrate} bit/s"
            ) from error
        return context

    def _rate_options(self) -> dict[str, str]:
        if quant := self._settings.quant:
            weight = str(quant * _LAMBDA_PER_QUANT)
            return {"qmin": str(quant), "qmax": str(quant), "lmin": weight, "lmax": weight, "i_qfactor": "1"}
        bitrate = str(self._settings.bitrate)
        queue = self._queue
        planned_bits = max(queue.capacity_bits * _PLANNED_SHARE, queue.frame_bits + 1)
        options = {
            "b": bitrate,
            "maxrate": bitrate,
            "bufsize": str(int(planned_bits)),
            "bt": str(int(planned_bits)),
            "rc_init_occupancy": str(int(min(planned_bits, queue.room_bits))),
        }
        if self._overloaded:
            # Given a range, FFmpeg would creep through it by coding each picture dozens of times.
            weight = str(_OVERLOAD_WEIGHT * _LAMBDA_PER_QUANT)
            options |= {"lmin": weight, "lmax": weight, "i_qfactor": f"{_MAX_QUANT / _OVERLOAD_WEIGHT:.3f}"}
        if self._squeeze:
            options |= {"i_qfactor": "0.01", "i_qoffset": str(self._squeeze * _LAMBDA_PER_QUANT)}
        return options

    @abstractmethod
    def _codec_options(self) -> dict[str, str]: ...

    def _can_stamp(self, index: int) -> bool:
        """Whether the codec's clock can name this frame."""
        return True

    @abstractmethod
    def _latest_origin(self) -> int:
        """The latest frame that FFmpeg may take for time zero."""

    @abstractmethod
    def _stamp(self, data: bytes) -> bytes:
        """Puts the source frame's time in place of FFmpeg's."""


class H263Encoder(_FfmpegEncoder):
    """Baseline H.263 with an octet-aligned header on every GOB."""

    _NAME = "h263"

    def __init__(self, settings: EncoderSettings) -> None:
        check_size(settings)
        self._clock = Clock(settings)
        super().__init__(settings)

    def _codec_options(self) -> dict[str, str]:
        return {"flags": "+bitexact", "ps": "1"}

    def _can_stamp(self, index: int) -> bool:
        return self._clock.can_stamp(index)

    def _latest_origin(self) -> int:
        return self._index

    def _stamp(self, data: bytes) -> bytes:
        return with_h263_reference(data, self._clock.ticks(self._index))


class Mpeg4Encoder(_FfmpegEncoder):
    """MPEG-4 Simple Profile in video packets, with the configuration before each key picture."""

    _NAME = "mpeg4"
    # FFmpeg ends a packet with the macroblock that passes its target, so the target leaves room for one.
    _PACKET_SHARE = 0.7
    # With data partitioning it measures the first partition alone.
    _FIRST_PARTITION_SHARE = 0.11

    def _codec_options(self) -> dict[str, str]:
        settings = self._settings
        share = self._FIRST_PARTITION_SHARE if settings.data_partitioning else self._PACKET_SHARE
        return {
            "flags": "+bitexact+global_header+mv4+aic",
            "ps": str(max(1, round(settings.segment_octets * share / self._long_packets))),
            "data_partitioning": str(int(settings.data_partitioning)),
            "level": str(settings.limit.level),
            # In half pixels, less those that refinement adds; 0 is no bound.
            "me_range": "0" if math.isinf(reach := settings.limit.vector_pixels) else str(int(2 * reach - 2)),
        }

    def _latest_origin(self) -> int:
        """On a whole second, as only the time code of a group header can be rewritten in place."""
        return self._index - self._index % self._settings.fps.numerator

    def _stamp(self, data: bytes) -> bytes:
        return delay_mpeg4(data, int(self._origin / self._settings.fps), is_first=False)
