"""Watches one direction's sound: its counts, its delay, its score, and the stretch that the report plays."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from codec.media.speech import SAMPLE_RATE, Samples
from emu324.events import FrameShown
from emu324.metrics.excerpt import SoundExcerpt, WorstStretch
from emu324.metrics.speech import SpeechScore
from emu324.stored.summary import AudioSummary
from h223.sdu import AL2_SEQUENCED
from receiver.speech.frames import AudioReceiver
from receiver.speech.mending import Mender
from receiver.speech.player import SpeechPlayer
from receiver.speech.slots import Slot
from receiver.speech.sound import SoundMaker


@dataclass(frozen=True, slots=True)
class ReferenceSpeech:
    """What our own sender said, which goes to the metrics and never to the receiver."""

    speak: Callable[[], Generator[Samples, None, None]]
    """Gives the sound of each frame sent, before it was coded."""
    delay_samples: int
    """By which coding makes the sound late."""
    first_due_s: Callable[[], float]
    """About when the first frame should have arrived."""
    frames_sent: Callable[[], int]
    is_scored: bool


class SoundMeter:
    def __init__(
        self,
        player: SpeechPlayer,
        reference: ReferenceSpeech | None,
        on_sound: Callable[[Samples, int], None] | None,
        *,
        detailed: bool,
    ) -> None:
        """`on_sound` is given the sound, and how many samples came before it."""
        self._player, self._reference, self._on_sound, self._detailed = player, reference, on_sound, detailed
        self._spoken = reference.speak() if reference is not None and reference.is_scored else None
        self._score = None if self._spoken is None else SpeechScore(self._spoken)
        self._stoi: float | None = None
        self._worst: WorstStretch | None = None
        self._frames_before: int | None = None
        """The source's frames before the receiver's first slot."""
        self._proposed_before: int | None = None
        self._placed, self._skew_left_sum_s, self._delay_sum_ms = 0, 0.0, 0.0
        player.on_slots = self._note_slots
        if on_sound is not None or self._score is not None:
            player.on_sound = self._note_sound

    def place(self, frame: FrameShown, time_s: float) -> None:
        """Notes on the frame which sound is heard as it goes up. `time_s` is its place for the receiver."""
        frame.sound_s = self._player.heard_with(time_s)
        if frame.sound_s is not None and self._frames_before is not None and frame.delay_ms is not None:
            self._placed += 1
            self._skew_left_sum_s += frame.sound_s + self._source_offset() / SAMPLE_RATE - frame.time_s
            self._delay_sum_ms += frame.delay_ms

    def summarise(self, sent: int | None, video_lag_s: float | None) -> AudioSummary | None:
        """`video_lag_s` is for a stream that is known to have started its sound and its video together."""
        player = self._player
        if (audio := player.audio) is None:
            return None
        counts, skew_s = audio.counts, player.lip_sync.mean_skew_s
        expected = sent or counts.frames + counts.missing
        if video_lag_s is not None and audio.first_s is not None:
            skew_s = video_lag_s - audio.first_s + (self._frames_before or 0) * audio.codec.frame_s
        summary = AudioSummary(
            audio.codec.name,
            counts.frames,
            counts.crc_failed,
            counts.missing,
            concealed=counts.missing + counts.crc_failed + counts.unreadable - player.repaired,
            loss=max(0.0, 1 - (counts.frames - counts.crc_failed) / expected) if expected else None,
            skew_ms=None if skew_s is None or audio.first_s is None else round(1000 * skew_s, 1),
            repaired=player.repaired,
            unreadable=counts.unreadable,
            stoi=self._stoi,
            indicated_skew_ms=player.lip_sync.indicated_ms,
        )
        if not self._placed:
            return summary
        left_ms = 1000 * self._skew_left_sum_s / self._placed
        delay_ms = self._delay_sum_ms / self._placed - left_ms
        return replace(summary, skew_left_ms=round(left_ms, 1), delay_ms=round(delay_ms, 1))

    def finish(self, *, cut_short: bool) -> SoundExcerpt | None:
        """Frames that were lost at the very end count against the score, unless the call is `cut_short`."""
        audio, reference = self._player.audio, self._reference
        if self._score is not None and audio is not None and reference is not None:
            sent = reference.frames_sent() * audio.codec.frame_samples - reference.delay_samples
            stoi = self._score.finish(self._score.end if cut_short else sent)
            self._stoi, self._score = None if stoi is None else round(stoi, 4), None
        return self._excerpt()

    def close(self) -> None:
        if self._spoken is not None:
            self._spoken.close()

    def _note_slots(self, audio: AudioReceiver, slots: Sequence[Slot], last: bool) -> None:
        self._find_place_in_source(audio)
        if self._detailed:
            if self._worst is None or self._worst.codec is not audio.codec:
                self._worst = WorstStretch(audio.codec)
            end_s = audio.origin_s + audio.position * audio.codec.frame_s
            self._worst.add(slots, end_s, audio.position + (self._frames_before or 0), last=last)

    def _note_sound(self, sound: Samples, position: int) -> None:
        if self._on_sound is not None:
            self._on_sound(sound, position)
        if self._score is not None:
            self._score.add(sound, position + self._source_offset())

    def _find_place_in_source(self, audio: AudioReceiver) -> None:
        """Our sender numbers its frames from 0, and the clock tells how often the number has wrapped."""
        if self._reference is None or audio.next_sequence is None:
            return
        before = audio.next_sequence - audio.position
        by_clock = (audio.origin_s - self._reference.first_due_s()) / audio.codec.frame_s
        before += AL2_SEQUENCED.sequence_modulus * round((by_clock - before) / AL2_SEQUENCED.sequence_modulus)
        # A CRC can pass a wrong number, so a change must be seen twice.
        if self._frames_before is None or before == self._proposed_before:
            self._frames_before = before
        self._proposed_before = before

    def _source_offset(self) -> int:
        """Added to a sample's place in the sound played, this gives its place in the source."""
        assert self._reference is not None and self._player.audio is not None
        before = (self._frames_before or 0) * self._player.audio.codec.frame_samples
        return before - self._reference.delay_samples - self._player.earlier_samples

    def _excerpt(self) -> SoundExcerpt | None:
        worst = self._worst
        if worst is None or not worst.slots:
            return None
        codec, source = worst.codec, None
        look_ahead = self._player.look_ahead(codec.frame_s)
        frames = Mender(codec, look_ahead).add(worst.slots, last=True)
        received = SoundMaker(codec, look_ahead).add(frames, last=True)
        if self._reference is not None:
            early = [np.zeros(codec.frame_samples, np.int16)] * max(0, -worst.source_frame)
            with closing(self._reference.speak()) as spoken:
                blocks = islice(chain(early, spoken), max(0, worst.source_frame), None)
                source = np.concatenate(list(islice(blocks, len(worst.slots))))
        return SoundExcerpt(worst.bearer_s, received, source)
