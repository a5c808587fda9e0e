"""A capture or a dump as lists of packets, found by the same code as in a replay."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

from scapy.packet import Packet
from scapy.plist import PacketList

from channel.blocks import Arrival, Block
from channel.traces.reading import read_streams
from channel.traces.survey import TraceStream, survey
from emu324.packets.adaptation import Al1, Al2, Al3, Fragment, adapted
from emu324.packets.base import WirePacket
from emu324.packets.control import H245, Srp, frame
from emu324.packets.multiplex import Mux0, Mux1, Mux2
from h223.channels import CONTROL
from h223.counts import MuxCounts
from h223.demux import open_deframer
from h223.demux.sink import CUT, ENDS, MAYBE_ENDS
from h223.events import ChannelOpened, MessageReceived
from h223.headers import ENDING_FLAG, FLAG
from h223.monitor import Monitor
from h223.sdu import SduReceived

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]


def read(trace: Paths) -> PacketList:
    """Every SDU, in order of time. After an SRP frame come the H.245 messages that it newly completed."""
    packets: list[Packet] = []
    readers: dict[str, _SduReader] = {}
    for stream, arrival in _arrivals(trace):
        if stream.name not in readers:
            readers[stream.name] = reader = _SduReader(stream.name)
            for other in readers.values():
                if other is not reader and other.call == reader.call:
                    reader.monitor.opposite, other.monitor.opposite = other.monitor, reader.monitor
        packets += readers[stream.name].take(arrival)
    return PacketList(packets, name="SDUs", stats=[Srp, H245, Al1, Al2, Al3, Fragment])


def read_pdus(trace: Paths) -> PacketList:
    """Every MUX-PDU but stuffing, with its header and flag as corrected, and without the optional header."""
    packets: list[Packet] = []
    readers: dict[str, _PduReader] = {}
    for stream, arrival in _arrivals(trace):
        if stream.name not in readers:
            readers[stream.name] = _PduReader(stream, packets)
        readers[stream.name].take(arrival)
    return PacketList(packets, name="MUX-PDUs", stats=[Mux0, Mux1, Mux2, Fragment])


def call_of(stream: str) -> str:
    return stream.removesuffix("a-to-b").removesuffix("b-to-a")


def _arrivals(trace: Paths) -> Iterator[tuple[TraceStream, Arrival | None]]:
    found = survey([Path(trace)] if isinstance(trace, str | PathLike) else [Path(each) for each in trace])
    return read_streams(found, found.streams)


class _SduReader:
    def __init__(self, stream: str) -> None:
        self.monitor, self.call = Monitor(), call_of(stream)
        self.monitor.reports_frames = True
        self._stream, self._now_s = stream, 0.0
        self._channels = {CONTROL.number: CONTROL}

    def take(self, arrival: Arrival | None) -> Iterator[WirePacket]:
        """None ends the stream."""
        if arrival is None:
            events = self.monitor.flush(self._now_s)
        elif isinstance(arrival, Block):
            events = self.monitor.receive(arrival.octets, arrival.time_s)
        else:
            events = self.monitor.receive_gap(arrival.missing_octets, arrival.time_s)
        self._now_s = self._now_s if arrival is None else arrival.time_s
        for event in events:
            if isinstance(event, ChannelOpened):
                self._channels[event.channel.number] = event.channel
            elif isinstance(event, MessageReceived):
                yield H245(event.octets).placed(self._now_s, self._stream, CONTROL)
            elif isinstance(event, SduReceived):
                yield _sdu(event).placed(self._now_s, self._stream, self._channels[event.channel])


def _sdu(sdu: SduReceived) -> WirePacket:
    if sdu.gaps:
        return Fragment(sdu.pdu)
    return frame(sdu.pdu) if sdu.channel == CONTROL.number else adapted(sdu.layer, sdu.pdu)


class _PduReader:
    """A deframer's sink that knows no table."""

    known_entries = 0xFFFF

    def __init__(self, stream: TraceStream, packets: list[Packet]) -> None:
        self._stream, self._level, self._packets = stream.name, stream.alignment.level, packets
        self._counts = MuxCounts()
        self._deframer = open_deframer(self._level, self, self._counts)
        self._now_s, self._entry, self._octets = 0.0, 0, b""
        self._has_ended, self._pdus = False, 0

    def take(self, arrival: Arrival | None) -> None:
        if arrival is None:
            self._deframer.flush()
            self._add_lone_mark()
            return
        self._now_s = arrival.time_s
        if isinstance(arrival, Block):
            self._deframer.feed(arrival.octets)
        else:
            self._deframer.gap()

    def payload(self, entry: int, octets: bytes, sure: bool, cut: bool) -> None:
        if self._counts.pdus > self._pdus + 1:
            self._add_lone_mark()
        self._entry, self._octets, self._pdus = entry, octets, self._counts.pdus
        if self._level < 2:
            self._add_marked(octets)

    def close(self, ending: int) -> None:
        ends = ending in (ENDS, MAYBE_ENDS)
        if self._level < 2:
            self._has_ended = ends
        elif ending == CUT:
            self.tail(self._octets, ending)
        else:
            flag = int.from_bytes(ENDING_FLAG if ends else FLAG)
            self._add(Mux2(Mux2(entry=self._entry, flag=flag).wrap(self._octets)))

    def unlabelled(self, octets: bytes, evidence: Sequence[int], ending: int) -> None:
        self.tail(octets, ending)

    def tail(self, octets: bytes, ending: int) -> None:
        self._add(Fragment(octets))

    def lose(self) -> None:
        """What is missing makes no packet."""

    def completes(self, entry: int, octets: bytes) -> bool:
        return False

    def splits_frame(self, entry: int, octets: bytes) -> bool:
        return False

    def _add_lone_mark(self) -> None:
        """The deframer does not hand on the empty PDU that ends an SDU when nothing else is to be sent."""
        if self._has_ended:
            self._add_marked(b"")

    def _add_marked(self, octets: bytes) -> None:
        kind = Mux1 if self._level else Mux0
        self._add(kind(kind(mark=int(self._has_ended), entry=self._entry).wrap(octets)))
        self._has_ended = False

    def _add(self, packet: WirePacket) -> None:
        self._packets.append(packet.placed(self._now_s, self._stream, None))
