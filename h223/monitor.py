"""Listens to one direction of a call without taking part, as a protocol analyser does."""

from collections.abc import Callable
from typing import Any

from h223 import inference
from h223.channels import LogicalChannel
from h223.control.descriptions import read_channel, read_reverse
from h223.control.messages import Message
from h223.control.overheard import OverheardCommands
from h223.control.srp import COMMAND, WNSRP_COMMAND, Frame
from h223.counts import WireCounts
from h223.detection import LevelDetector
from h223.events import Event, SessionEnded
from h223.incoming import MAX_CHANNELS, Incoming
from h223.sdu import SduReceived
from h223.settings import RETRANSMISSION_WAIT_S
from h223.table import CONTROL_ENTRY, Entry, describe, slots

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
        """Hears the other direction, which grants our channels and describes the reverse of its own."""
        self.on_frame: Callable[[Frame], None] | None = None
        """Told of each SRP frame, repeats included."""
        self.on_message: Callable[[Message], None] | None = None
        self.reports_frames = False
        """Whether the control channel's SDUs are among the events, as they arrived."""
        self.refused: set[int] = set()
        """The channels that the other end has refused."""
        self.running_counts = counts
        """They keep changing, and lack the channels'."""
        self._requested: set[int] = set()
        self._awaiting_grant: dict[int, LogicalChannel] = {}
        self._two_way_requests: dict[int, dict[str, Any]] = {}
        self._guide = guide
        infer = self._infer if guide is None else None
        self._incoming = Incoming(counts, RETRANSMISSION_WAIT_S, self._take_control, infer)
        self._link = OverheardCommands(counts.srp)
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
    def channels(self) -> dict[int, LogicalChannel]:
        """Those open now."""
        return dict(self._incoming.channels)

    @property
    def holds_media(self) -> bool:
        """Whether MUX-PDUs are waiting for a table entry or a channel."""
        return bool(self._incoming.router.backlog)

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
        return self._receive(data if type(data) is bytes else bytes(data), now_s)

    def receive_gap(self, octets: int, now_s: float) -> list[Event]:
        """Stands for octets that are known to be lost."""
        return self._receive(None if octets else b"", now_s)

    def flush(self, now_s: float) -> list[Event]:
        """The capture has ended: hands on the SDUs that were waiting for something."""
        self._incoming.now_s = now_s
        if self._guide is not None:
            self._copy(self._guide)
        self._incoming.flush()
        return self._incoming.take_events()

    def _receive(self, data: bytes | None, now_s: float) -> list[Event]:
        self._incoming.now_s = now_s
        if self._guide is not None:
            self._copy(self._guide)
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

    def _copy(self, guide: "Monitor") -> None:
        own, known = self._incoming, guide._incoming
        if self._detector is not None and known.level is not None:
            self._start(self._detector, known.level)
        for number, entry in known.router.entries.items():
            if own.router.entries.get(number) != entry:
                own.router.define(number, entry)
        for number in guide.refused & own.channels.keys() - known.channels.keys():
            own.close(number)
        for channel in known.channels.values():
            own.open(channel)

    def _take_control(self, sdu: SduReceived) -> None:
        if self.reports_frames:
            self._incoming.events.append(sdu)
        frame = self._link.read(sdu)
        if frame is None:
            return
        if self.on_frame is not None:
            self.on_frame(frame)
        if frame.type in (COMMAND, WNSRP_COMMAND):
            for control_sdu in self._link.take_command(frame):
                for message in self._incoming.read(control_sdu):
                    if self.on_message is not None:
                        self.on_message(message)
                    if message.readable:
                        self._follow(message)

    def _follow(self, message: Message) -> None:
        body, opposite = message.body, self.opposite
        match message.name:
            case "openLogicalChannel" if self._guide is None and (channel := read_channel(body)):
                self._take_request(channel, body)
            case "closeLogicalChannel":
                self._two_way_requests.pop(body["channel"], None)
                self._awaiting_grant.pop(body["channel"], None)
            case "openLogicalChannelAck" if opposite is not None:
                if granted := opposite._awaiting_grant.get(body["channel"]):
                    opposite._open(granted)
                request = opposite._two_way_requests.get(body["channel"]) if "reverse" in body else None
                if reverse := request and read_reverse(request, body["reverse"]["channel"]):
                    self._requested.discard(reverse.number)
                    self._open(reverse)
            case "openLogicalChannelReject" if (
                opposite is not None and body["channel"] in opposite._requested
            ):
                opposite._refuse(body["channel"])
            case "endSessionCommand":
                self._incoming.events.append(SessionEnded(self._incoming.now_s, by_peer=True))

    def _take_request(self, channel: LogicalChannel, body: dict[str, Any]) -> None:
        """Media may overtake the answer, so a medium's first channel is followed until it is refused.

        One that would displace another waits until it is granted, or until it is used.
        """
        if max(len(self._awaiting_grant), len(self._two_way_requests)) >= MAX_CHANNELS:
            return
        self._requested.add(channel.number)
        if "reverse" in body:
            self._two_way_requests[channel.number] = body
        rivals = (
            each for each in self.channels.values() if each.number != channel.number and not each.inferred
        )
        if any(rival.media == channel.media for rival in rivals):
            self._awaiting_grant[channel.number] = channel
        else:
            self._open(channel)

    def _open(self, channel: LogicalChannel) -> None:
        self._awaiting_grant.pop(channel.number, None)
        self.refused.discard(channel.number)
        self._drop_guesses(channel)
        self._incoming.open(channel)

    def _refuse(self, number: int) -> None:
        self._two_way_requests.pop(number, None)
        self._awaiting_grant.pop(number, None)
        self.refused.add(number)
        self._incoming.close(number)

    def _drop_guesses(self, announced: LogicalChannel) -> None:
        for channel in self.channels.values():
            if channel.inferred and channel.media == announced.media:
                self._incoming.close(channel.number)

    def _open_those_in_use(self) -> bool:
        router = self._incoming.router
        pdus = inference.held_pdus(router.backlog)
        used = {number for pdu in pdus for number, _ in slots(router.entries.get(pdu.entry) or CONTROL_ENTRY)}
        waiting = [channel for number, channel in self._awaiting_grant.items() if number in used]
        for channel in waiting:
            self._open(channel)
        return bool(waiting)

    def _infer(self, final: bool) -> None:
        router = self._incoming.router
        size = len(router.backlog)
        if self._awaiting_grant and self._open_those_in_use():
            return
        if not final and size != LONE_PDU_BACKLOG and size % INFERENCE_STEP:
            return
        pdus = inference.held_pdus(router.backlog)
        guesses = inference.infer_entries(pdus, router.entries, self.channels, final)
        strays = inference.stray_entries(pdus, router.entries, guesses, router.lanes) if guesses else set()
        for number, entry in guesses.items():
            if number not in strays:
                router.define(number, entry)
        pdus = [pdu for pdu in pdus if pdu.entry not in strays]
        for channel in inference.infer_channels(pdus, router.entries, set(router.lanes), final):
            self._incoming.open(channel)
