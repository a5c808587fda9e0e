"""Tells which H.223 level a stream is at, by letting each level's deframer try it."""

from collections import deque
from collections.abc import Sequence
from itertools import groupby

from h223.control.srp import is_frame
from h223.counts import MuxCounts
from h223.demux import open_deframer
from h223.headers import FLAG, HDLC_FLAG, golay_header

STEP_OCTETS = 40
"""Verdicts fall at multiples of this in the stream, so they do not depend on how it is cut."""
MEMORY_OCTETS = 16_000
"""Two seconds. What came before the verdict is demultiplexed after it."""

# By level: a stretch of stuffing too long for noise, and short enough to come whole over a bad line.
STUFFING = (
    tuple(bytes([(HDLC_FLAG * 0x101 >> shift) & 0xFF]) * 8 for shift in range(8)),
    (FLAG * 4,),
    (FLAG + golay_header(0, 0) + FLAG, FLAG + golay_header(0, 0) + b"\0" + FLAG),
)
# Media PDUs in a row. Only three bits guard a header below level 2, so there it takes many.
MEDIA_STREAKS = (12, 12, 2)
MEDIA_OCTET_VALUES = 10
"""Payloads with fewer distinct octets prove nothing: quiet mu-law reads as a run of them at level 0, and
level 2's stuffing does at level 1."""


class _Trial:
    """A sink that only counts."""

    known_entries = 0xFFFF

    def __init__(self, level: int) -> None:
        self.level = level
        self.carries_pdus = self.carries_control = False
        self.deframer = open_deframer(level, self, MuxCounts())
        self._media_streak = 0
        self._last_streak = 0

    def payload(self, entry: int, octets: bytes, sure: bool, cut: bool) -> None:
        streak = self.deframer.streak
        if streak <= self._last_streak:
            self._media_streak = 0
        self._last_streak = streak
        self._media_streak += len(set(octets)) >= MEDIA_OCTET_VALUES
        self.carries_control |= is_frame(octets)
        self.carries_pdus |= self.carries_control or (
            streak > 0 and self._media_streak >= MEDIA_STREAKS[self.level]
        )

    def unlabelled(self, octets: bytes, evidence: Sequence[int], ending: int) -> None:
        self.lose()

    def tail(self, octets: bytes, ending: int) -> None:
        self.lose()

    def lose(self) -> None:
        self._media_streak = 0

    def close(self, ending: int) -> None:
        """Where SDUs end says nothing of the level."""

    def completes(self, entry: int, octets: bytes) -> bool:
        return False

    def splits_frame(self, entry: int, octets: bytes) -> bool:
        return False


def carries_control(level: int, data: bytes) -> bool:
    """Whether a control frame with a good CRC is among the octets."""
    trial = _Trial(level)
    trial.deframer.feed(data)
    return trial.carries_control


class LevelDetector:
    def __init__(self, levels: Sequence[int], stuffing_suffices: bool) -> None:
        """A terminal must answer stuffing. A monitor waits for PDUs, as the level may yet drop."""
        self.level: int | None = None
        self.optional_header = False
        self._history: deque[bytes | None] = deque(maxlen=MEMORY_OCTETS // STEP_OCTETS)
        self._trials = [_Trial(level) for level in sorted(levels, reverse=True)]
        self._stuffing_suffices = stuffing_suffices
        self._pending = b""

    def feed(self, data: bytes | None) -> int | None:
        """None is a gap. Returns the level once it is known; the detector is then spent."""
        if data is None:
            self._history += (self._pending, None)
            self._pending = b""
            return None
        data = self._pending + data
        start = 0
        while self.level is None and start + STEP_OCTETS <= len(data):
            self._try(data[start : start + STEP_OCTETS])
            start += STEP_OCTETS
        self._pending = data[start:]
        return self.level

    def _try(self, step: bytes) -> None:
        self._history.append(step)
        for trial in self._trials:
            trial.deframer.feed(step)
            idles = self._stuffing_suffices and any(stuffing in step for stuffing in STUFFING[trial.level])
            if trial.carries_pdus or idles:
                self.level = trial.level
                self.optional_header = trial.deframer.optional_header or (idles and STUFFING[2][1] in step)
                return

    def remembered(self) -> list[bytes | None]:
        """The latest octets, up to the last one fed, with None for each gap."""
        pieces = [*self._history, self._pending]
        return _after_level_2(pieces) if self.level == 1 else pieces


def _after_level_2(pieces: list[bytes | None]) -> list[bytes | None]:
    """Without the stuffing that a peer sent before it dropped to level 1, where it would read as control."""
    kept: list[bytes | None] = []
    for is_gap, group in groupby(pieces, lambda piece: piece is None):
        run = b"".join(filter(None, group))
        last = max(run.rfind(stuffing) for stuffing in STUFFING[2])
        if last < 0:
            kept.append(None if is_gap else run)
        else:
            idle = run.find(FLAG * 2, last)
            kept = [run[idle if idle >= 0 else run.index(FLAG, last + 1) :]]
    return kept
