"""A video channel's pictures: their kinds, sizes and times, and how they answer fast updates."""

import math
from collections import deque

from emu324.findings.blame import STALLING, Lapses
from emu324.findings.evidence.control import Command
from emu324.findings.evidence.headers import HeaderReader, Picture
from emu324.findings.evidence.moments import Moment, Tally
from h223.channels import LogicalChannel

KEY_PICTURE_DUE_S = 3.0
"""A slow round trip, a full queue, and time to spare."""
JUMP_S = 1.0
"""How far a temporal reference must outrun the line to count as a jump."""
MAX_QUEUE_S = 3.0
"""A queue that drains lets references outrun the line too, by no more than it had held them up."""
LAG_PICTURES = 30
"""The lag of the video is the least of this many in a row, which leaves out a key picture's passing wait."""
MAX_SIZES = 16
MAX_STEPS = 64


class VideoLog:
    def __init__(self, channel: LogicalChannel, lapses: Lapses) -> None:
        self.headers = HeaderReader(channel.codec, channel.config)
        self.pictures = 0
        self.first_picture = Moment(0.0)
        self.first_key_picture: Moment | None = None
        self.whole_key_s = self._open_key_s = math.inf
        """When the first key picture began of which nothing was lost."""
        self.key_steps_s: deque[float] = deque(maxlen=MAX_STEPS)
        """From a key picture to the next that nobody asked for."""
        self._last_key_s = 0.0
        self.starts_intact = True
        self.opens_with_key = False
        self.sizes: dict[tuple[int, int], Moment] = {}
        self.clock_s = 0.0
        """The time that the references have covered, without their jumps."""
        self.jumps, self.standstills = Tally(), Tally()
        self.lagging = Tally()
        """Its `worst` is how far the pictures fell behind their own clock."""
        self.ignored = Tally()
        self._lapses = lapses
        self._wanted: tuple[Moment, Command] | None = None
        self._was_asked = False
        self._last: tuple[float, float] | None = None
        self._lag_s = 0.0
        self._lags_s: deque[float] = deque(maxlen=LAG_PICTURES)

    def want_key_picture(self, moment: Moment, command: Command | None) -> None:
        """Without its command, the request is not held against the sender."""
        self._was_asked = True
        if self._wanted is None and command is not None:
            self._wanted = moment, command

    def lose(self) -> None:
        """Damage may hide any picture, and a header next to it may have passed its CRC by chance."""
        self.headers.lose()
        self.starts_intact &= self.pictures > 0
        self._wanted = self._last = None
        self._open_key_s = math.inf

    def forget_time(self) -> None:
        """The next picture's time cannot be held against the last one's."""
        self._last = None

    def add(self, picture: Picture, moment: Moment) -> None:
        if not self.pictures:
            self.first_picture, self.opens_with_key = moment, picture.intra
        self.pictures += 1
        self.whole_key_s = min(self.whole_key_s, self._open_key_s)
        self._open_key_s = moment.at_s if picture.intra else math.inf
        # Timed from the sender's own acknowledgement, which is on the same clock as its pictures.
        received = self._wanted and self._wanted[1].answered
        if self._wanted and received and moment.at_s > received.at_s + KEY_PICTURE_DUE_S:
            if not self._lapses.touch(STALLING, received.at_s, moment.at_s):
                self.ignored.add(self._wanted[0])
            self._wanted = None
        if picture.intra:
            if self.first_key_picture is not None and not self._was_asked:
                self.key_steps_s.append(moment.at_s - self._last_key_s)
            self.first_key_picture, self._last_key_s = self.first_key_picture or moment, moment.at_s
            self._was_asked = False
            self._wanted = None
        if self.headers.size not in self.sizes and len(self.sizes) < MAX_SIZES:
            self.sizes[self.headers.size] = moment
        if picture.resets_clock:
            self.forget_time()
        if picture.clock_s is not None:
            self._follow_clock(picture.clock_s, picture.wrap_s, moment)

    def _forget_lag(self) -> None:
        self._lag_s = 0.0
        self._lags_s.clear()

    def _follow_clock(self, clock_s: float, wrap_s: float, moment: Moment) -> None:
        last, self._last = self._last, (clock_s, moment.at_s)
        if last is None:
            self._forget_lag()
            return
        step_s, elapsed_s = clock_s - last[0], moment.at_s - last[1]
        if wrap_s != math.inf:
            # The reading nearest to the time that has passed.
            step_s += wrap_s * round((elapsed_s - step_s) / wrap_s)
        # After a pause, the pictures that had queued before it come first.
        queued_s = last[1] - MAX_QUEUE_S
        if queued_s <= self._lapses.stalled_until_s and self._lapses.touch(STALLING, queued_s, moment.at_s):
            self.clock_s += max(0.0, step_s)
            self._forget_lag()
            return
        if step_s < 0 or step_s > elapsed_s + min(self._lag_s, MAX_QUEUE_S) + JUMP_S:
            self.jumps.add(moment, abs(step_s))
            step_s = elapsed_s
        elif step_s == 0:
            self.standstills.add(moment)
            step_s = elapsed_s
        self.clock_s += step_s
        self._lag_s = max(0.0, self._lag_s + elapsed_s - step_s)
        self._lags_s.append(self._lag_s)
        if (
            self._lag_s > JUMP_S
            and len(self._lags_s) == LAG_PICTURES
            and (lag_s := min(self._lags_s)) > JUMP_S
        ):
            self.lagging.add(moment, lag_s)
