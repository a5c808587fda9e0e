"""Follows every flow of a capture until it is known to be H.223 or not, and sets aside those that may be."""

from collections import Counter, OrderedDict, deque
from collections.abc import Iterable, Iterator

from channel.errors import ChannelError
from channel.rtp.formats import PayloadFormat, primary_octets, recognise_format
from channel.rtp.numbering import MAX_DROPOUT, MAX_MISORDER, REMEMBERED, SURE_LOSS_PACKETS
from channel.rtp.packet import RtpPacket
from channel.traces.flows import Chunk, Flow
from channel.traces.ordering import Order, Placed, order_for
from channel.traces.probe import WINDOW_OCTETS, Probe
from channel.traces.spool import Spool, Tape

MAX_STREAMS = 512
MAX_UNDECIDED_FLOWS = 2000
"""Followed at once. The one silent for longest is then judged on what it has shown."""
RESTART_SILENCE_S = 5.0
"""An RTP source that starts its numbers anew after this long is another call, unless SIP says not."""
MAX_PAYLOAD_TYPES = 8

_AUDIO_PAYLOAD_TYPES = {0: "G.711 mu-law", 3: "GSM", 4: "G.723.1", 8: "G.711 A-law", 9: "G.722", 18: "G.729"}


_Kept = tuple[float, int, bytes, int, int, int, int]
"""A chunk's time, position, octets, missing count and packet; then RTP's timestamp and type, or two flags."""


class Sighting:
    """One flow, from packet `first_packet` of the capture to `last_packet`."""

    def __init__(self, first: Chunk, spool: Spool) -> None:
        self.flow = first.flow
        self.first_packet = self.last_packet = first.packet
        self.start_s = self.end_s = self.earliest_s = self.latest_s = first.time_s
        """The first two are those of its first packet and its last."""
        self.longest_pause_s = (first.time_s, first.time_s)
        self.is_cut = False
        self.packets = self.octets = self.peer_call_number = 0
        self.opens, self.calling = first.opens, first.calling
        self.probe = Probe()
        self.formats: dict[tuple[int, int], PayloadFormat] = {}
        self._opening_position = first.position
        self._order: Order | None = order_for(first.flow.carriage, {})
        self._tape: Tape[_Kept] = Tape(spool)

    def is_followed_by_another(self, chunk: Chunk) -> bool:
        """Whether this chunk starts a new call between the same addresses, and is no copy of the first."""
        is_copy = chunk.position == self._opening_position and self.opens
        return chunk.opens and not (
            is_copy and (chunk.flow.carriage == "TCP" or chunk.time_s - self.start_s < RESTART_SILENCE_S)
        )

    def add(self, chunk: Chunk) -> None:
        time_s, pause_s = chunk.time_s, self.longest_pause_s
        if time_s - self.end_s > pause_s[1] - pause_s[0]:
            self.longest_pause_s = self.end_s, time_s
        if time_s > self.latest_s:
            self.latest_s = time_s
        elif time_s < self.earliest_s:
            self.earliest_s = time_s
        self.last_packet, self.end_s = chunk.packet, time_s
        self.packets += 1
        self.octets += len(chunk.octets) + chunk.missing
        if chunk.missing:
            self.is_cut = True
        self._examine(chunk)

    def chunks(self) -> Iterator[Chunk]:
        for time_s, position, octets, missing, packet, opens, trunk_clock in self._tape:
            yield Chunk(
                self.flow,
                time_s,
                position,
                octets,
                missing,
                None,
                packet,
                bool(opens),
                trunk_clock=bool(trunk_clock),
            )

    def finish(self) -> None:
        if self._order is not None:
            self._feed(self._order.flush())
        self.probe.finish()

    def description(self) -> str | None:
        """For a flow that is not H.223; None if it is too slight to mention."""
        return self._described(self.flow.carriage)

    def _described(self, name: str) -> str | None:
        content = self.probe.content()
        return None if not self.octets else f"{name} holding {content}" if content else name

    def _examine(self, chunk: Chunk) -> None:
        self.peer_call_number = chunk.peer_call_number or self.peer_call_number
        if self._order is not None or self.probe.alignment is not None:
            self._keep(chunk, chunk.opens, chunk.trunk_clock)
        if self._order is not None:
            self._feed(self._order.push(chunk))

    def _keep(self, chunk: Chunk, one: int, other: int) -> None:
        octets = chunk.octets
        self._tape.append(
            (chunk.time_s, chunk.position, octets, chunk.missing, chunk.packet, one, other), len(octets)
        )

    def _feed(self, placed: list[Placed]) -> None:
        for _, _, _, octets, *_ in placed:
            self.probe.feed(octets)
        if not self.probe.wants_more:
            self._order = None


class _Payloads:
    """One source's packets of one type, until the probe has judged them."""

    def __init__(self, first: RtpPacket) -> None:
        self.probe = Probe()
        self.form: PayloadFormat = "plain"
        self.is_open = True
        self.octets = 0
        self.window: dict[int, bytes] = {}
        self._origin = first.sequence - MAX_MISORDER

    def add(self, packet: RtpPacket) -> bool:
        """Whether there is now enough to judge."""
        self.window[(packet.sequence - self._origin) % 0x10000] = packet.payload
        self.octets += len(packet.payload) + 1
        return self.octets >= WINDOW_OCTETS

    def judge(self) -> None:
        payloads = [payload for _, payload in sorted(self.window.items())]
        self.form = recognise_format(payloads)
        self.probe.feed(b"".join(primary_octets(payload, self.form) for payload in payloads))
        self.probe.finish()
        self.window, self.octets, self.is_open = {}, 0, self.probe.wants_more


class RtpSighting(Sighting):
    """One source. Each of its payload types is probed apart, and only those with H.223 are the bearer."""

    def __init__(self, first: Chunk, spool: Spool) -> None:
        super().__init__(first, spool)
        self._order = None
        self._by_type: dict[int, _Payloads] = {}
        self.first_sequence = self.sequence = first.position
        """The second is the highest so far."""
        self.numbers, self.skipped = 1, 0
        """How many sequence numbers it has used, and how many it has left out."""
        self._steps = self._steps_in_sequence = 0

    def is_followed_by_another(self, chunk: Chunk) -> bool:
        return (
            chunk.time_s - self.end_s > RESTART_SILENCE_S
            and (chunk.position - self.sequence) % 0x10000 > MAX_DROPOUT
        )

    def chunks(self) -> Iterator[Chunk]:
        flow, ssrc = self.flow, self.flow.ssrc
        for time_s, sequence, octets, missing, packet, timestamp, payload_type in self._tape:
            rtp = RtpPacket(sequence, timestamp, octets, ssrc, payload_type)
            yield Chunk(flow, time_s, sequence, octets, missing, rtp, packet)

    def finish(self) -> None:
        for payload_type, payloads in self._by_type.items():
            if payloads.window:
                self._judge(payload_type, payloads)

    def description(self) -> str | None:
        if not self._counts_packets:
            return None
        payload_type = next(number for number, each in self._by_type.items() if each.probe is self.probe)
        audio = _AUDIO_PAYLOAD_TYPES.get(payload_type)
        return self._described(f"RTP {audio} audio" if audio else f"RTP of payload type {payload_type}")

    @property
    def _counts_packets(self) -> bool:
        """One in four of any UDP packets passes for RTP, such as a radio network's own frames of the call."""
        return self._steps_in_sequence > self._steps / 4

    def _examine(self, chunk: Chunk) -> None:
        packet = chunk.rtp
        assert packet is not None
        step = (packet.sequence - self.sequence) % 0x10000
        if 0 < step <= MAX_DROPOUT:
            self.sequence, self.numbers, self.skipped = (
                packet.sequence,
                self.numbers + 1,
                self.skipped + step - 1,
            )
        elif step < 0x10000 - REMEMBERED:
            self.sequence = packet.sequence
        payloads = self._by_type.get(packet.payload_type)
        if payloads is None:
            if len(self._by_type) == MAX_PAYLOAD_TYPES:
                return
            payloads = self._by_type[packet.payload_type] = _Payloads(packet)
            if len(self._by_type) == 1:
                self.probe = payloads.probe
        if payloads.is_open or self.formats:
            self._keep(chunk, packet.timestamp, packet.payload_type)
        if payloads.is_open:
            self._steps += 0 < step < 0x10000 - REMEMBERED
            self._steps_in_sequence += 0 < step <= SURE_LOSS_PACKETS
            if payloads.add(packet):
                self._judge(packet.payload_type, payloads)

    def _judge(self, payload_type: int, payloads: _Payloads) -> None:
        if not self._counts_packets:
            payloads.window, payloads.octets = {}, 0
            return
        payloads.judge()
        if payloads.probe.alignment is not None:
            self.formats[self.flow.ssrc, payload_type] = payloads.form
        if self.probe.alignment is None and (payloads.probe.alignment or payloads.probe.transcoded):
            self.probe = payloads.probe


class Sightings:
    def __init__(self, chunks: Iterable[Chunk], spool: Spool) -> None:
        self._spool = spool
        self.bearers: list[Sighting] = []
        self.others: Counter[str] = Counter()
        """The flows without H.223, by description."""
        self.without_h223: deque[Sighting] = deque(maxlen=MAX_UNDECIDED_FLOWS)
        """The latest of them. One may be the other half of a call."""
        self._known: dict[Flow, Sighting] = {}
        self._undecided: OrderedDict[Flow, Sighting] = OrderedDict()
        for chunk in chunks:
            known = self._known.get(chunk.flow)
            if known is not None and not known.is_followed_by_another(chunk):
                known.add(chunk)
            else:
                self._add_unknown(chunk)
        for sighting in self._undecided.values():
            self._judge(sighting)
        for sighting in self.bearers:
            sighting.finish()

    def _add_unknown(self, chunk: Chunk) -> None:
        flow = chunk.flow
        self._known.pop(flow, None)
        sighting = self._undecided.pop(flow, None)
        if sighting is not None and sighting.is_followed_by_another(chunk):
            self._judge(sighting)
            self._known.pop(flow, None)
            sighting = None
        sighting = sighting or (Sighting if chunk.rtp is None else RtpSighting)(chunk, self._spool)
        sighting.add(chunk)
        if sighting.probe.alignment is not None:
            self._judge(sighting)
            return
        self._undecided[flow] = sighting
        if len(self._undecided) > MAX_UNDECIDED_FLOWS:
            self._judge(self._undecided.popitem(last=False)[1])

    def _judge(self, sighting: Sighting) -> None:
        sighting.finish()
        if sighting.probe.alignment is None:
            if description := sighting.description():
                self.others[description] += 1
                self.without_h223.append(sighting)
        elif len(self.bearers) < MAX_STREAMS:
            self.bearers.append(sighting)
            self._known[sighting.flow] = sighting
        else:
            raise ChannelError(
                f"the capture has more than {MAX_STREAMS} H.223 streams; split it with editcap"
            )
