"""One stream's audio receiver, with the measurements around it. Sound is decoded only for who wants it."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from codec.media.speech import SAMPLE_RATE, Samples
from emu324.events import FrameShown
from emu324.metrics.excerpt import SoundExcerpt, WorstStretch
from emu324.metrics.speech import SpeechScore
from emu324.stored.summary import AudioSummary
from h223.channels import LogicalChannel
from h223.sdu import AL2_SEQUENCED
from receiver.audio import AudioReceiver
from receiver.sound import SoundMaker
from receiver.speech.lipsync import LipSync
from receiver.speech.mending import LOOK_AHEAD_FRAMES, Mender

BATCH_S = 0.1
"""Frames are mended and decoded this much at a time."""


@dataclass(frozen=True, slots=True)
class SpokenTruth:
    """What our own sender said, which goes to the metrics and never to the receiver."""

    speak: Callable[[], Generator[Samples, None, None]]
    """Gives the sound of each frame sent, before it was coded."""
    delay_samples: int
    """By which coding makes the sound late."""
    first_due_s: Callable[[], float]
    """About when the first frame should have arrived."""
    frames_sent: Callable[[], int]
    is_scored: bool


@dataclass(frozen=True, slots=True)
class Hearing:
    mending: bool = True
    announced: bool = False
    """Whether the listener is sent the sound."""
    truth: SpokenTruth | None = None


class MeasuredSound:
    def __init__(
        self,
        hearing: Hearing,
        playout_s: float,
        on_sound: Callable[[Samples, int], None] | None,
        *,
        detailed: bool,
    ) -> None:
        """`on_sound` is given the sound, and how many samples came before it."""
        self.receiver: AudioReceiver | None = None
        self.lip_sync = LipSync(playout_s)
        self.due_s = 0.0
        """When `advance` next has work to do."""
        self._hearing, self._truth, self._playout_s = hearing, hearing.truth, playout_s
        self._on_sound, self._detailed = on_sound, detailed
        self._mender: Mender | None = None
        self._maker: SoundMaker | None = None
        self._worst: WorstStretch | None = None
        self._score: SpeechScore | None = None
        self._spoken = None if self._truth is None or not self._truth.is_scored else self._truth.speak()
        if self._spoken is not None:
            self._score = SpeechScore(self._spoken)
        self._stoi: float | None = None
        self._samples = self._earlier_samples = 0
        self._frames_before: int | None = None
        """The source's frames before the receiver's first slot."""
        self._proposed_before: int | None = None
        self._placed, self._skew_left_sum_s, self._delay_sum_ms = 0, 0.0, 0.0

    def open(self, channel: LogicalChannel, now_s: float) -> None:
        """A channel that reopens with the same codec keeps its receiver."""
        if self.receiver is not None and self.receiver.codec.name == channel.codec:
            self.receiver.next_sequence = None
            return
        self.advance(now_s, last=True)
        self.receiver = AudioReceiver(channel.codec, mending=self._hearing.mending)
        codec, self._earlier_samples = self.receiver.codec, self._samples
        look_ahead = self._look_ahead(codec.frame_s)
        is_heard = self._on_sound is not None or self._score is not None
        self._mender = Mender(codec, look_ahead) if is_heard or self._hearing.mending else None
        self._maker = SoundMaker(codec, look_ahead) if is_heard else None
        self._worst = WorstStretch(codec) if self._detailed else None

    def advance(self, now_s: float, *, last: bool = False) -> None:
        receiver, self.due_s = self.receiver, now_s + BATCH_S
        if receiver is None or not (receiver.slots or last):
            return
        slots, receiver.slots = receiver.slots, []
        self._find_place_in_source(receiver)
        if self._worst is not None:
            end_s = receiver.origin_s + receiver.position * receiver.codec.frame_s
            self._worst.add(slots, end_s, receiver.position + (self._frames_before or 0), last=last)
        if self._mender is not None:
            frames = self._mender.add(slots, last=last)
            if self._maker is not None and len(sound := self._maker.add(frames, last=last)):
                self._deliver(sound, receiver.codec.frame_samples)

    def place(self, frame: FrameShown) -> None:
        """Notes on the frame which sound is heard as it goes up."""
        receiver = self.receiver
        if receiver is None or receiver.first_s is None:
            return
        if (offset_s := self.lip_sync.offset_s(receiver.origin_s)) is None:
            return
        codec = receiver.codec
        frame.sound_s = frame.time_s + offset_s + (self._earlier_samples + codec.delay_samples) / SAMPLE_RATE
        if self._truth is not None and self._frames_before is not None and frame.delay_ms is not None:
            spoken_s = frame.sound_s + self._source_offset(codec.frame_samples) / SAMPLE_RATE
            self._placed += 1
            self._skew_left_sum_s += spoken_s - frame.time_s
            self._delay_sum_ms += frame.delay_ms

    def summarise(self, sent: int | None, video_lag_s: float | None) -> AudioSummary | None:
        """`video_lag_s` is for a stream that is known to have started its sound and its video together."""
        if (receiver := self.receiver) is None:
            return None
        counts, repaired = receiver.counts, 0 if self._mender is None else self._mender.repaired
        expected = sent or counts.frames + counts.missing
        skew_s = self.lip_sync.mean_skew_s
        if video_lag_s is not None and receiver.first_s is not None:
            skew_s = video_lag_s - receiver.first_s + (self._frames_before or 0) * receiver.codec.frame_s
        summary = AudioSummary(
            receiver.codec.name,
            counts.frames,
            counts.crc_failed,
            counts.missing,
            concealed=counts.missing + counts.crc_failed + counts.unreadable - repaired,
            loss=max(0.0, 1 - (counts.frames - counts.crc_failed) / expected) if expected else None,
            skew_ms=None if skew_s is None or receiver.first_s is None else round(1000 * skew_s, 1),
            repaired=repaired,
            unreadable=counts.unreadable,
            stoi=self._stoi,
            indicated_skew_ms=self.lip_sync.indicated_ms,
        )
        if not self._placed:
            return summary
        left_ms = 1000 * self._skew_left_sum_s / self._placed
        delay_ms = self._delay_sum_ms / self._placed - left_ms
        return replace(summary, skew_left_ms=round(left_ms, 1), delay_ms=round(delay_ms, 1))

    def finish(self, now_s: float, *, cut_short: bool) -> SoundExcerpt | None:
        """Frames that were lost at the very end count against the score, unless the call is `cut_short`."""
        self.advance(now_s, last=True)
        if self._score is not None and self.receiver is not None and self._truth is not None:
            sent = self._truth.frames_sent() * self.receiver.codec.frame_samples - self._truth.delay_samples
            stoi = self._score.finish(self._score.end if cut_short else sent)
            self._stoi, self._score = None if stoi is None else round(stoi, 4), None
        return self._excerpt()

    def close(self) -> None:
        if self._spoken is not None:
            self._spoken.close()

    def _look_ahead(self, frame_s: float) -> int:
        """The mender and the sound maker share the time that the sound waits for its picture."""
        return max(0, min(LOOK_AHEAD_FRAMES, int((self._playout_s - BATCH_S) / frame_s / 2)))

    def _find_place_in_source(self, receiver: AudioReceiver) -> None:
        """Our sender numbers its frames from 0, and the clock tells how often the number has wrapped."""
        if self._truth is None or receiver.next_sequence is None:
            return
        before = receiver.next_sequence - receiver.position
        by_clock = (receiver.origin_s - self._truth.first_due_s()) / receiver.codec.frame_s
        before += AL2_SEQUENCED.sequence_modulus * round((by_clock - before) / AL2_SEQUENCED.sequence_modulus)
        # A CRC can pass a wrong number, so a change must be seen twice.
        if self._frames_before is None or before == self._proposed_before:
            self._frames_before = before
        self._proposed_before = before

    def _source_offset(self, frame_samples: int) -> int:
        """Added to a sample's place in the sound played, this gives its place in the source."""
        assert self._truth is not None
        before = (self._frames_before or 0) * frame_samples
        return before - self._truth.delay_samples - self._earlier_samples

    def _deliver(self, sound: Samples, frame_samples: int) -> None:
        if self._on_sound is not None:
            self._on_sound(sound, self._samples)
        if self._score is not None:
            self._score.add(sound, self._samples + self._source_offset(frame_samples))
        self._samples += len(sound)

    def _excerpt(self) -> SoundExcerpt | None:
        worst = self._worst
        if worst is None or self.receiver is None or not worst.slots:
            return None
        codec, source = self.receiver.codec, None
        look_ahead = self._look_ahead(codec.frame_s)
        frames = Mender(codec, look_ahead).add(worst.slots, last=True)
        received = SoundMaker(codec, look_ahead).add(frames, last=True)
        if self._truth is not None:
            early = [np.zeros(codec.frame_samples, np.int16)] * max(0, -worst.source_frame)
            with closing(self._truth.speak()) as spoken:
                blocks = islice(chain(early, spoken), max(0, worst.source_frame), None)
                source = np.concatenate(list(islice(blocks, len(worst.slots))))
        return SoundExcerpt(worst.bearer_s, received, source)
