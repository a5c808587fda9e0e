"""One direction's sound, from frames to samples. It is decoded only if somebody listens."""

from collections.abc import Callable, Sequence

from codec.media.speech import SAMPLE_RATE, Samples
from receiver.speech.frames import AudioReceiver
from receiver.speech.lipsync import LipSync
from receiver.speech.mending import LOOK_AHEAD_FRAMES, Mender
from receiver.speech.slots import Slot
from receiver.speech.sound import SoundMaker

BATCH_S = 0.1
"""Frames are mended and decoded this much at a time."""


class SpeechPlayer:
    def __init__(self, playout_s: float, *, mending: bool) -> None:
        self.audio: AudioReceiver | None = None
        self.lip_sync = LipSync(playout_s)
        self.on_slots: Callable[[AudioReceiver, Sequence[Slot], bool], None] | None = None
        """Is given the frames as they arrived, and whether they are that codec's last."""
        self.on_sound: Callable[[Samples, int], None] | None = None
        """Is given the sound, and how many samples came before it. Set it before a channel opens."""
        self.due_s = 0.0
        """When `advance` next has work to do."""
        self.earlier_samples = 0
        """Those played before the present codec took over."""
        self._playout_s, self._mending = playout_s, mending
        self._mender: Mender | None = None
        self._maker: SoundMaker | None = None
        self._samples = 0

    @property
    def repaired(self) -> int:
        return 0 if self._mender is None else self._mender.repaired

    def look_ahead(self, frame_s: float) -> int:
        """The mender and the sound maker share the time that the sound waits for its picture."""
        return max(0, min(LOOK_AHEAD_FRAMES, int((self._playout_s - BATCH_S) / frame_s / 2)))

    def open(self, codec_name: str, now_s: float) -> None:
        """A channel that reopens with the same codec keeps its decoder."""
        if self.audio is not None and self.audio.codec.name == codec_name:
            self.audio.next_sequence = None
            return
        self.advance(now_s, last=True)
        self.audio = AudioReceiver(codec_name, mending=self._mending)
        codec, self.earlier_samples = self.audio.codec, self._samples
        look_ahead, is_heard = self.look_ahead(codec.frame_s), self.on_sound is not None
        self._mender = Mender(codec, look_ahead) if is_heard or self._mending else None
        self._maker = SoundMaker(codec, look_ahead) if is_heard else None

    def advance(self, now_s: float, *, last: bool = False) -> None:
        audio, self.due_s = self.audio, now_s + BATCH_S
        if audio is None or not (audio.slots or last):
            return
        slots, audio.slots = audio.slots, []
        if self.on_slots is not None:
            self.on_slots(audio, slots, last)
        frames = [] if self._mender is None else self._mender.add(slots, last=last)
        if self._maker and self.on_sound and len(sound := self._maker.add(frames, last=last)):
            self.on_sound(sound, self._samples)
            self._samples += len(sound)

    def heard_with(self, time_s: float) -> float | None:
        """The place in the sound that is played as this place in the video goes up."""
        audio = self.audio
        if audio is None or audio.first_s is None:
            return None
        if (offset_s := self.lip_sync.offset_s(audio.origin_s)) is None:
            return None
        return time_s + offset_s + (self.earlier_samples + audio.codec.delay_samples) / SAMPLE_RATE
