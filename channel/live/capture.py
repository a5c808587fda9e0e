"""Writes what a SIP call sends and receives, in the order in which it happened."""

from operator import attrgetter

from channel.live.link import Passed
from channel.traces.datagrams import DatagramWriter

MAX_RECORDED_OCTETS = 65_000
MAX_HELD = 1024


class LiveCapture:
    """A packet is read some time after it arrives, so all is held until `flush` says that none is waiting."""

    def __init__(self, writer: DatagramWriter) -> None:
        self._writer, self._time_s = writer, 0.0
        self._held: list[Passed] = []

    def record(self, passed: Passed) -> None:
        self._held.append(passed)
        if len(self._held) > MAX_HELD:
            self.flush()

    def flush(self) -> None:
        for passed in sorted(self._held, key=attrgetter("time_s")):
            # Word of a SIP message may come from another process, a moment late.
            self._time_s = max(self._time_s, passed.time_s)
            write = self._writer.write_segment if passed.is_tcp else self._writer.write
            write(passed.source, passed.target, passed.octets[:MAX_RECORDED_OCTETS], self._time_s)
        self._held.clear()
