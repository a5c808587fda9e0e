"""Shows each picture on time while AL3 waits for a retransmission, and undoes the damage when it comes.

Invariants:
- The receiver's lasting state is made only of SDUs that AL3 has delivered, in order.
- When a picture falls due before that, the receiver runs ahead on what AL3 still holds, and shows what it
  can make of it. It goes back to one remembered state before it takes another delivered SDU.
- So the history is one state and the held SDUs, which AL3 bounds.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from operator import is_

import numpy as np
from numpy.typing import NDArray

from h223.sdu import SduReceived
from receiver.pictures import Healing, PictureDecoded, Verdict
from receiver.video import VideoReceiver

TURN_S = 0.0201
"""The next call comes a block later, so whatever is due before then is shown now."""
SHORTEST_STEP_S = 0.033
"""From one picture to the next."""
_SAME_PLACE_S = 0.001
_MAX_SHOWN_AHEAD = 128


class LateMending:
    """Drives a `VideoReceiver`. A picture shown ahead comes again later, as `revised`."""

    def __init__(self, receiver: VideoReceiver) -> None:
        self._receiver = receiver
        self._held: Sequence[SduReceived] = ()
        self._arrivals_s: list[float] = []
        self._fed_s = 0.0
        self._taken = 0
        """How many of the held SDUs the run ahead has had."""
        self._is_spent = False
        """The run ahead has closed a picture that more may come of, so it cannot go on."""
        self._ready: deque[PictureDecoded] = deque()
        self._shown_ahead: deque[PictureDecoded] = deque(maxlen=_MAX_SHOWN_AHEAD)
        self._repaired_ahead: deque[bytes] = deque(maxlen=_MAX_SHOWN_AHEAD)
        """A repair is reported once, by the first picture that shows it."""
        self._last_due_s = -math.inf
        self._mended: NDArray[np.bool_] | None = None

    def step(
        self, delivered: Sequence[SduReceived], now_s: float, held: Sequence[SduReceived] | None
    ) -> list[PictureDecoded]:
        """Takes one block's SDUs, and those now held behind them unless that is unchanged."""
        held = self._held if held is None else held
        pictures = []
        if delivered or held is not self._held:
            if delivered or self._is_spent or not _starts_with(held, self._held[: self._taken]):
                self._receiver.go_back()
            arrivals_s = self._date([*delivered, *held], now_s)
            self._held, self._arrivals_s = held, arrivals_s[len(delivered) :]
            for sdu, self._fed_s in zip(delivered, arrivals_s, strict=False):
                pictures += self._receiver.receive(sdu, self._fed_s)
        if not held or not self._receiver.can_go_back:
            self._receiver.go_back()
            pictures += self._receiver.step((), now_s)
        return self._settle(pictures, now_s) + self._run_ahead(now_s)

    def flush(self, now_s: float) -> list[PictureDecoded]:
        return self.step(self._held, now_s, ()) + self._settle(self._receiver.flush(now_s), now_s)

    def _date(self, sdus: list[SduReceived], now_s: float) -> list[float]:
        """When each came. A retransmission counts as having come in its turn, which the clock relies on."""
        if not self._held:
            return [now_s] * len(sdus)
        known = dict(zip(map(id, self._held), self._arrivals_s, strict=True))
        # One that replaces a damaged copy takes its time, so that a picture's start stays where it was.
        replaced = {sdu.sequence: known[id(sdu)] for sdu in self._held if not sdu.crc_ok}
        arrivals_s, next_known_s = [], now_s
        for sdu in reversed(sdus):
            if id(sdu) in known:
                arrival_s = next_known_s = known[id(sdu)]
            elif sdu.crc_ok and next_known_s < now_s:
                arrival_s = min(next_known_s, replaced.get(sdu.sequence, now_s))
            else:
                arrival_s = next_known_s
            arrivals_s.append(arrival_s)
        # Never before those ahead of it: a time too early would bring every later deadline forward.
        return list(accumulate(reversed(arrivals_s), max, initial=self._fed_s))[1:]

    def _settle(self, pictures: list[PictureDecoded], now_s: float) -> list[PictureDecoded]:
        for picture in pictures:
            picture.ready_s = now_s
            if picture.repairs:
                picture.repairs = tuple(r for r in picture.repairs if r.received not in self._repaired_ahead)
            if self._was_shown(picture):
                picture.revised = True
                self._note_mended(picture)
            else:
                self._show(picture)
        return pictures

    def _run_ahead(self, now_s: float) -> list[PictureDecoded]:
        if not self._receiver.is_ahead:
            self._taken, self._is_spent = 0, False
            self._ready.clear()
        pictures, horizon_s = [], now_s + TURN_S
        while self._last_due_s + SHORTEST_STEP_S < horizon_s and self._receiver.can_go_back:
            if self._ready:
                if self._ready[0].due_s >= horizon_s:
                    break
                picture = self._ready.popleft()
                picture.ready_s = now_s
                self._repaired_ahead.extend(repair.received for repair in picture.repairs)
                self._show(picture)
                self._shown_ahead.append(picture)
                pictures.append(picture)
            elif not self._decode_more(horizon_s):
                break
        return pictures

    def _decode_more(self, horizon_s: float) -> bool:
        receiver, has_sdus = self._receiver, self._taken < len(self._held)
        if not has_sdus and (self._is_spent or receiver.next_due_s(self._last_due_s) >= horizon_s):
            return False
        if not receiver.is_ahead:
            receiver.run_ahead()
        if has_sdus:
            pictures = receiver.receive(self._held[self._taken], self._arrivals_s[self._taken])
            self._taken += 1
        else:
            pictures, self._is_spent = receiver.flush(horizon_s - TURN_S), True
        self._ready.extend(picture for picture in pictures if not self._was_shown(picture, ahead=True))
        return True

    def _was_shown(self, picture: PictureDecoded, *, ahead: bool = False) -> bool:
        """A delivered picture also drops the memory of those before it."""
        if not self._shown_ahead:
            return False
        was_shown = picture.time_s < self._shown_ahead[-1].time_s + _SAME_PLACE_S
        earlier_s = picture.time_s - _SAME_PLACE_S
        while not ahead and self._shown_ahead and self._shown_ahead[0].time_s < earlier_s:
            self._shown_ahead.popleft()
        return was_shown

    def _note_mended(self, picture: PictureDecoded) -> None:
        shown = self._shown_ahead[0]
        if shown.verdicts is None or abs(shown.time_s - picture.time_s) > _SAME_PLACE_S:
            return
        mended = shown.verdicts >= Verdict.SUSPECT.value
        if picture.verdicts is not None and picture.verdicts.shape == mended.shape:
            mended &= picture.verdicts < Verdict.SUSPECT.value
        if self._mended is not None and self._mended.shape == mended.shape:
            mended |= self._mended
        self._mended = mended

    def _show(self, picture: PictureDecoded) -> None:
        self._last_due_s = picture.due_s
        if self._mended is not None:
            picture.mark_healed(self._mended, Healing.MENDED_LATE)
            self._mended = None


def _starts_with(sdus: Sequence[SduReceived], start: Sequence[SduReceived]) -> bool:
    return len(sdus) >= len(start) and all(map(is_, sdus, start))
