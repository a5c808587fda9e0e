"""Hears the wire at our end, as a capture would: ours after any errors that we add, the peer's before."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from channel.blocks import BLOCK_S, DIRECTIONS, Arrival, Block, Gap
from emu324.findings.call import CallCheck
from emu324.findings.evidence.side import Side
from emu324.findings.rules.verdicts import Circumstances
from emu324.stored.finding import Finding
from h223.events import Event

BATCH_BLOCKS = 20
"""Heard together they take far less time, as the code stays in the processor's cache."""


class ArrivalClock:
    """Dates the peer's packets, and gives it the benefit of every doubt.

    We look once a block, or later if we are behind, and our jitter buffer holds packets back at the start
    and after a loss. So each is only known to have come within some span. It is given the time in that span
    that is nearest to an even line's.
    """

    def __init__(self, bitrate: int, buffer_s: float) -> None:
        self._octet_s, self._buffer_s = 8 / bitrate, buffer_s
        self._last_s = self._since_s = -math.inf
        self._dated: deque[Arrival] = deque()

    @property
    def holds_any(self) -> bool:
        return bool(self._dated)

    def add(self, arrivals: list[Arrival], now_s: float, lag_s: float, *, is_last: bool = False) -> None:
        """What a look at `now_s`, made `lag_s` late, has found.

        The last octets of a connection have waited for the rest of their block, for who knows how long.
        """
        earliest_s, latest_s, dated = -math.inf if is_last else self._since_s, now_s + lag_s, self._dated
        if arrivals and self._last_s == -math.inf:
            earliest_s, self._last_s = -math.inf, latest_s - sum(map(self._length_s, arrivals))
        for arrival in arrivals:
            if type(arrival) is Gap:
                earliest_s = min(earliest_s, self._since_s - self._buffer_s - BLOCK_S)
            arrival.time_s = self._last_s = min(
                max(self._last_s + self._length_s(arrival), earliest_s), latest_s
            )
            dated.append(arrival)
        # While we are behind, packets may be waiting that the next look finds.
        if lag_s < BLOCK_S:
            self._since_s = now_s

    def take(self, now_s: float) -> list[Arrival]:
        """What had come by then. So while we catch up, our receiver gets it as if we had kept time."""
        due, dated = [], self._dated
        while dated and dated[0].time_s < now_s + BLOCK_S:
            due.append(dated.popleft())
        return due

    def _length_s(self, arrival: Arrival) -> float:
        return self._octet_s * (len(arrival.octets) if isinstance(arrival, Block) else arrival.missing_octets)


class Witness:
    def __init__(self, received: str, bitrate: int) -> None:
        """`received` names the stream that the peer sends."""
        self.on_events: Callable[[Side, list[Event]], None] | None = None
        self._check = CallCheck(bitrate=bitrate)
        self._backlog: list[tuple[list[Arrival], list[Arrival], float]] = []
        self.ours = self._check.sides[1 - DIRECTIONS.index(received)]
        self.peer = self._check.sides[DIRECTIONS.index(received)]

    @property
    def heard_s(self) -> float:
        """When H.223 last came. A gateway goes on sending filler for a handset that has gone."""
        return self.peer.line.framed_until.at_s

    @property
    def has_heard_peer(self) -> bool:
        return self.peer.line.framed_from is not None

    @property
    def peer_ended_session(self) -> bool:
        return bool(self.peer.control.named("endSessionCommand"))

    @property
    def peer_is_kept_waiting(self) -> bool:
        """It has been repeating its last command, and no acknowledgement of ours has reached the wire."""
        command = self.peer.control.latest
        return command is not None and command.answered is None and command.sends > 1

    def hear(self, sent: list[Arrival], arrived: list[Arrival], now_s: float) -> None:
        self._backlog.append((sent, arrived, now_s))
        if len(self._backlog) >= BATCH_BLOCKS:
            self.catch_up()

    def catch_up(self) -> None:
        """What it says of the peer is otherwise up to `BATCH_BLOCKS` old."""
        for sent, arrived, now_s in self._backlog:
            # Ours first, since what came may answer it.
            for side, arrivals in ((self.ours, sent), (self.peer, arrived)):
                for arrival in arrivals:
                    if (events := side.receive(arrival, now_s)) and self.on_events is not None:
                        self.on_events(side, events)
        self._backlog.clear()

    def findings(self, circumstances: Circumstances, now_s: float) -> list[Finding]:
        self.catch_up()
        self._check.flush(now_s)
        # What was waiting when we began is dated before the start.
        return [replace(each, at_s=max(0.0, each.at_s)) for each in self._check.findings(circumstances)]
