"""Watches a stream whose source is known by its content alone, and gives the figures of any scored stream."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from channel.line import ChannelCounts
from codec.media.speech import SAMPLE_RATE, Samples
from emu324.events import FrameShown, Listener
from emu324.metrics.device.frames import MatchedFrames, Sending
from emu324.metrics.device.sound import SoundMatcher, SourceSound
from emu324.metrics.device.source import SourcePictures
from emu324.metrics.stream import StreamMeter
from emu324.stored.summary import StreamSummary
from h223.counts import WireCounts
from h223.events import Event, SessionEnded
from receiver.direction import Receiver

QUIET_ENDING_S = 2.5
"""A terminal may fall silent this long before it hangs up, and nobody calls that a freeze."""
SKEW_S = 0.5
"""Sound and pictures that stop within this of each other stopped together."""
LONGEST_SKEW_S = 3.0
LEAST_HEARD_S = 3


@dataclass(frozen=True, slots=True)
class KnownSource:
    """What a peer's pictures and sound should be. One serves any number of calls."""

    name: str
    pictures: SourcePictures
    sound: SourceSound | None
    fps: Fraction
    """At which the screen is scored."""
    sent_s: float | None
    """For how long we send it, if it is our own."""


class DeviceMeter(StreamMeter):
    def __init__(
        self,
        name: str,
        receiver: Receiver,
        source: KnownSource,
        started_s: Callable[[], float | None] = lambda: None,
        *,
        keep: Path | None = None,
        baseline: bool = False,
        detailed: bool = True,
        excerpt: bool = True,
        listener: Listener | None = None,
        sound: bool = False,
    ) -> None:
        """`started_s` tells when we began to send the source, if this receiver's clock saw that."""
        sending = None if source.sent_s is None else Sending(source.sent_s, started_s)
        playout_s = receiver.settings.playout_ms / 1000
        self._matched = MatchedFrames(name, source.pictures, float(source.fps), playout_s, sending)
        self._matched.on_scored = self._note_lip_sync
        super().__init__(
            name,
            receiver,
            frames=self._matched,
            fps=source.fps,
            keep=keep,
            baseline=baseline,
            detailed=detailed,
            excerpt=excerpt,
            listener=listener,
            sound=sound,
        )
        self._source, self._pass_on = source, receiver.speech.on_sound
        self._speech: SoundMatcher | None = None
        if source.sound is not None:
            length = None if source.sent_s is None else round(source.sent_s * SAMPLE_RATE)
            self._speech, receiver.speech.on_sound = SoundMatcher(source.sound, length), self._note_sound
        self._hung_up_s, self._is_finished = math.inf, False
        self._hits = 0
        self.last_sound_due_s = -math.inf
        """When the peer's last speech frame would have ended, if the owner saw it before adding errors."""
        self._skews, self._skew_sum_s = 0, 0.0

    def note_block(self, events: Sequence[Event], now_s: float) -> None:
        super().note_block(events, now_s)
        if any(type(event) is SessionEnded for event in events):
            self._hung_up_s = min(self._hung_up_s, now_s)

    def note_time(self, now_s: float) -> None:
        if self.receiver.settings.method == "ffmpeg":
            counts = self.receiver.counts
            hits, self._hits = self._hits, counts.sdus_crc_failed + counts.sdus_missing
            for _ in range(self._hits - hits):
                self._matched.note_hit(now_s)
        if self._matched.due_s <= now_s < math.inf:
            self._matched.expected_until_s = self._expected_until_s(now_s)
        super().note_time(now_s)

    def finish(self, now_s: float, *, cut_short: bool = False) -> None:
        until_s, settled_s = self._expected_until_s(now_s), min(now_s, self._hung_up_s) - SKEW_S
        # Media that ended well before the hang-up had nothing still on its way.
        skew_s = self._skew_sum_s / self._skews if self._skews else 0.0
        sound_end_s = max(self._sound_end_s(), self.last_sound_due_s)
        sound_end_s += min(0.0, skew_s) - 0.75 / self._source.fps
        for end_s in (self._matched.sent_end_s, sound_end_s):
            if end_s is not None and end_s < settled_s:
                until_s = max(until_s, end_s)
        self._matched.expected_until_s = until_s
        super().finish(now_s, cut_short=cut_short)
        self._is_finished = True
        if self._speech is not None and self.receiver.speech.audio is not None:
            missing_s = max(until_s, self._matched.newest_s - SKEW_S) - self._sound_end_s()
            self._speech.finish(round(max(0.0, missing_s) * SAMPLE_RATE))
            self._pair_excerpt(self._speech)

    def summarise(
        self,
        now_s: float,
        line: ChannelCounts,
        wire: WireCounts,
        *,
        emulated: bool = False,
        audio_sent: int | None = None,
    ) -> StreamSummary:
        stream = super().summarise(now_s, line, wire, emulated=emulated, audio_sent=audio_sent)
        video, audio = stream.video, stream.audio
        if self._is_finished or video.psnr_y is not None:
            self._matched.describe(video, self._source.name)
        # Recovery is a return to the error-free quality, which only the device's encoder knows.
        video.recoveries = video.recovery_s_mean = video.recovery_s_max = None
        if audio is not None and (speech := self._speech) is not None:
            audio.stoi = None if speech.stoi is None else round(speech.stoi, 4)
            if self._is_finished and speech.offset is None:
                name = self._source.name
                audio.unscored = f"too little sound came to find it in {name}"
                if speech.heard >= LEAST_HEARD_S:
                    audio.unscored = f"the sound is not that of {name}, or is too damaged to be found there"
            if self._skews:
                audio.skew_left_ms = round(1000 * self._skew_sum_s / self._skews, 1)
                if video.delay_ms is not None:
                    audio.delay_ms = round(video.delay_ms - audio.skew_left_ms, 1)
        return stream

    def _expected_until_s(self, now_s: float) -> float:
        """While sound comes, so should pictures; and both should until shortly before the hang-up."""
        return max(self._sound_end_s() - SKEW_S, min(now_s, self._hung_up_s) - QUIET_ENDING_S)

    def _sound_end_s(self) -> float:
        audio = self.receiver.speech.audio
        return -math.inf if audio is None else audio.origin_s + audio.position * audio.codec.frame_s

    def _note_sound(self, sound: Samples, position: int) -> None:
        if self._pass_on is not None:
            self._pass_on(sound, position)
        if self._speech is not None:
            self._speech.may_open_otherwise |= self._matched.has_opening
            self._speech.add(sound)

    def _note_lip_sync(self, frame: FrameShown, source_s: float) -> None:
        speech, sound, pictures = self._speech, self._source.sound, self._source.pictures
        if (
            speech is None
            or sound is None
            or (heard_s := self.receiver.speech.heard_with(frame.time_s)) is None
        ):
            return
        speech.hint = round((source_s - heard_s) * SAMPLE_RATE)
        # A peer that loops pictures and sound of unlike lengths keeps them in no set relation.
        is_related = self._source.sent_s is not None or source_s < pictures.lap_s
        lap_s = sound.lap / SAMPLE_RATE
        if speech.offset is not None and (is_related or abs(lap_s - pictures.lap_s) < 1 / pictures.fps):
            skew_s = ((speech.offset - speech.hint) / SAMPLE_RATE + lap_s / 2) % lap_s - lap_s / 2
            if abs(skew_s) <= LONGEST_SKEW_S:
                self._skews += 1
                self._skew_sum_s += skew_s

    def _pair_excerpt(self, speech: SoundMatcher) -> None:
        """Gives the report the source's sound beside the stretch that it plays."""
        excerpt, sound, audio = self.history.sound, self._source.sound, self.receiver.speech.audio
        if excerpt is not None and sound is not None and audio is not None and speech.offset is not None:
            start = round((excerpt.bearer_s - audio.origin_s) * SAMPLE_RATE) + speech.offset
            found = sound.find(excerpt.received, start)
            source = sound.cut(start if found is None else found[0], len(excerpt.received))
            self.history.sound = replace(excerpt, source=source)
