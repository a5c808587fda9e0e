"""Gives each picture its place in time, from temporal references that wrap and may be damaged."""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from codec.decoder import PictureHeader
from receiver.reassembly.reordering import GroupOrder

ASSUMED_TICK_S = 1 / 30
"""For streams that do not state their clock."""
ASSUMED_STEP_S = 1 / 15
EARLY_SLACK_S = 0.15
"""How much sooner than any before it a picture may arrive without being implausible."""
MAX_QUEUE_S = 1.0
MAX_DRIFT_S = 0.6
MAX_LEAP_S = 3.0
"""A reference that outruns the line by more than this has really gone backward."""
MAX_OVERSHOOT_S = 0.25
"""How far past the next header a guessed place may lie."""
REMEMBERED = 32
SETTLED_AFTER = 4
"""Steps seen before an unfamiliar one in a damaged header is disbelieved."""
MAX_SKIP = 3
"""An encoder seldom drops more frames in a row than this."""


@dataclass(slots=True)
class Arrival:
    """How a picture came: when it began, whether data went missing before it, and the header after it."""

    time_s: float
    after_loss: bool = False
    following: PictureHeader | None = None
    after_idle: bool = False
    """The sender had nothing to send just before it, so it cannot have waited in a queue."""
    lasted_s: float = 0.0
    """From its first SDU to its last."""


class Outlook(NamedTuple):
    """What the clock says of the time between a picture and the next intact header."""

    free_places: int | None
    """How many more pictures could lie there, if that is known."""
    skips: float
    """How often the sender has left a place free after a picture of this type."""
    interval_s: float
    is_lone_intra: bool
    """No other intra picture can have come so soon, so whatever parses as intra is this one's."""


class Timeline:
    """Only intact headers teach it anything, so one wrong reference misplaces one picture."""

    def __init__(self) -> None:
        self.origin_s = 0.0
        """When a picture of time zero would have arrived, had it met no queue."""
        self._tick_s = ASSUMED_TICK_S
        self._wrap = 1
        self._shift_ticks = self._proposed_shift_ticks = 0
        self._last_ticks: int | None = None
        self._ticks_before_last = 0
        self._last_arrival_s = self._last_end_s = 0.0
        self._last_intact = self._last_intra = False
        self._steps: deque[int] = deque(maxlen=REMEMBERED)
        self._groups = GroupOrder()
        self._lags_s: deque[float] = deque(maxlen=REMEMBERED)

    @property
    def step_ticks(self) -> int:
        """The usual distance between pictures."""
        steps = self._forward_steps()
        return steps[(len(steps) - 1) // 2] if steps else max(1, round(ASSUMED_STEP_S / self._tick_s))

    def _forward_steps(self) -> list[int]:
        steps = sorted(self._steps)
        return steps[bisect_right(steps, 0) :]

    def seconds(self, ticks: int) -> float:
        return ticks * self._tick_s

    def reference(self, ticks: int) -> int:
        """What a header would say for this place."""
        return (ticks - self._shift_ticks) % self._wrap

    def places_before(self, ticks: int) -> range:
        """Where pictures would lie, at the usual rate, between the last one and this place."""
        if self._last_ticks is None or not self._steps:
            return range(0)
        if self._groups.is_known:
            return self._groups.references_before(ticks)
        step = self.step_ticks
        return range(self._last_ticks + step, ticks - step // 2, step)

    def outlook(self, header: PictureHeader, ticks: int, arrival: Arrival) -> Outlook:
        """For a picture about to be placed at `ticks`."""
        steps, step, following, free = self._forward_steps(), self.step_ticks, arrival.following, None
        if following is not None and not (following.restarts_clock or self._groups.is_known):
            room = (following.ticks - self.reference(ticks)) % following.wrap
            if self._last_ticks is None:
                room = (following.ticks - header.ticks) % following.wrap
            if room and arrival.lasted_s < 0.75 * self.seconds(following.wrap):
                # H.263's clock rounds an odd step down, so the very shortest is no guide.
                free = max(room // (steps[len(steps) // 4] if steps else 1) - 1, 0)
        # Rate control skips frames to pay for an intra picture.
        is_steady = len(steps) >= SETTLED_AFTER and not header.intra
        skips = (len(steps) - bisect_right(steps, 1.5 * step)) / len(steps) if is_steady else 1.0
        is_lone_intra = header.intra and not self._last_intra and arrival.lasted_s < MAX_QUEUE_S
        return Outlook(free, skips, self.seconds(step), is_lone_intra)

    def locate(self, header: PictureHeader, arrival: Arrival, *, intact: bool) -> int | None:
        """The header's unwrapped ticks, or None if they do not follow on from those before."""
        self._tick_s = header.tick_s or self._tick_s
        if self._last_ticks is None:
            self.origin_s = arrival.time_s - self.seconds(header.ticks)
            return header.ticks if intact or self.seconds(header.ticks) < MAX_QUEUE_S else None
        if header.restarts_clock:
            return None
        if intact and (step := self._simply_follows(header, arrival, self._last_ticks)):
            return self._last_ticks + step
        for shift in (self._shift_ticks, self._proposed_shift_ticks):
            ticks = self._unwrap(header, shift, self._last_ticks, arrival, intact=intact)
            if not intact:
                if header.bidirectional and self._groups.has_room_for(ticks):
                    return ticks
                return ticks if self._is_plausible(ticks - self._last_ticks, arrival) else None
            reached_s = min(self.seconds(self._last_ticks), arrival.time_s - self.origin_s)
            if reached_s - self.seconds(ticks) > MAX_QUEUE_S and not header.bidirectional:
                # Far behind both the last picture and the line: a stray reference, as gateways send.
                continue
            ahead_s = self.seconds(ticks - self._last_ticks) - (arrival.time_s - self._last_arrival_s)
            is_repeat = ticks == self._last_ticks and self._last_intact
            if ahead_s < min(0.75 * self.seconds(header.wrap), MAX_LEAP_S) and not is_repeat:
                return ticks
            # The reference went back. Either the last one was wrong, or the sender has reset its clock.
            if self._ticks_before_last < ticks - header.wrap < self._last_ticks:
                return ticks - header.wrap
        return None

    def _simply_follows(self, header: PictureHeader, arrival: Arrival, last_ticks: int) -> int:
        """The usual case, kept cheap: a short step, in a short time. Otherwise 0."""
        step = (header.ticks + self._shift_ticks - last_ticks) % header.wrap
        short_s = min(0.5 * header.wrap * self._tick_s, MAX_LEAP_S)
        is_short = step * self._tick_s < short_s and 0.0 <= arrival.time_s - self._last_arrival_s < short_s
        return step * (is_short and self._last_intact and not (arrival.after_loss or header.bidirectional))

    def _unwrap(
        self, header: PictureHeader, shift: int, last_ticks: int, arrival: Arrival, *, intact: bool
    ) -> int:
        step = (header.ticks + shift - last_ticks) % header.wrap
        if header.bidirectional and step > header.wrap // 2:
            step -= header.wrap
        ticks = last_ticks + step
        wrap_s = self.seconds(header.wrap)
        is_prompt = arrival.time_s - self._last_arrival_s < 0.75 * wrap_s
        if self._last_intact and is_prompt and not arrival.after_loss:
            return ticks
        if not self._lags_s:
            return ticks - header.wrap * (step > header.wrap // 2)
        latest_s = arrival.time_s - min(self._lags_s) + min(EARLY_SLACK_S, wrap_s / 2)
        wraps = math.floor((latest_s - self.seconds(ticks)) / wrap_s)
        # After an intact header time cannot have gone back; after a guess it can.
        return ticks + header.wrap * max(
            wraps, 0 if self._last_intact and intact else -(step > header.wrap // 2)
        )

    def _room(self, arrival: Arrival) -> int | None:
        """The ticks from the last picture to the one after the next, where they are known."""
        following = arrival.following
        if following is None or following.restarts_clock or self._groups.is_known:
            return None
        if arrival.time_s - self._last_arrival_s >= 0.75 * self.seconds(following.wrap):
            return None
        return (following.ticks + self._shift_ticks - (self._last_ticks or 0)) % following.wrap

    def _is_plausible(self, step: int, arrival: Arrival) -> bool:
        room = self._room(arrival)
        if room and step >= room:
            return False
        if step in self._steps:
            return True
        is_settled = self._last_intact and not arrival.after_loss and len(self._steps) >= SETTLED_AFTER
        if is_settled or (self._steps and step % self.step_ticks):
            return False
        elapsed_s = arrival.time_s - self._last_arrival_s
        in_reach = 0 < self.seconds(step) < elapsed_s + MAX_QUEUE_S / 2
        return in_reach and (arrival.after_loss or step <= MAX_SKIP * self.step_ticks)

    def guess(self, arrival: Arrival, *, abuts_following: bool = False) -> int:
        """A place for a picture whose own reference is lost, between its neighbours.

        `abuts_following`: it is a predicted picture, and nothing was lost between it and the next header.
        """
        if self._last_ticks is None:
            self.origin_s = arrival.time_s
            return 0
        if self._groups.is_known:
            ahead = (arrival.following.ticks - self._last_ticks) if arrival.following else 0
            half = self._wrap // 2
            return self._groups.guess(
                arrival.following, self._last_ticks + (ahead + half) % self._wrap - half
            )
        step, steps, room = self.step_ticks, 1, self._room(arrival)
        elapsed = (arrival.time_s - self._last_arrival_s) / self.seconds(step)
        if room is not None and self.seconds(room - self._wrap) > -MAX_OVERSHOOT_S and not self._last_intact:
            room -= self._wrap
        if arrival.after_loss:
            # Rounding down allows for the part of this picture that went with its header.
            silent = (arrival.time_s - self._last_end_s) / self.seconds(step)
            steps = max(math.floor(min(elapsed, silent + 1)) if room is None else round(elapsed), 1)
        if room is not None:
            latest = round(room / step) - 1
            is_in_reach = self.seconds(room) < self.seconds(step) * elapsed + MAX_QUEUE_S / 2
            steps = latest if arrival.after_loss and abuts_following and is_in_reach else min(steps, latest)
        # With no room left, it is more of the last picture, or the last was guessed too late.
        return self._last_ticks + max(steps, int(self._last_intact and room != step)) * step

    def place(self, header: PictureHeader, ticks: int, arrival: Arrival, *, intact: bool) -> None:
        self._wrap = header.wrap
        self._groups.place(header, ticks, intact=intact)
        if intact or header.restarts_clock:
            # A reset of the sender's clock counts once a second header bears it out.
            shift = (ticks - header.ticks) % header.wrap
            if header.restarts_clock or shift == self._proposed_shift_ticks:
                self._shift_ticks = shift
            self._proposed_shift_ticks = shift
        if intact:
            if self._last_ticks is not None and self._last_intact and not arrival.after_loss:
                self._steps.append(ticks - self._last_ticks)
            lag_s = arrival.time_s - self.seconds(ticks)
            # It takes two early pictures to move the origin, since a CRC can pass a wrong reference.
            if not self._lags_s:
                self.origin_s = lag_s
            elif lag_s < self.origin_s:
                self.origin_s = min(self.origin_s, max(lag_s, self._lags_s[-1]))
            has_drifted = self._lags_s and min(lag_s, self._lags_s[-1]) > self.origin_s + MAX_DRIFT_S
            if arrival.after_idle and has_drifted:
                # The sender's clock runs slow, as real gateways' do; a player would pause and start over.
                self.origin_s = lag_s
                self._lags_s.clear()
            self._lags_s.append(lag_s)
        self._ticks_before_last = self._last_ticks or 0
        self._last_ticks, self._last_arrival_s, self._last_intact = ticks, arrival.time_s, intact
        self._last_end_s, self._last_intra = arrival.time_s + arrival.lasted_s, header.intra
