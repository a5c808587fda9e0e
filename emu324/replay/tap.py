"""A passive receiver. Its time moves in blocks, as in a call, so a call's capture gives the same pictures."""

import math
from collections import deque
from collections.abc import Callable

from channel.blocks import BLOCK_S, Arrival, Block
from emu324.findings.evidence.side import Side
from emu324.metrics.history import MAX_MESSAGES
from emu324.metrics.stream import StreamMeter
from emu324.stored.replay import ChannelSummary
from h223.events import ChannelOpened, Event, MessageReceived
from h223.monitor import Monitor
from h223.sdu import SduReceived

MAX_IDLE_BLOCKS = 1500
"""Half a minute, by when every timer has run out. Longer silence is skipped."""
BATCH_BLOCKS = 200
"""Each layer's code stays in the processor's cache for that long."""
TIME_SLACK_BLOCKS = 1e-4
"""A capture rounds its times to microseconds."""

Recorder = Callable[[list[Arrival]], None]


class Tap:
    def __init__(
        self,
        meter: StreamMeter,
        start_s: float,
        heard: "Side | Tap",
        record: Recorder | None = None,
        *,
        batched: bool = False,
    ) -> None:
        """It hears through a side that is being checked, or else by the H.245 of another tap, its guide.

        A guide hears the stream without the added errors: in a real call a message that errors hit is sent
        again, which a recording cannot do. If `batched`, the receiver's work is done many blocks at a time.
        """
        self.meter, self.receiver = meter, meter.receiver
        self._side = heard if isinstance(heard, Side) else None
        self._guide = heard if isinstance(heard, Tap) else None
        self.monitor: Monitor = heard.monitor if self._guide is None else Monitor(guide=heard.monitor)
        self._channels: dict[int, ChannelSummary] = {}
        self._record = record
        self._block = math.floor(start_s / BLOCK_S)
        self._events: list[Event] = []
        self._backlog: list[tuple[list[Event], float]] = []
        self._batch_blocks = BATCH_BLOCKS if batched else 1
        self.unshared: deque[Event] = deque(maxlen=MAX_MESSAGES)
        """Messages that a tap guided by this one has yet to take."""

    @property
    def now_s(self) -> float:
        return self._block * BLOCK_S

    @property
    def channels(self) -> dict[int, ChannelSummary]:
        """Every one that was open, unless it was refused and never used."""
        counts, refused = self.monitor.counts.channels, (self._guide or self).monitor.refused
        unused = {number for number in refused if number not in counts or not counts[number].sdus}
        return {number: channel for number, channel in self._channels.items() if number not in unused}

    def take(self, arrival: Arrival) -> None:
        self.advance(arrival.time_s)
        now_s = self._block * BLOCK_S
        if self._record is not None:
            self._record([arrival])
        if not isinstance(arrival, Block):
            self.catch_up()
            self.receiver.note_gap()
        elif self.meter.keeps_bearer:
            self.meter.keep_bearer(arrival.octets)
        if self._side is not None:
            self._events += self._side.receive(arrival, now_s)
        elif isinstance(arrival, Block):
            self._events += self.monitor.receive(arrival.octets, now_s)
        else:
            self._events += self.monitor.receive_gap(arrival.missing_octets, now_s)

    def advance(self, time_s: float) -> None:
        """Nothing more will come that is dated before this time."""
        block = math.ceil(time_s / BLOCK_S - TIME_SLACK_BLOCKS)
        if block <= self._block:
            return
        self._backlog.append((self._events, self._block * BLOCK_S))
        if block > self._block + 1:
            idle = range(self._block + 1, min(block, self._block + MAX_IDLE_BLOCKS))
            self._backlog += [([], number * BLOCK_S) for number in idle]
        self._block, self._events = block, []
        if len(self._backlog) >= self._batch_blocks:
            self.catch_up()

    def finish(self) -> None:
        now_s = self.now_s
        self._backlog.append((self._events + (self._side or self.monitor).flush(now_s), now_s))
        self.catch_up()
        self.meter.finish(now_s)

    def catch_up(self) -> None:
        handle = self.receiver.handle
        for events, now_s in self._backlog:
            if self._guide is not None:
                events = [
                    *self._guide.unshared,
                    *(each for each in events if type(each) is not MessageReceived),
                ]
                self._guide.unshared.clear()
            for event in events:
                if type(event) is not SduReceived:
                    self._note(event)
            handle(events, now_s)
        self._backlog.clear()

    def _note(self, event: Event) -> None:
        if type(event) is ChannelOpened:
            self._channels[event.channel.number] = ChannelSummary.of(event.channel)
        elif type(event) is MessageReceived:
            self.unshared.append(event)
