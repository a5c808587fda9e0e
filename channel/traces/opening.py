"""What a stream says in its first seconds, which shows whom it talks to, and by whose clock."""

from collections.abc import Iterable
from statistics import median_high, median_low

from channel.blocks import Arrival, Block
from channel.traces.probe import MAX_PROBED_OCTETS
from h223.control.messages import Message
from h223.control.srp import COMMAND, SRP_RESPONSE, WNSRP_COMMAND, Frame
from h223.monitor import Monitor
from h223.sdu import SduReceived

ENOUGH_SDUS = 60
"""By then set-up is over. Where it was not captured, later commands must do."""
LONGEST_SETUP_OCTETS = 160_000
TELLING_SDU_OCTETS = 12
SLACK_S = 0.05
"""A response may be dated this much before its command, for the blocks that hold them."""
LONE_PROOF_S = 1.0
"""A lone command may be a repeat of one that was missed, so it proves an offset only beyond this."""
SLOWEST_RESPONSE_S = 3.0


class Opening:
    def __init__(self, arrivals: Iterable[Arrival]) -> None:
        self.commands: dict[int, tuple[float, bytes]] = {}
        """By sequence number: when each was first heard, and what it holds."""
        self.responses: dict[int, float] = {}
        self.decision: object = None
        """The role that it gave its peer."""
        self.sdus: set[int] = set()
        """Their hashes."""
        self._now_s = 0.0
        monitor, sdus, left = Monitor(), 0, MAX_PROBED_OCTETS
        monitor.on_frame, monitor.on_message = self._take_frame, self._take_message
        for block in (each for each in arrivals if isinstance(each, Block)):
            self._now_s = block.time_s
            for event in monitor.receive(block.octets, block.time_s):
                if type(event) is SduReceived and event.crc_ok:
                    sdus += 1
                    self.sdus.update([hash(event.payload)] * (len(event.payload) >= TELLING_SDU_OCTETS))
            left = min(left, LONGEST_SETUP_OCTETS if monitor.level is not None else left) - len(block.octets)
            if (sdus >= ENOUGH_SDUS and not self.is_mid_call) or left < 0:
                break

    @property
    def is_mid_call(self) -> bool:
        """Set-up takes more than one command, so its start shows even where the first was missed."""
        return bool(self.sdus) and self.commands.keys().isdisjoint((0, 1))

    def response_times_s(self, other: "Opening") -> list[float]:
        """From each of our commands to the other's response."""
        return [
            other.responses[n] - sent_s for n, (sent_s, _) in self.commands.items() if n in other.responses
        ]

    def lateness_s(self, other: "Opening") -> float:
        """How far the other direction's clock is ahead of ours; 0 unless responses precede their commands."""
        there_s, back_s = self.response_times_s(other), other.response_times_s(self)
        for sign, early_s, late_s in ((1, back_s, there_s), (-1, there_s, back_s)):
            if early_s and (least_s := -median_high(early_s)) > (SLACK_S if early_s[1:] else LONE_PROOF_S):
                # As NTP does, take both ways to be equally long.
                return sign * max(least_s, (least_s + median_low(late_s or [0.0])) / 2)
        return 0.0

    def talks_to(self, other: "Opening", *, on_one_clock: bool = True) -> bool:
        """Whether each answers the other, as the two ends of a call do."""
        there_s, back_s = self.response_times_s(other), other.response_times_s(self)
        if not (there_s and back_s) or (self.decision is not None and self.decision == other.decision):
            return False
        ways_s = median_high(there_s), median_high(back_s)
        return (min(ways_s) if on_one_clock else sum(ways_s)) > -SLACK_S and sum(ways_s) < SLOWEST_RESPONSE_S

    def says_the_same(self, other: "Opening") -> bool | None:
        """None if they have no command's number in common."""
        both = self.commands.keys() & other.commands.keys()
        return all(self.commands[n][1] == other.commands[n][1] for n in both) if both else None

    def _take_frame(self, frame: Frame) -> None:
        if frame.type in (COMMAND, WNSRP_COMMAND):
            self.commands.setdefault(frame.sequence, (self._now_s, frame.segment))
        else:
            # Plain SRP's have no number, and none can precede the first command.
            self.responses.setdefault(0 if frame.type == SRP_RESPONSE else frame.sequence, self._now_s)

    def _take_message(self, message: Message) -> None:
        if message.readable and message.name == "masterSlaveDeterminationAck":
            self.decision = message.body["decision"][0]
