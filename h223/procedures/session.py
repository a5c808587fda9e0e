"""One terminal's side of the H.245 conversation: set-up, answers to the peer, and the end."""

from collections.abc import Callable
from typing import Any

from h223.control import capabilities
from h223.control.capabilities import RATE_UNIT
from h223.control.descriptions import read_entries
from h223.control.messages import UNKNOWN, Message
from h223.control.peer import PeerCapabilities
from h223.counts import H245Counts
from h223.events import Event, FlowRestricted, RoundTripMeasured, SessionEnded, SetupCompleted, SetupFailed
from h223.flow import WHOLE_MULTIPLEX
from h223.outgoing import Outgoing
from h223.procedures.negotiation import CONFLICT, Negotiator
from h223.procedures.roles import RoleDetermination
from h223.settings import EndpointSettings

MAX_VENDOR_OCTETS = 256
MAX_RETURNED_OCTETS = 128
"""Of a message that we send back as not supported; enough for the peer to tell which it was."""

# `Incoming` has reported the first of these, and the others undo what we never do.
_SERVED_COMMANDS = frozenset(
    {"videoFastUpdatePicture", "videoFastUpdateGOB", "videoFastUpdateMB"}
    | {"videoBadMBs", "lostPicture", "lostPartialPicture"}
    | {"cancelMultipointModeCommand", "videoSendSyncEveryGOBCancel", "switchReceiveMediaOn", "zeroDelay"}
)


class ControlSession:
    def __init__(
        self,
        settings: EndpointSettings,
        outgoing: Outgoing,
        send: Callable[[str, Any], None],
        events: list[Event],
        counts: H245Counts,
        channels: Negotiator,
    ) -> None:
        self.setting_up = True
        self.ended = False
        self.peer: PeerCapabilities | None = None
        self._settings = settings
        self._outgoing = outgoing
        self._send = send
        self._events = events
        self._counts = counts
        self._roles = RoleDetermination(settings, send)
        self._channels = channels
        self._begun = False
        self._capabilities_sequence = 0
        self._capabilities_acknowledged = False
        self._probe_sequence = 0
        self._probes_sent_s: dict[int, float] = {}

    def begin(self, now_s: float) -> None:
        self._begun = True
        self._introduce(now_s)

    def _introduce(self, now_s: float) -> None:
        self._send_capabilities()
        self._roles.propose(now_s)
        if product := self._settings.vendor.encode(errors="replace")[:MAX_VENDOR_OCTETS]:
            self._send("vendorIdentification", {"vendor": capabilities.OWNER, "product": product})

    def time_out(self, now_s: float) -> None:
        step = self.awaited_step
        assert step is not None
        problem = "no answer" if self._begun else "no H.223 stuffing from the peer"
        if self._channels.awaits_master:
            problem = f"the peer refused our video ({CONFLICT}) and opened no channel in its place"
        self.fail(step, f"{problem} within {self._settings.setup_timeout_s:g} s", now_s)

    def fail(self, step: str, reason: str, now_s: float) -> None:
        """Ends the session, if it is still being set up."""
        if self.setting_up:
            self._events.append(SetupFailed(now_s, step, reason))
            self.end(now_s, by_peer=False)

    def measure_round_trip(self, now_s: float) -> None:
        self._probe_sequence = (self._probe_sequence + 1) % 256
        self._probes_sent_s[self._probe_sequence] = now_s
        self._send("roundTripDelayRequest", {"sequenceNumber": self._probe_sequence})

    def end(self, now_s: float, by_peer: bool) -> None:
        if self.ended:
            return
        if self._begun:
            self._send("endSessionCommand", ("disconnect", None))
        self.ended = True
        self.setting_up = False
        self._events.append(SessionEnded(now_s, by_peer))

    def take(self, message: Message, now_s: float) -> None:
        if self.ended:
            return
        if not message.readable:
            objection: str | None = "syntaxError"
        elif message.kind == "response":
            objection = self._take_response(message.name, message.body, now_s)
        else:
            objection = self._take_request(message.name, message.body, now_s)
        if objection is not None and message.kind != "indication":
            self._counts.unknown += message.readable and message.name != UNKNOWN
            returned = message.octets[:MAX_RETURNED_OCTETS]
            self._send("functionNotSupported", {"cause": (objection, None), "returnedFunction": returned})
        if self.setting_up:
            self._advance_setup(now_s)

    def _take_request(self, name: str, body: Any, now_s: float) -> str | None:
        """Requests and commands. Returns the cause for functionNotSupported, if that is the answer."""
        match name:
            case "terminalCapabilitySet":
                self._send("terminalCapabilitySetAck", {"sequenceNumber": body["sequenceNumber"]})
                self._channels.take_capabilities(body)
                self.peer = self._channels.peer
            case "sendTerminalCapabilitySet":
                self._send_capabilities()
            case "masterSlaveDetermination":
                self._roles.take_proposal(body, now_s)
            case "multiplexEntrySend":
                self._answer_entries(body)
            case "requestMultiplexEntry":
                self._outgoing.table.answer_request(body["entries"])
            case "openLogicalChannel":
                self._channels.answer_channel(body, is_master=self._roles.role == "master")
            case "closeLogicalChannel":
                self._send("closeLogicalChannelAck", {"channel": body["channel"]})
                self._channels.take_close(body["channel"])
            case "requestChannelClose":
                self._channels.answer_close_request(body)
            case "requestMode":
                self._channels.answer_mode_request(body)
            case "flowControlCommand":
                if not self._restrict(body["scope"], body["restriction"][1], now_s):
                    return "semanticError"
                self._send("flowControlIndication", body)
            case "logicalChannelRateRequest":
                self._answer_rate_request(body, now_s)
            case "miscellaneousCommand" if body["type"][0] == "maxH223MUXPDUsize":
                self._outgoing.mux.limit_pdus(body["type"][1])
            case "miscellaneousCommand" if body["type"][0] in _SERVED_COMMANDS:
                pass
            case "roundTripDelayRequest":
                self._send("roundTripDelayResponse", body)
            case "maintenanceLoopRequest" if body["type"][0] is not None:
                self._send("maintenanceLoopReject", {**body, "cause": ("canNotPerformLoop", None)})
            case "maintenanceLoopOffCommand":
                pass
            case "endSessionCommand":
                self.end(now_s, by_peer=True)
            case _:
                return "unknownFunction"
        return None

    def _take_response(self, name: str, body: Any, now_s: float) -> str | None:
        """One that answers nothing of ours is let pass."""
        match name:
            case "terminalCapabilitySetAck":
                self._capabilities_acknowledged = True
            case "terminalCapabilitySetReject":
                self.fail("capability exchange", f"the peer refused our capabilities: {_cause(body)}", now_s)
            case "masterSlaveDeterminationAck":
                self._roles.take_decision(body)
            case "masterSlaveDeterminationReject":
                self._roles.propose(now_s)
            case "multiplexEntrySendAck":
                self._outgoing.table.take_ack(body["entries"])
                self._outgoing.update(now_s)
            case "multiplexEntrySendReject":
                self._channels.take_entries_reject(body["rejections"])
            case "openLogicalChannelAck":
                self._channels.take_channel_ack(body)
            case "openLogicalChannelReject":
                self._channels.take_channel_reject(body["channel"], _cause(body))
            case "closeLogicalChannelAck":
                self._channels.take_close_ack(body["channel"])
            case "roundTripDelayResponse":
                if (sent_s := self._probes_sent_s.pop(body["sequenceNumber"], None)) is not None:
                    self._events.append(RoundTripMeasured(now_s, now_s - sent_s))
            case "nonStandard" | "unknown":
                return "unknownFunction"
        return None

    def _send_capabilities(self) -> None:
        self._capabilities_sequence = (self._capabilities_sequence + 1) % 256
        body = capabilities.capability_set(self._settings, self._capabilities_sequence)
        self._send("terminalCapabilitySet", body)

    def _answer_entries(self, request: dict[str, Any]) -> None:
        usable, too_deep = read_entries(request)
        numbered = {"sequenceNumber": request["sequenceNumber"]}
        if usable:
            self._send("multiplexEntrySendAck", {**numbered, "entries": list(usable)})
        if too_deep:
            rejections = [{"entry": number, "cause": ("descriptorTooComplex", None)} for number in too_deep]
            self._send("multiplexEntrySendReject", {**numbered, "rejections": rejections})

    def _restrict(self, scope: tuple[str, Any], rate: int | None, now_s: float) -> bool:
        """False if the scope is nothing that we send."""
        name = WHOLE_MULTIPLEX
        if scope[0] != "wholeMultiplex":
            sender = self._outgoing.numbered(scope[1]) if scope[0] == "channel" else None
            if sender is None:
                return False
            name = sender.channel.media
        bitrate = None if rate is None else RATE_UNIT * rate
        self._outgoing.flow.restrict(name, bitrate)
        self._events.append(FlowRestricted(now_s, name, bitrate))
        return True

    def _answer_rate_request(self, body: dict[str, Any], now_s: float) -> None:
        if self._restrict(("channel", body["channel"]), body["maximumBitRate"], now_s):
            self._send("logicalChannelRateAcknowledge", body)
        else:
            answer = {key: body[key] for key in ("sequenceNumber", "channel")}
            self._send("logicalChannelRateReject", {**answer, "cause": ("undefinedReason", None)})

    def _advance_setup(self, now_s: float) -> None:
        agreed = self._capabilities_acknowledged and self._roles.role is not None
        if agreed and self.peer is not None and not self._channels.begun:
            self._channels.begin()
        if self._roles.failed:
            self.fail("master-slave determination", "both ends keep drawing the same number", now_s)
        elif self._channels.failure is not None:
            self.fail(*self._channels.failure, now_s)
        elif self.awaited_step is None:
            self.setting_up = False
            self._events.append(SetupCompleted(now_s))

    @property
    def awaited_step(self) -> str | None:
        if not self._begun:
            return "level detection"
        if self.peer is None or not self._capabilities_acknowledged:
            return "capability exchange"
        if self._roles.role is None:
            return "master-slave determination"
        return "channel opening" if self._channels.awaits_master else self._outgoing.awaited_step


def _cause(refusal: dict[str, Any]) -> str:
    return refusal["cause"][0] or "a cause that H.245 did not yet have"
