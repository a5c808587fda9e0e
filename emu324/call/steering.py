"""The sender's side of feedback: what the far decoder says, turned into work for the encoder.

The peer is not trusted. Whatever it sends, intra pictures stay apart, and the encoder bounds the rest.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from codec.encoder import CodedPicture, EncoderSettings, Pixels, RefreshingEncoder, VideoEncoder
from codec.packetiser import packetise
from emu324.call.sdu_size import SduSize
from h223.control.feedback import BadMacroblocks, Feedback, GobsWanted, MacroblocksWanted
from h223.retransmission import MAX_KEPT, Reject
from receiver.pictures import PictureDecoded

MAX_FEEDBACK = 64
"""Between two frames. An honest decoder sends a few."""
MIN_INTRA_INTERVAL_S = 0.6
"""An intra picture can fill the line for half a second. A request that comes sooner waits."""
SOON_KEY_S = 2.5
"""Where key pictures come this often anyway, one that crossed a request on the line counts as its answer."""
REMEMBERED_S = 4.0
RESENDING_S = 0.13, 0.4
"""A run of SDUs up to the first length is always sent again, and one beyond the second never."""
SOONEST_REPORT = 0.7
"""Of the round trip. MPEG-4's references wrap every second, so a newer picture may share the one named."""


@dataclass(frozen=True, slots=True)
class Steering:
    """What the call tells the encoder before a frame."""

    feedback: Sequence[Feedback] = ()
    queued_bits: int = 0
    round_trip_s: float = 0.0
    rejects: Sequence[Reject] = ()


class SteeredEncoder:
    def __init__(
        self, encoder: VideoEncoder, settings: EncoderSettings, bitrate_at: Callable[[int], int] | None = None
    ) -> None:
        """With `bitrate_at`, which gives the video's rate for a size of SDU, it chooses that size."""
        self._encoder, self._fps = encoder, float(settings.fps)
        self._refreshing = encoder if isinstance(encoder, RefreshingEncoder) else None
        self._columns = settings.width // 16
        self._macroblocks = self._columns * (settings.height // 16)
        self._sent: deque[tuple[int, int]] = deque(maxlen=math.ceil(REMEMBERED_S * self._fps))
        """Each picture's frame number and temporal reference."""
        self._sdus: deque[tuple[int, range]] = deque(maxlen=MAX_KEPT)
        """Each one's frame number, and roughly its macroblocks."""
        self._sdu_size, self._bitrate_at = SduSize(self._fps), bitrate_at
        self._sdu_octets = settings.segment_octets
        self._index = 0
        self._intra_wanted = False
        self._last_forced = self._last_key = -math.inf
        self._has_periodic_keys = 0 < settings.keyframe_interval <= SOON_KEY_S * self._fps

    @property
    def tracks_errors(self) -> bool:
        return self._refreshing is not None

    @property
    def longest_resending_s(self) -> float:
        """Sending a longer run again would hold up new pictures for more harm than refreshing it does."""
        if self._refreshing is None:
            return math.inf
        return min(max(self._refreshing.bearable_freeze_s, RESENDING_S[0]), RESENDING_S[1])

    def encode(self, pixels: Pixels, steering: Steering) -> list[CodedPicture]:
        for feedback in steering.feedback:
            self._obey(feedback, steering.round_trip_s)
        if self._refreshing is not None:
            self._follow_rejects(self._refreshing, steering)
        intra = self._intra_wanted and self._index - self._last_forced >= MIN_INTRA_INTERVAL_S * self._fps
        if intra:
            self._intra_wanted, self._last_forced = False, self._index
        self._index += 1
        return self._encoder.encode(pixels, intra=intra, queued_bits=steering.queued_bits)

    def packetise(self, codec: str, picture: CodedPicture) -> list[bytes]:
        """Call it for each picture, in order."""
        if picture.intra:
            self._last_key = picture.index
        sdus, count, octets = (
            packetise(codec, picture.data, self._sdu_octets),
            self._macroblocks,
            len(picture.data),
        )
        self._sdus.extend(
            (picture.index, range(start * count // octets, end * count // octets))
            for start, end in pairwise(accumulate(map(len, sdus), initial=0))
        )
        return sdus

    def note_sent(self, pictures: Sequence[PictureDecoded]) -> None:
        """Takes the error-free decode, which reads each temporal reference as the peer will."""
        for picture in pictures:
            self._sent.append((round(picture.time_s * self._fps), picture.reference))

    def _follow_rejects(self, encoder: RefreshingEncoder, steering: Steering) -> None:
        """What was not sent again is damage, a round trip before the peer can report it."""
        for age, resent in steering.rejects:
            if not resent and 0 < age <= len(self._sdus):
                encoder.report_damage(*self._sdus[-age])
        if self._bitrate_at is not None:
            self._sdu_octets = self._sdu_size.next_frame(damaged=bool(steering.rejects or steering.feedback))
            encoder.resize_segments(self._sdu_octets, self._bitrate_at(self._sdu_octets))

    def _obey(self, feedback: Feedback, round_trip_s: float) -> None:
        encoder = self._refreshing
        match feedback:
            case GobsWanted(gobs) if encoder is not None:
                encoder.refresh(self._within(gobs.start * self._columns, len(gobs) * self._columns))
            case MacroblocksWanted(run, gob) if encoder is not None:
                encoder.refresh(self._within((gob or 0) * self._columns + run.start, len(run)))
            case BadMacroblocks() if encoder is not None:
                self._track(encoder, feedback, round_trip_s)
            case _:
                has_crossed = self._index - self._last_key < round_trip_s * self._fps < math.inf
                self._intra_wanted |= not (has_crossed and self._has_periodic_keys)

    def _track(self, encoder: RefreshingEncoder, report: BadMacroblocks, round_trip_s: float) -> None:
        macroblocks = self._within(report.macroblocks.start, len(report.macroblocks))
        is_whole = len(macroblocks) == self._macroblocks
        newest = self._index - SOONEST_REPORT * round_trip_s * self._fps
        distances = {
            index: min(
                (reference - report.reference) % report.modulus,
                (report.reference - reference) % report.modulus,
            )
            for index, reference in reversed(self._sent)
            if index <= newest
        }
        index = min(distances, key=distances.__getitem__, default=None)
        # The decoder may have guessed the reference, or taken a frame that we skipped for a lost picture.
        if index is not None and distances[index] <= self._step(report.modulus) // (2 if is_whole else 1):
            encoder.report_damage(index, None if is_whole else macroblocks)
        elif not is_whole:
            encoder.refresh(macroblocks)

    def _step(self, modulus: int) -> int:
        """Just under the temporal reference's step from one frame to the next."""
        if len(self._sent) < 2:
            return 0
        (before, earlier), (after, later) = self._sent[-2], self._sent[-1]
        return min(abs(later - earlier) // max(1, after - before), modulus // 16)

    def _within(self, first: int, count: int) -> range:
        return range(first, min(first + count, self._macroblocks))
