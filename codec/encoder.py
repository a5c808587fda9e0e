"""What the sender needs of a video encoder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from codec.limits.levels import encoder_limit
from codec.limits.video import VideoFormat, VideoLimit

Pixels = NDArray[np.uint8]
"""An I420 picture, shaped (height * 3 / 2, width)."""
Floats = NDArray[np.float32]
NO_LIMIT = VideoLimit()


@dataclass(frozen=True, slots=True)
class EncoderSettings:
    width: int = 176
    height: int = 144
    fps: Fraction = Fraction(15)
    bitrate: int = 48_000
    buffer_s: float = 0.5
    """Rate control keeps the bits waiting for a line of `bitrate` under this many seconds."""
    quant: int | None = None
    """A fixed quantiser, which switches rate control off."""
    keyframe_interval: int = 30
    segment_octets: int = 100
    """The size to aim for where the codec lets segments end at any macroblock."""
    slice_rows: int = 1
    data_partitioning: bool = False
    slice_groups: int = 1
    embedding: bool = False
    b_pictures: int = 0
    pbdbs_split: str = "middle"
    """Where the `pbdbs` encoder turns a GOB round: at the `middle` macroblock, or at half the `bits`."""
    tracking: bool = False
    """Whether reports of damage are to be expected; see `RefreshingEncoder`."""
    resends: bool = False
    """Whether damaged SDUs are sent again, as on AL3."""
    own: bool = False
    """For H.263 and MPEG-4: our encoder instead of FFmpeg's."""
    limit: VideoLimit = NO_LIMIT
    """What was agreed with the peer, from `encoder_limit`."""

    def within_limit(self, codec: str) -> "EncoderSettings":
        """Cut down to `limit`, which becomes the codec's own if none was agreed."""
        size, limit = (self.width, self.height), self.limit
        if limit == NO_LIMIT:
            limit = encoder_limit(VideoFormat(codec, size, float(self.fps), self.bitrate), (), self.tracking)
        # No picture is larger than the queue, so one bound serves for both.
        most_bits = limit.picture_bits(size)
        bitrate = int(min(self.bitrate, most_bits * self.fps))
        segment_octets = self.segment_octets
        if self.data_partitioning:
            segment_octets = int(min(segment_octets, limit.partitioned_packet_bits / 8))
        buffer_s = min(self.buffer_s, most_bits / bitrate)
        return replace(self, limit=limit, bitrate=bitrate, buffer_s=buffer_s, segment_octets=segment_octets)

    @property
    def size_in_macroblocks(self) -> tuple[int, int]:
        """Across and down."""
        return -(-self.width // 16), -(-self.height // 16)


@dataclass(frozen=True, slots=True)
class CodedPicture:
    index: int
    """The source frame's number; the temporal reference says the same, counted from zero."""
    data: bytes
    """A key picture is preceded by the configuration."""
    intra: bool


class VideoEncoder(Protocol):
    """The output depends on the arguments alone, so that it can be repeated and reused."""

    @property
    def config(self) -> bytes:
        """The sequence headers, for H.245 to carry; known before the first frame."""

    def encode(self, pixels: Pixels, *, intra: bool = False, queued_bits: int = 0) -> list[CodedPicture]:
        """Takes the next source frame. Returns pictures in coding order: none if it is held or skipped.

        Rate control keeps its own account of the sender's queue. `queued_bits` corrects that upwards, where
        something that it cannot know of, such as retransmission, shares the line.
        """

    def flush(self) -> list[CodedPicture]: ...


@runtime_checkable
class ReconstructingEncoder(VideoEncoder, Protocol):
    """An encoder that codes each frame at once or not at all, and knows what a decoder makes of the last."""

    @property
    def reconstruction(self) -> Pixels: ...

    @property
    def stamp(self) -> tuple[float, int]:
        """Its time in seconds by the codec's clock, and its temporal reference."""


@runtime_checkable
class RefreshingEncoder(VideoEncoder, Protocol):
    """An encoder that can mend part of a picture. Macroblocks count from 0, in raster order.

    The arguments come from a peer, so any may be stale, repeated or out of range, which does no harm.
    """

    def report_damage(self, index: int, macroblocks: Sequence[int] | None) -> None:
        """These macroblocks of the picture with this `CodedPicture.index` were bad or lost; None is all.

        The encoder follows the damage through its own vectors, and refreshes what is still worth it.
        """

    @property
    def bearable_freeze_s(self) -> float:
        """How long the picture could now stand still for less harm than a refresh of what moves would do."""

    def resize_segments(self, octets: int, bitrate: int) -> None:
        """In place of the settings' `segment_octets` and `bitrate`, neither of which it will pass."""

    def refresh(self, macroblocks: Sequence[int]) -> None:
        """Intra-codes these as soon as the rate allows."""
