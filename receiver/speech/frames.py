"""The audio receiver: gives each frame period its slot, and counts what was lost."""

import math
from dataclasses import dataclass

from codec.media.speech import SPEECH_CODECS
from h223.crc import syndrome
from h223.retransmission import information_pdu
from h223.sdu import SduReceived
from receiver.speech.damage import DamageJudge
from receiver.speech.slots import Absent, Slot

# How unevenly a sender's multiplexer may place frames on the bearer.
_JITTER_S = 0.12
# On an unbroken line, a lag that lasts is a pause from the first of these; any lag is from the second.
_PAUSE_S, _SURE_PAUSE_S = 0.07, 0.3
# A lag lasts if this many SDUs in a row share it.
_LAG_SDUS = 12
# Arrival times are rounded to blocks, so a lag may fall this share of a frame short of a whole one.
_ROUNDING = 0.25
# Time stamps can leap in a damaged capture; no one gap is filled beyond this.
_LONGEST_FILL_S = 60


@dataclass(slots=True)
class AudioCounts:
    """Of frames, however many an SDU holds."""

    frames: int = 0
    """Those that arrived, damaged or not."""
    crc_failed: int = 0
    missing: int = 0
    unreadable: int = 0
    """The CRC passed, but what it covered was no frame of this codec."""


class AudioReceiver:
    """Losses show in the sequence numbers or, without them, as frames falling behind on a broken line.

    Any other time without frames is the sender's pause. The owner takes `slots` away as it likes.
    """

    def __init__(self, codec: str, *, mending: bool = True) -> None:
        self.counts = AudioCounts()
        self.slots: list[Slot] = []
        self.position = 0
        """How many slots there have been."""
        self.first_s: float | None = None
        self.next_sequence: int | None = None
        self.codec = speech = SPEECH_CODECS[codec]
        self._frame_s = speech.frame_s
        sizes = speech.octets_by_type[: speech.first_silent_type]
        self._speech_octets = (*sizes, *[None] * (speech.type_mask + 1 - len(sizes)))
        self._type_mask = speech.type_mask
        self._judge = DamageJudge(speech) if mending else None
        self._sizes: list[int] = []
        """Of the frames in the last intact SDU, if it had several."""
        self._due_s, self._pause_origin_s = 0.0, math.inf
        self._is_steady = self._line_broke = self._in_silence = self._fills_pauses = False
        self._lagging_sdus, self._least_lag_s = 0, math.inf

    @property
    def origin_s(self) -> float:
        """When the first slot would have arrived, had it been as prompt as the promptest since."""
        return self._due_s - self.position * self._frame_s

    def receive(self, sdu: SduReceived, now_s: float) -> None:
        payload, due_s, sequence = sdu.payload, self._due_s, sdu.sequence
        # Nearly every SDU is one frame of speech, in turn and on time.
        if (
            self._is_steady
            and sdu.crc_ok
            and not sdu.after_break
            and sequence == self.next_sequence
            and now_s - due_s < _PAUSE_S
            and payload
            and len(payload) == self._speech_octets[payload[0] & self._type_mask]
        ):
            self._due_s = (now_s if now_s < due_s else due_s) + self._frame_s
            if sequence is not None:
                self.next_sequence = (sequence + 1) % sdu.layer.sequence_modulus
            self.counts.frames += 1
            self.position += 1
            self.slots.append(payload)
        else:
            self._receive_any(sdu, now_s)

    def _receive_any(self, sdu: SduReceived, now_s: float) -> None:
        self._line_broke |= sdu.after_break
        # The demultiplexer vouches for no SDU without a payload.
        is_empty = len(sdu.pdu) == sdu.layer.overhead_octets and not syndrome(sdu.layer, sdu.pdu)
        is_intact = sdu.crc_ok or (is_empty and not sdu.gaps)
        frames = self.codec.split(sdu.payload) if is_intact else []
        sizes = list(map(len, frames)) if is_intact else self._sizes_within(sdu)
        count = len(sizes) or (len(self._sizes) or 1 if sdu.payload or not is_intact else 0)
        # An SDU cannot leave until its last frame has been spoken.
        start_s = now_s - max(0, count - 1) * self._frame_s
        if self.first_s is None:
            self.first_s = self._due_s = start_s
        self._fills_pauses |= bool(frames) and sizes[0] == 1
        missing, sequence = self._missing_before(sdu, is_intact, start_s - self._due_s)
        self._fill(missing, start_s)
        slots: list[Slot] = [*frames] or [Absent.LOST] * count
        if sizes and not is_intact and self._judge is not None:
            header = information_pdu(sdu.layer, sequence or 0, b"")[: sdu.layer.header_octets]
            slots = self._judge.judge(sdu.layer, sdu.pdu, header, sizes)
        self._add(slots)
        if frames:
            self._in_silence = self.codec.is_silence(frames[-1])
            self._sizes = sizes if count > 1 else []
        self.counts.frames += count
        self.counts.crc_failed += 0 if is_intact else count
        self.counts.unreadable += count if is_intact and not frames else 0
        self._is_steady = not (self._in_silence or self._line_broke or self._lagging_sdus or self._sizes)

    def _sizes_within(self, sdu: SduReceived) -> list[int]:
        """The frames of a damaged SDU, by its length; none if that fits no layout."""
        octets = len(sdu.payload)
        if sdu.gaps:
            return []
        if self._sizes and octets == sum(self._sizes):
            return self._sizes
        if octets in self.codec.octets_by_type:
            return [octets]
        sizes = list(map(len, self.codec.split(sdu.payload)))
        return sizes if sum(sizes) == octets else []

    def _missing_before(self, sdu: SduReceived, is_intact: bool, lag_s: float) -> tuple[int, int | None]:
        """The frames lost before this SDU, and its sequence number as sent."""
        expected, sequence, modulus = self.next_sequence, sdu.sequence, sdu.layer.sequence_modulus
        if not sdu.layer.header_octets:
            return self._missing_by_clock(lag_s), None
        per_sdu = len(self._sizes) or 1
        lag_sdus, gap = max(0.0, lag_s) / self._frame_s / per_sdu, 0
        if expected is None:
            self.next_sequence = (sequence + 1) % modulus if is_intact and sequence is not None else None
            return 0, sequence
        if is_intact and sequence is not None:
            gap = (sequence - expected) % modulus
            if self._line_broke and not self._may_pause and lag_sdus > gap:
                gap += modulus * round((lag_sdus - gap) / modulus)
            # A gap too long for the time that passed means damage that slipped through the CRC.
            if gap > lag_sdus + _JITTER_S / self._frame_s:
                gap = int(lag_sdus) if self._line_broke else 0
        else:
            if self._line_broke and sequence is not None:
                # A damaged number is believed if the time that passed bears it out.
                gap = (sequence - expected) % modulus
                gap = gap if lag_sdus - _JITTER_S / self._frame_s <= gap <= lag_sdus + _ROUNDING else 0
            sequence = (expected + gap) % modulus
        self.next_sequence = (sequence + 1) % modulus
        self._line_broke &= not is_intact
        return gap * per_sdu, sequence

    def _missing_by_clock(self, lag_s: float) -> int:
        if not self._line_broke or self._may_pause:
            self._line_broke = False
            return 0
        lasting_s = self._lasting(lag_s, (1 - _ROUNDING) * self._frame_s, _JITTER_S)
        self._line_broke = bool(self._lagging_sdus)
        return int(lasting_s / self._frame_s + _ROUNDING)

    @property
    def _may_pause(self) -> bool:
        """After a silence descriptor, unless this sender has frames that say that there is no data."""
        return self._in_silence and not self._fills_pauses

    def _lasting(self, lag_s: float, least_s: float, sure_s: float) -> float:
        """The lag once it is known to be more than jitter, and until then 0."""
        if least_s <= lag_s <= sure_s:
            self._lagging_sdus += 1
            lag_s = self._least_lag_s = min(self._least_lag_s, lag_s)
            if self._lagging_sdus < _LAG_SDUS:
                return 0.0
        self._lagging_sdus, self._least_lag_s = 0, math.inf
        return lag_s if lag_s >= least_s else 0.0

    def _fill(self, missing: int, start_s: float) -> None:
        """Adds the slots that came before an SDU, and brings the clock up to it."""
        self.counts.missing += missing
        frame_s, longest = self._frame_s, int(_LONGEST_FILL_S / self._frame_s)
        spare_s = start_s - self._due_s - missing * frame_s
        if self._may_pause:
            # Jitter makes a pause look longer, which must not add up: all are measured from one origin.
            if abs(self._pause_origin_s - self.origin_s) > _JITTER_S:
                self._pause_origin_s = self.origin_s
            unsent = max(0, int((spare_s + self.origin_s - self._pause_origin_s) / frame_s + _ROUNDING))
        elif self._line_broke:
            unsent = 0
        else:
            unsent = int(self._lasting(spare_s, _PAUSE_S, _SURE_PAUSE_S) / frame_s + _ROUNDING)
        lost, paused = [Absent.LOST] * min(missing, longest), [Absent.UNSENT] * min(unsent, longest)
        self._add([*paused, *lost] if self._may_pause else [*lost, *paused])
        self._due_s += (missing + unsent - len(lost) - len(paused)) * frame_s
        self._due_s = min(self._due_s, start_s)

    def _add(self, slots: list[Slot]) -> None:
        self.slots += slots
        self.position += len(slots)
        self._due_s += len(slots) * self._frame_s
