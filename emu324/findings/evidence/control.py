"""One end's SRP commands and H.245 messages."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from emu324.findings.evidence.moments import Moment, Tally
from h223.control.messages import Message
from h223.control.overheard import starts_anew
from h223.control.peer import PeerCapabilities
from h223.control.srp import COMMAND, SRP_RESPONSE, WINDOW, WNSRP_COMMAND, Frame

MAX_KEPT = 1000
"""Of each list. Feedback, which has no end, is only tallied."""
MAX_CAPABILITY_SETS = 16
STORM_REQUESTS, STORM_S = 5, 5.0
"""A key picture takes half a second of the line or more, so at this rate little else gets through."""
RESPONSE_DUE_S = 1.5
CROSSING_S = 0.1
"""The two directions are heard apart, so their order is sure only beyond this."""

_OPENERS = {"terminalCapabilitySet", "masterSlaveDetermination", "vendorIdentification"}
_FEEDBACK = ("miscellaneousCommand", "miscellaneousIndication", "jitterIndication", "userInput")


@dataclass(slots=True)
class Command:
    sequence: int
    segment: bytes
    first: Moment
    last_s: float
    sends: int = 1
    longest_pause_s: float = 0.0
    answered: Moment | None = None
    is_repeat: bool = False
    """Its response was heard first, so what we heard was not its first copy."""
    names: list[str] = field(default_factory=list)
    """Of the messages that it completed."""


@dataclass(frozen=True, slots=True)
class Said:
    moment: Moment
    name: str
    body: Any
    command: Command


class ControlLog:
    def __init__(self) -> None:
        self.commands: list[Command] = []
        self.latest: Command | None = None
        self.said: list[Said] = []
        self.is_whole = True
        """Every command from the first on was heard, and is in `said`."""
        self.unreadable = Tally()
        self.capabilities: list[PeerCapabilities] = []
        """As they stood after each set."""
        self.frame_types: set[int] = set()
        self.quickest_answer_s = math.inf
        self.fast_updates = Tally()
        self.storm = Tally()
        """Its `worst` is the most requests within `STORM_S`."""
        self.skew: Said | None = None
        """The latest indication: the first may speak only of the first key picture."""
        self._recent_updates: deque[Moment] = deque(maxlen=MAX_KEPT)
        self._open: dict[int, Command] = {}
        self._spare_answers: dict[int | None, Moment] = {}
        self._heard: set[int] = set()

    @property
    def has_holes(self) -> bool:
        """Whether a command was not heard, though later ones or the peer's answer show that it was sent."""
        heard = self._heard
        return (
            not self.is_whole
            or self.lacks_last
            or len(heard) <= max(heard, default=-1) - min(heard, default=0)
        )

    @property
    def lacks_last(self) -> bool:
        """Whether the peer acknowledged a command after the last that we heard."""
        if self.latest is None:
            return bool(self._spare_answers)
        return (self.latest.sequence + 1) % 256 in self._spare_answers or (
            None in self._spare_answers and self.latest.sends == 1
        )

    @property
    def heard_start(self) -> bool:
        """The numbers alone do not tell, as they wrap, and some senders count from 1."""
        openers = (command for command in self.commands[:WINDOW] if command.sequence <= 1)
        return any(
            not _OPENERS.isdisjoint(each.names) or (each.sequence == 0 and not each.names) for each in openers
        ) and (0 in self._heard or "terminalCapabilitySet" in self.commands[0].names)

    @property
    def last_command_s(self) -> float:
        return -math.inf if self.latest is None else self.latest.first.at_s

    def named(self, *names: str) -> list[Said]:
        return [said for said in self.said if said.name in names]

    def take_frame(self, frame: Frame, moment: Moment, peer: "ControlLog | None") -> None:
        self.frame_types.add(frame.type)
        if frame.type not in (COMMAND, WNSRP_COMMAND):
            if peer is not None:
                peer._take_answer(frame, moment)
            return
        if starts_anew(
            frame, self.latest.sequence if self.latest else None, WNSRP_COMMAND in self.frame_types
        ):
            self._open.clear()
        command = self._open.get(frame.sequence)
        if command is None or command.segment != frame.segment:
            self.latest = command = Command(frame.sequence, frame.segment, moment, moment.at_s)
            self._open[frame.sequence] = command
            self._open.pop((frame.sequence + 128) % 256, None)
            self._heard.add(frame.sequence)
            early = self._spare_answers.pop(frame.sequence, None) or self._spare_answers.pop(None, None)
            if early is not None and moment.at_s - early.at_s < CROSSING_S:
                command.answered = moment
            elif early is not None:
                command.is_repeat = moment.at_s - early.at_s < RESPONSE_DUE_S
            if len(self.commands) < MAX_KEPT:
                self.commands.append(command)
        else:
            command.sends += 1
            command.longest_pause_s = max(command.longest_pause_s, moment.at_s - command.last_s)
            command.last_s = moment.at_s

    def take_message(self, message: Message, moment: Moment) -> None:
        assert self.latest is not None
        name, body = message.name, message.body
        if len(self.latest.names) < MAX_KEPT:
            self.latest.names.append(name)
        if not message.readable:
            self.unreadable.add(moment)
            self.is_whole = False
        elif name == "h223SkewIndication":
            self.skew = Said(moment, name, body, self.latest)
        elif is_fast_update(message):
            self._take_fast_update(moment)
        elif name not in _FEEDBACK:
            if len(self.said) < MAX_KEPT or name == "endSessionCommand" != self.said[-1].name:
                self.said.append(Said(moment, name, body, self.latest))
            self.is_whole &= len(self.said) < MAX_KEPT
            if name == "terminalCapabilitySet" and len(self.capabilities) < MAX_CAPABILITY_SETS:
                self.capabilities.append((self.capabilities or [PeerCapabilities()])[-1].updated(body))

    def _take_answer(self, frame: Frame, moment: Moment) -> None:
        command = self.latest if frame.type == SRP_RESPONSE else self._open.get(frame.sequence)
        if command is None or (command.answered is not None and frame.type == SRP_RESPONSE):
            self._spare_answers[None if frame.type == SRP_RESPONSE else frame.sequence] = moment
        elif command.answered is None:
            command.answered = moment
            self.quickest_answer_s = min(self.quickest_answer_s, moment.at_s - command.first.at_s)

    def _take_fast_update(self, moment: Moment) -> None:
        self.fast_updates.add(moment)
        recent = self._recent_updates
        recent.append(moment)
        while recent[0].at_s <= moment.at_s - STORM_S:
            recent.popleft()
        if len(recent) >= STORM_REQUESTS:
            self.storm.add(recent[0], len(recent))


def is_fast_update(message: Message) -> bool:
    """For a whole picture. Reports of damaged macroblocks are the normal course of error tracking."""
    is_command = message.readable and message.name == "miscellaneousCommand"
    return is_command and message.body["type"][0] == "videoFastUpdatePicture"
