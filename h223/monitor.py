"""Listens to one direction of a call without taking part, as a protocol analyser does."""

from typing import Any

from h223 import inference
from h223.channels import Channel
from h223.control.descriptions import read_channel, read_reverse
from h223.control.messages import Message
from h223.control.srp import COMMAND, WNSRP_COMMAND, SrpReceiver
from h223.counts import WireCounts
from h223.detection import LevelDetector
from h223.events import Event, SessionEnded
from h223.incoming import Incoming
from h223.sdu import SduReceived
from h223.settings import RETRANSMISSION_WAIT_S
from h223.table import Entry, describe

INFERENCE_STEP = 16
"""Growth of the backlog between two attempts to explain it."""
LONE_PDU_BACKLOG = 2
"""A payload and its closing flag. It may be a WNSRP frame, which is clear at once."""


class Monitor:
    """Takes octet-aligned data in logical bit order, and reports what an endpoint would."""

    def __init__(self, level: int | None = None, *, guide: "Monitor | None" = None) -> None:
        """With no `level` it is detected.

        A `guide` hears a cleaner copy of the same stream. Its level, table and channels are then used.
        """
        counts = WireCounts()
        self.opposite: Monitor | None = None
        """Hears the other direction, whose requests describe the reverse of a two-way channel."""
        self._two_way_requests: dict[int, dict[str, Any]] = {}
        self._guide = guide
        infer = self._infer if guide is None else None
        self._incoming = Incoming(counts, RETRANSMISSION_WAIT_S, self._take_control, infer)
        self._link = SrpReceiver(counts.srp)
        self._detector: LevelDetector | None = None
        if level is None:
            self._detector = LevelDetector(range(3), stuffing_suffices=False)
        else:
            self._begin(level)

    @property
    def level(self) -> int | None:
        return self._incoming.level

    @property
    def optional_header(self) -> bool:
        """Whether level 2's is in use now."""
        return self._incoming.optional_header

    @property
    def channels(self) -> dict[int, Channel]:
        """Those open now."""
        return dict(self._incoming.channels)

    @property
    def entries(self) -> dict[int, Entry]:
        """The multiplex table, without the fixed entry 0."""
        return {number: entry for number, entry in sorted(self._incoming.router.entries.items()) if number}

    @property
    def mux_table(self) -> dict[int, str]:
        return {number: describe(entry) for number, entry in self.entries.items()}

    @property
    def counts(self) -> WireCounts:
        """A snapshot."""
        return self._incoming.snapshot_counts()

    def receive(self, data: bytes, now_s: float) -> list[Event]:
        return self._receive(bytes(data), now_s)

    def receive_gap(self, octets: int, now_s: float) -> list[Event]:
        """Stands for octets that are known to be lost."""
        return self._receive(None if octets else b"", now_s)

    def flush(self, now_s: float) -> list[Event]:
        """The capture has ended: hands on the SDUs that were waiting for something."""
        self._incoming.now_s = now_s
        if self._guide is not None:
            self._copy(self._guide._incoming)
        self._incoming.flush()
        return self._incoming.take_events()

    def _receive(self, data: bytes | None, now_s: float) -> list[Event]:
        self._incoming.now_s = now_s
        if self._guide is not None:
            self._copy(self._guide._incoming)
        if self._detector is None:
            self._incoming.feed(data)
        elif (level := self._detector.feed(data)) is not None:
            self._start(self._detector, level)
        return self._incoming.take_events()

    def _begin(self, level: int) -> None:
        self._link.ccsrl = True if level else None
        self._incoming.start(level)

    def _start(self, detector: LevelDetector, level: int) -> None:
        self._detector = None
        self._begin(level)
        for piece in detector.remembered():
            self._incoming.feed(piece)

    def _copy(self, known: Incoming) -> None:
        own = self._incoming
        if self._detector is not None and known.level is not None:
            self._start(self._detector, known.level)
        for number, entry in known.router.entries.items():
            if own.router.entries.get(number) != entry:
                own.router.define(number, entry)
        for channel in known.channels.values():
            own.open(channel)

    def _take_control(self, sdu: SduReceived) -> None:
        frame = self._link.read(sdu)
        if frame is not None and frame.type in (COMMAND, WNSRP_COMMAND):
            for control_sdu in self._link.take_command(frame):
                for message in self._incoming.read(control_sdu):
                    if message.readable:
                        self._follow(message)

    def _follow(self, message: Message) -> None:
        """The answers travel the other way, so a request is taken as granted."""
        body = message.body
        match message.name:
            case "openLogicalChannel" if channel := read_channel(body):
                self._drop_guesses(channel)
                if self._incoming.open(channel) and "reverse" in body:
                    self._two_way_requests[channel.number] = body
            case "closeLogicalChannel":
                self._two_way_requests.pop(body["channel"], None)
            case "openLogicalChannelAck" if "reverse" in body and self.opposite is not None:
                request = self.opposite._two_way_requests.get(body["channel"])
                if reverse := request and read_reverse(request, body["reverse"]["channel"]):
                    self._drop_guesses(reverse)
                    self._incoming.open(reverse)
            case "endSessionCommand":
                self._incoming.events.append(SessionEnded(self._incoming.now_s, by_peer=True))

    def _drop_guesses(self, announced: Channel) -> None:
        for channel in self.channels.values():
            if channel.inferred and channel.media == announced.media:
                self._incoming.close(channel.number)

    def _infer(self, final: bool) -> None:
        router = self._incoming.router
        size = len(router.backlog)
        if not final and size != LONE_PDU_BACKLOG and size % INFERENCE_STEP:
            return
        pdus = inference.held_pdus(router.backlog)
        for number, entry in inference.infer_entries(pdus, router.entries, self.channels, final).items():
            router.define(number, entry)
        for channel in inference.infer_channels(pdus, router.entries, set(router.lanes), final):
            self._incoming.open(channel)
