"""One stream of a trace on its way through the receiver, as it was recorded or with added impairment."""

from channel.blocks import Arrival
from channel.line import Channel, ChannelCounts
from channel.traces.impairing import Reblocker, RecordedLine
from channel.traces.trace import TraceStream
from emu324.replay.tap import Tap
from emu324.stored.replay import Origin, TracedStream
from emu324.stored.summary import StreamSummary


class StreamReplay:
    def __init__(self, stream: TraceStream, tap: Tap) -> None:
        self.stream = stream
        self.tap = tap
        self._counts = ChannelCounts()

    def take(self, arrival: Arrival) -> None:
        self._counts.add_arrival(arrival)
        self.tap.take(arrival)

    def summarise(self) -> StreamSummary:
        self.tap.catch_up()
        return self.tap.meter.summarise(
            self.tap.now_s, self._counts, self.tap.monitor.counts, emulated=isinstance(self, ImpairedReplay)
        )

    def finish(self) -> tuple[StreamSummary, TracedStream]:
        tap = self.tap
        tap.finish()
        messages = tap.meter.history.messages
        traced = TracedStream(Origin.of(self.stream), tap.monitor.mux_table, tap.channels, messages)
        return self.summarise(), traced


class ImpairedReplay(StreamReplay):
    """Receives the stream twice: untouched, by the tap's guide, and through the channel.

    Both receivers keep the recording's time, so that their pictures can be paired. The impaired one
    therefore runs behind by the channel's longest delay.
    """

    def __init__(self, stream: TraceStream, tap: Tap, untouched: Tap, channel: Channel) -> None:
        super().__init__(stream, tap)
        self._untouched = untouched
        self._reblocker = Reblocker(channel.bitrate)
        self._line = RecordedLine(channel)
        self._behind_s = channel.settings.longest_delay_s
        self._counts = channel.counts

    def take(self, arrival: Arrival) -> None:
        self._carry(self._reblocker.feed(arrival))
        self.tap.advance(arrival.time_s - self._behind_s)

    def finish(self) -> tuple[StreamSummary, TracedStream]:
        self._carry(self._reblocker.flush())
        self._untouched.finish()
        for arrival in self._line.flush():
            self.tap.take(arrival)
        self.tap.advance(self._untouched.now_s)
        return super().finish()

    def _carry(self, recorded: list[Arrival]) -> None:
        for each in recorded:
            self._untouched.take(each)
            for arrival in self._line.carry(each):
                self.tap.take(arrival)
