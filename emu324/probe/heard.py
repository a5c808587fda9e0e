"""What the wire showed of one call, and the questions that every judge asks of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from emu324.findings.evidence.control import CROSSING_S, Said
from emu324.findings.evidence.headers import HeaderReader
from emu324.findings.evidence.side import Side
from emu324.stored.probe import Result
from emu324.stored.summary import Summary
from h223.channels import VIDEO_CODECS
from h223.control import messages
from h223.control.peer import PeerCapabilities
from h223.events import ChannelOpened, Event, MessageReceived
from h223.sdu import SduReceived
from scenarios import Scenario

DOUBTFUL_LAG_MS = 300.0
"""A device's timers may run out while we stall for this long, and an echo stalls with us."""
PROMPT_S = 3.0
"""A device that hangs up sooner in set-up has declined. Later, it has given up waiting."""
_REPAIRS = ("videoFastUpdatePicture", "videoFastUpdateGOB", "videoFastUpdateMB", "videoBadMBs", "lostPicture")
_REFUSALS = ("terminalCapabilitySetReject", "openLogicalChannelReject")


class Ruling(NamedTuple):
    result: Result
    text: str


class CannotGoOn(Exception):
    """Ends a judgement early, with its ruling."""

    def __init__(self, result: Result, text: str) -> None:
        self.ruling = Ruling(result, text)


@dataclass(slots=True)
class Timings:
    """What the findings only tally, as it has no end in a long call."""

    our_repair_requests: list[Said] = field(default_factory=list)
    its_repair_requests: list[Said] = field(default_factory=list)
    sdus: list[tuple[float, int]] = field(default_factory=list)
    """The device's intact video SDUs: when each came, and its octets."""
    pictures: list[tuple[float, bool]] = field(default_factory=list)
    """Likewise, and whether it is a key picture."""
    _readers: dict[int, HeaderReader] = field(default_factory=dict)

    def take(self, side: Side, events: list[Event]) -> None:
        is_ours, at_s = side.name == "A", side.line.last.at_s
        for event in events:
            if isinstance(event, MessageReceived) and (command := side.control.latest) is not None:
                message = next(messages.decode(event.octets))
                if (
                    message.readable
                    and message.name == "miscellaneousCommand"
                    and message.body["type"][0] in _REPAIRS
                ):
                    requests = self.our_repair_requests if is_ours else self.its_repair_requests
                    requests.append(Said(side.line.last, message.name, message.body, command))
            elif is_ours:
                continue
            elif isinstance(event, ChannelOpened):
                self._readers.pop(event.channel.number, None)
                if event.channel.codec in VIDEO_CODECS:
                    self._readers[event.channel.number] = HeaderReader(
                        event.channel.codec, event.channel.config
                    )
            elif isinstance(event, SduReceived) and (reader := self._readers.get(event.channel)):
                if event.crc_ok:
                    self.sdus.append((at_s, len(event.payload)))
                    self.pictures += [(at_s, each.intra) for each in reader.feed(event.payload)]
                else:
                    reader.lose()

    def bitrate(self, from_s: float, to_s: float) -> float:
        return 8 * sum(octets for at_s, octets in self.sdus if from_s < at_s <= to_s) / (to_s - from_s)


@dataclass(slots=True)
class Heard:
    scenario: Scenario
    summary: Summary
    ours: Side
    device: Side
    trace: Timings
    capture: str | None = None
    plain: "Heard | None" = None
    """The plain call, unless this is it."""

    @property
    def was_reached(self) -> bool:
        return self.device.line.framed_from is not None

    @property
    def is_set_up(self) -> bool:
        return self.summary.setup_s is not None

    @property
    def went_through(self) -> bool:
        return self.is_set_up and self.summary.failure is None

    @property
    def end_s(self) -> float:
        """Until when both ends were in the call."""
        ends = (each for side in (self.ours, self.device) for each in side.control.named("endSessionCommand"))
        return min([self.device.line.framed_until.at_s, *(each.moment.at_s for each in ends)])

    @property
    def media_end_s(self) -> float:
        """A device that passes our media on has none to send once ours have ended."""
        return min(self.end_s, (self.summary.setup_s or 0.0) + self.scenario.call.duration_s)

    @property
    def declared(self) -> PeerCapabilities | None:
        if sets := self.device.control.capabilities:
            return sets[-1]
        return None if self.plain is None else self.plain.declared

    @property
    def our_role(self) -> str | None:
        told = self.device.control.named("masterSlaveDeterminationAck")
        return told[-1].body["decision"][0] if told else None

    @property
    def doubt(self) -> str | None:
        """Why a failure may be none of the device's doing."""
        if (lag_ms := self.summary.max_lag_ms or 0.0) >= DOUBTFUL_LAG_MS:
            return f"we fell {lag_ms:.0f} ms behind real time"
        if self.device.line.packets_lost:
            return f"the network lost {self.device.line.packets_lost} of its packets"
        # Framing is often harmed by its very end.
        if self.is_set_up and self.device.lapses.hide(self.summary.setup_s or 0.0, self.end_s - CROSSING_S):
            return "what it sent came damaged"
        return None

    def require_setup(self, *, may_decline: bool = True) -> None:
        if self.is_set_up:
            return
        if may_decline and (refusal := self.refusal(*_REFUSALS)):
            raise CannotGoOn("unsupported", refusal)
        said = self.device.control.said
        left = self.device.control.named("endSessionCommand") if self.summary.ended_by == "peer" else []
        if may_decline and left and left[0].moment.at_s - said[0].moment.at_s < PROMPT_S:
            raise CannotGoOn("unsupported", "it ended the session during set-up")
        # The row names the errors that we added, and for the one direction that had them.
        failure = (self.summary.failure or "the call was not set up").partition("; we had ")[0]
        raise CannotGoOn("failed", failure)

    def require_video(self) -> None:
        self.require_setup()
        if not self.trace.sdus:
            raise CannotGoOn("skipped", "it sent no video that we can read")

    def require_until(self, until_s: float) -> None:
        if self.end_s < until_s:
            raise CannotGoOn("skipped", f"the call ended at {self.end_s:.1f} s, too soon to tell")

    def refusal(self, *names: str) -> str | None:
        said = self.device.control.named(*names)
        return f"it answered {said[0].name} ({said[0].body['cause'][0]})" if said else None

    def sent(self, name: str) -> list[Said]:
        if said := self.ours.control.named(name):
            return said
        raise CannotGoOn("skipped", f"we had no occasion to send {name}")

    def taken_s(self, request: Said) -> float:
        """When the device acknowledged its frame. Timed from there, neither the line nor our lag counts."""
        if (answered := request.command.answered) is None:
            self.require_until(request.moment.at_s + PROMPT_S)
            raise CannotGoOn("failed", f"it never acknowledged the frame with our {request.name}")
        return answered.at_s

    def replies(self, request: Said, *names: str) -> list[Said]:
        """Those of the device that follow the request, and speak of its channel or number."""
        since_s = min(request.moment.at_s, self.taken_s(request)) - CROSSING_S - self._lag_s
        return [
            each
            for each in self.device.control.named(*names)
            if each.moment.at_s >= since_s
            and all(each.body.get(key) == request.body.get(key) for key in ("channel", "sequenceNumber"))
        ]

    def require_understood(self, request: Said) -> None:
        """For a request that had no effect: saying so is declining properly."""
        since_s = request.moment.at_s - CROSSING_S - self._lag_s
        for said in self.device.control.named("functionNotSupported", "functionNotUnderstood"):
            if since_s <= said.moment.at_s and _returned_name(said) in (None, request.name):
                raise CannotGoOn("unsupported", f"it answered {said.name}")

    def answer(self, request: Said, within_s: float, *names: str) -> Said:
        if replies := self.replies(request, *names):
            if (took_s := replies[0].moment.at_s - self.taken_s(request)) > within_s:
                raise CannotGoOn("failed", f"it took {took_s:.1f} s to answer {request.name}")
            return replies[0]
        self.require_understood(request)
        self.require_until(self.taken_s(request) + within_s)
        raise CannotGoOn("failed", f"it received {request.name}, and had not answered {within_s:g} s later")

    @property
    def _lag_s(self) -> float:
        return (self.summary.max_lag_ms or 0.0) / 1000


def _returned_name(said: Said) -> str | None:
    if said.name == "functionNotUnderstood":
        name: str | None = (said.body[1] or [None])[0]
        return name
    returned = next(messages.decode(bytes(said.body.get("returnedFunction", b""))), None)
    return None if returned is None or returned.name == messages.UNKNOWN else returned.name
