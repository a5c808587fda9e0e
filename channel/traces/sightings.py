"""The first pass over a capture: follows every flow until it is known to be H.223 or not."""

from collections import Counter, OrderedDict, deque
from collections.abc import Iterable

from channel.blocks import Arrival, Block
from channel.errors import ChannelError
from channel.rtp.formats import PayloadFormat, primary_octets, recognise_format
from channel.rtp.numbering import MAX_DROPOUT, MAX_MISORDER, SURE_LOSS_PACKETS
from channel.rtp.packet import RtpPacket
from channel.traces.flows import Chunk, Flow
from channel.traces.ordering import Order, order_for
from channel.traces.probe import WINDOW_OCTETS, Probe

MAX_STREAMS = 512
MAX_UNDECIDED_FLOWS = 2000
"""Followed at once. The one silent for longest is then judged on what it has shown."""
NEW_CALL_SILENCE_S = 1.0
"""An RTP source that changes after this long is another call on the same ports; sooner, the same call."""
RESTART_SILENCE_S = 5.0
"""So is one that keeps its identity and starts its numbers anew after this long."""
MAX_PAYLOAD_TYPES = 8

_AUDIO_PAYLOAD_TYPES = {0: "G.711 mu-law", 3: "GSM", 4: "G.723.1", 8: "G.711 A-law", 9: "G.722", 18: "G.729"}


class Sighting:
    """One flow, from chunk `first_chunk` of the whole file to `last_chunk`."""

    def __init__(self, number: int, first: Chunk) -> None:
        self.flow = first.flow
        self.first_chunk = self.last_chunk = number
        self.first_packet = first.packet
        self.start_s = self.end_s = first.time_s
        self.longest_pause_s = (first.time_s, first.time_s)
        self.is_cut = False
        self.octets = self.peer_call_number = 0
        self.calling = first.calling
        self.probe = Probe()
        self.formats: dict[tuple[int, int], PayloadFormat] = {}
        self.successors: list[Sighting] = []
        """Other RTP sources that carry the same bearer on."""
        self._opening_position = first.position
        self._order: Order | None = order_for(first.flow.carriage, {})

    def is_followed_by_another(self, chunk: Chunk) -> bool:
        """Whether this chunk starts a new call between the same addresses."""
        return chunk.opens and not (chunk.flow.carriage == "TCP" and chunk.position == self._opening_position)

    def add(self, number: int, chunk: Chunk) -> None:
        self.last_chunk = number
        if chunk.time_s > self.end_s:
            if chunk.time_s - self.end_s > self.longest_pause_s[1] - self.longest_pause_s[0]:
                self.longest_pause_s = self.end_s, chunk.time_s
            self.end_s = chunk.time_s
        self.octets += len(chunk.octets) + chunk.missing
        if chunk.missing:
            self.is_cut = True
        self._examine(chunk)

    def finish(self) -> None:
        if self._order is not None:
            self._feed(self._order.flush())
        self.probe.finish()

    def description(self) -> str | None:
        """For a flow that is not H.223; None if it is too slight to mention."""
        return self._described(self.flow.carriage)

    def is_carried_on_by(self, later: "Sighting") -> bool:
        """A source that takes over, or stands in for a while, is the same call. One alongside is not."""
        if later.flow.carriage != "RTP" or later.flow[:3] != self.flow[:3] or later.flow == self.flow:
            return False
        pause_start_s, pause_end_s = self.longest_pause_s
        stands_in = pause_start_s <= later.start_s and later.end_s <= pause_end_s
        return stands_in or (
            later.first_chunk > self.last_chunk and later.start_s - self.end_s <= NEW_CALL_SILENCE_S
        )

    def absorb(self, later: "Sighting") -> None:
        self.successors.append(later)
        self.formats |= later.formats
        self.last_chunk, self.end_s = max(self.last_chunk, later.last_chunk), max(self.end_s, later.end_s)
        self.octets += later.octets
        self.is_cut |= later.is_cut

    def _described(self, name: str) -> str | None:
        content = self.probe.content()
        return None if not self.octets else f"{name} holding {content}" if content else name

    def _examine(self, chunk: Chunk) -> None:
        self.peer_call_number = chunk.peer_call_number or self.peer_call_number
        if self._order is not None:
            self._feed(self._order.push(chunk))

    def _feed(self, arrivals: list[Arrival]) -> None:
        for arrival in arrivals:
            if isinstance(arrival, Block):
                self.probe.feed(arrival.octets)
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

    def __init__(self, number: int, first: Chunk) -> None:
        super().__init__(number, first)
        self._order = None
        self._by_type: dict[int, _Payloads] = {}
        self._sequence = first.position
        self._steps = self._steps_in_sequence = 0

    def is_followed_by_another(self, chunk: Chunk) -> bool:
        return (
            chunk.time_s - self.end_s > RESTART_SILENCE_S
            and (chunk.position - self._sequence) % 0x10000 > MAX_DROPOUT
        )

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
        step, self._sequence = (packet.sequence - self._sequence) % 0x10000, packet.sequence
        payloads = self._by_type.get(packet.payload_type)
        if payloads is None:
            if len(self._by_type) == MAX_PAYLOAD_TYPES:
                return
            payloads = self._by_type[packet.payload_type] = _Payloads(packet)
            if len(self._by_type) == 1:
                self.probe = payloads.probe
        if payloads.is_open:
            self._steps += step > 0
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
    def __init__(self, chunks: Iterable[Chunk]) -> None:
        self.bearers: list[Sighting] = []
        self.others: Counter[str] = Counter()
        """The flows without H.223, by description."""
        self.without_h223: deque[Sighting] = deque(maxlen=MAX_UNDECIDED_FLOWS)
        """The latest of them. One may be the other half of a call."""
        self._known: dict[Flow, Sighting] = {}
        self._undecided: OrderedDict[Flow, Sighting] = OrderedDict()
        for number, chunk in enumerate(chunks):
            known = self._known.get(chunk.flow)
            if known is not None and not known.is_followed_by_another(chunk):
                known.add(number, chunk)
            else:
                self._add_unknown(number, chunk)
        for sighting in self._undecided.values():
            self._judge(sighting)
        for sighting in self.bearers:
            sighting.finish()
        self.bearers = _join_sources(sorted(self.bearers, key=lambda sighting: sighting.first_chunk))

    def _add_unknown(self, number: int, chunk: Chunk) -> None:
        flow = chunk.flow
        self._known.pop(flow, None)
        sighting = self._undecided.pop(flow, None)
        if sighting is not None and sighting.is_followed_by_another(chunk):
            self._judge(sighting)
            self._known.pop(flow, None)
            sighting = None
        sighting = sighting or (Sighting if chunk.rtp is None else RtpSighting)(number, chunk)
        sighting.add(number, chunk)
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


def _join_sources(bearers: list[Sighting]) -> list[Sighting]:
    joined: list[Sighting] = []
    for sighting in bearers:
        if earlier := next((each for each in reversed(joined) if each.is_carried_on_by(sighting)), None):
            earlier.absorb(sighting)
        else:
            joined.append(sighting)
    return joined
