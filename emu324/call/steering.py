"""The sender's side of feedback: what the far decoder says, turned into work for the encoder.

The peer is not trusted. Whatever it sends, intra pictures stay apart, and the encoder bounds the rest.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from codec.encoder import CodedPicture, EncoderSettings, Pixels, RefreshingEncoder, VideoEncoder
from h223.control.feedback import BadMacroblocks, Feedback, GobsWanted, MacroblocksWanted
from receiver.pictures import PictureDecoded

MAX_FEEDBACK = 64
"""Between two frames. An honest decoder sends a few."""
MIN_INTRA_INTERVAL_S = 0.6
"""An intra picture can fill the line for half a second. A request that comes sooner waits."""
REMEMBERED_S = 4.0
SOONEST_REPORT = 0.7
"""Of the round trip. MPEG-4's references wrap every second, so a newer picture may share the one named."""


@dataclass(frozen=True, slots=True)
class Steering:
    """What the call tells the encoder before a frame."""

    feedback: Sequence[Feedback] = ()
    queued_bits: int = 0
    round_trip_s: float = 0.0


class SteeredEncoder:
    def __init__(self, encoder: VideoEncoder, settings: EncoderSettings) -> None:
        self._encoder, self._fps = encoder, float(settings.fps)
        self._refreshing = encoder if isinstance(encoder, RefreshingEncoder) else None
        self._columns = settings.width // 16
        self._macroblocks = self._columns * (settings.height // 16)
        self._sent: deque[tuple[int, int]] = deque(maxlen=math.ceil(REMEMBERED_S * self._fps))
        """Each picture's frame number and temporal reference."""
        self._index = 0
        self._intra_wanted = False
        self._last_forced = -math.inf

    @property
    def tracks_errors(self) -> bool:
        return self._refreshing is not None

    def encode(self, pixels: Pixels, steering: Steering) -> list[CodedPicture]:
        for feedback in steering.feedback:
            self._obey(feedback, steering.round_trip_s)
        intra = self._intra_wanted and self._index - self._last_forced >= MIN_INTRA_INTERVAL_S * self._fps
        if intra:
            self._intra_wanted, self._last_forced = False, self._index
        self._index += 1
        return self._encoder.encode(pixels, intra=intra, queued_bits=steering.queued_bits)

    def note_sent(self, pictures: Sequence[PictureDecoded]) -> None:
        """Takes the error-free decode, which reads each temporal reference as the peer will."""
        for picture in pictures:
            self._sent.append((round(picture.time_s * self._fps), picture.reference))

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
                self._intra_wanted = True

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
