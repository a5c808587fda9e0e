"""The link under H.245: SRP, NSRP and WNSRP make delivery reliable, and CCSRL cuts messages to size.

At level 0 a peer may have no CCSRL, and only its first command tells. A command in the wrong form is
acknowledged and then misread, so there we let the peer speak first.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from h223.control.voting import Ballot
from h223.counts import SrpCounts
from h223.crc import syndrome, with_crc
from h223.headers import MAX_PAYLOAD_OCTETS
from h223.sdu import AL3, SduReceived
from h223.settings import SrpFlavour
from h223.table import WNSRP_ENTRY_NUMBER

COMMAND = 0xF9
SRP_RESPONSE = 0xFB
NSRP_RESPONSE = 0xF7
WNSRP_COMMAND = 0xF1
WNSRP_RESPONSE = 0xF3
_SHORTEST_FRAMES = {COMMAND: 3, WNSRP_COMMAND: 3, SRP_RESPONSE: 1, NSRP_RESPONSE: 2, WNSRP_RESPONSE: 2}

LAST_SEGMENT = 0xFF
MORE_SEGMENTS = 0x00
SEGMENT_OCTETS = MAX_PAYLOAD_OCTETS - 5
"""With type, sequence number, CCSRL octet and CRC, a frame then fills one MUX-PDU."""
MAX_MESSAGE_OCTETS = 16_384
"""A hundred times a handset's capability set, and less than the schema's Unread."""
MAX_QUEUED_MESSAGES = 256
LISTENING_S = 2.0
"""How long a level 0 peer is given to speak first. OpenCORE takes one second."""

WINDOW = 5
RECEIVE_WINDOW = 16
"""Wider than any sender's that we know of."""
PLAIN_RESPONSES_TO_GIVE_UP = 3
"""After these, a peer that has shown no WNSRP is taken not to have it."""

RETRY_S = 0.1
"""The line is idle during set-up and frames are short afterwards, so repeating early costs little."""
QUICK_RETRIES = 50
SLOW_RETRY_S = 1.0


@dataclass(frozen=True, slots=True)
class Frame:
    type: int
    sequence: int
    segment: bytes
    """The CCSRL octet, if the sender uses one, and the data."""


def is_frame(octets: bytes) -> bool:
    """Whether they have a frame's type, length and CRC."""
    content = octets[: -AL3.crc_octets]
    return (
        bool(content)
        and len(content) >= _SHORTEST_FRAMES.get(content[0], len(octets))
        and not syndrome(AL3, octets)
    )


def segments(octets: bytes) -> Iterator[bytes]:
    """As CCSRL cuts them, each behind its mark."""
    for start in range(0, len(octets), SEGMENT_OCTETS):
        mark = LAST_SEGMENT if start + SEGMENT_OCTETS >= len(octets) else MORE_SEGMENTS
        yield bytes([mark]) + octets[start : start + SEGMENT_OCTETS]


class SrpReceiver:
    """Reads frames, and puts commands back in order and together."""

    def __init__(self, counts: SrpCounts) -> None:
        self.ccsrl: bool | None = True
        """Whether the sender uses it. Set to None, as at level 0, it is read from the commands."""
        self._ccsrl_may_change = False
        self._counts = counts
        self._ballot = Ballot()
        self._expected: int | None = None
        self._early: dict[int, bytes] = {}
        self._partial = b""

    def read(self, sdu: SduReceived) -> Frame | None:
        octets: bytes | None = sdu.pdu
        if not sdu.crc_ok:
            self._counts.crc_failed += 1
            octets = None if sdu.gaps else self._mend(sdu)
        if octets is None or not is_frame(octets):
            return None
        content = octets[: -AL3.crc_octets]
        frame = Frame(content[0], int.from_bytes(content[1:2]), content[2:])
        self._counts.responses_received += frame.type not in (COMMAND, WNSRP_COMMAND)
        return frame

    def _mend(self, sdu: SduReceived) -> bytes | None:
        """A whole frame may stand behind debris that was never closed."""
        if whole := next(filter(is_frame, (sdu.pdu[seam:] for seam in sdu.seams)), None):
            return whole
        voted = self._ballot.add(sdu.pdu)
        self._counts.recovered_by_vote += voted is not None
        return voted

    def take_command(self, frame: Frame) -> list[bytes]:
        """The control SDUs that it completes."""
        if self._expected is None:
            self._expected = 0 if frame.sequence < RECEIVE_WINDOW else frame.sequence
        ahead = (frame.sequence - self._expected) % 256
        if ahead >= 256 - RECEIVE_WINDOW or frame.sequence in self._early:
            self._counts.duplicates += 1
            return []
        self._counts.commands_received += 1
        self._early[frame.sequence] = frame.segment
        # A sender cannot get past its window with a command unanswered, so a hole there is a capture's.
        window = RECEIVE_WINDOW if frame.type == WNSRP_COMMAND else 1
        holes_to_skip = max(0, ahead - window + 1)
        segments = []
        while holes_to_skip > 0 or self._expected in self._early:
            segments.append(self._early.pop(self._expected, b""))
            self._expected = (self._expected + 1) % 256
            holes_to_skip -= 1
        return [sdu for segment in segments if (sdu := self._join(segment))]

    def _join(self, segment: bytes) -> bytes:
        """An empty segment stands for one that was never seen."""
        # No H.245 message starts as a last segment does, and only a non-standard request as the others do.
        self._ccsrl_may_change |= self.ccsrl is None
        if self._ccsrl_may_change and segment and segment[0] != MORE_SEGMENTS:
            self.ccsrl = segment[0] == LAST_SEGMENT
            if not self.ccsrl:
                self._partial = b""
        if self.ccsrl is False:
            return segment[:MAX_MESSAGE_OCTETS]
        joined = (self._partial + segment[1:])[:MAX_MESSAGE_OCTETS] if segment else b""
        last = segment[:1] != bytes([MORE_SEGMENTS])
        self._partial = b"" if last else joined
        return joined if last else b""


@dataclass(slots=True)
class _Command:
    sequence: int
    segment: bytes
    sends: int = 0
    first_s: float = 0.0
    last_s: float = 0.0
    answered: bool = False

    def is_due(self, now_s: float) -> bool:
        wait_s = RETRY_S if self.sends <= QUICK_RETRIES else SLOW_RETRY_S
        # The margin keeps a timer that is a whole number of blocks from slipping one through rounding.
        return not self.answered and (self.sends == 0 or now_s - self.last_s > wait_s - 1e-6)


class SrpLink:
    """Both directions of one terminal's link. It never gives up: the session decides when to."""

    def __init__(self, flavour: SrpFlavour, counts: SrpCounts, send: Callable[[int, bytes], None]) -> None:
        """`send` takes a table entry's number and a frame."""
        self.peer_offers_nsrp = True
        self.round_trip_s = math.inf
        """The quickest that a command has been answered."""
        self._flavour = flavour
        self._counts = counts
        self._send = send
        self._receiver = SrpReceiver(counts)
        self._messages: deque[bytes] = deque()
        self._segments: deque[bytes] = deque()
        self._outstanding: deque[_Command] = deque()
        self._next_sequence = 0
        self._quiet_until_s = 0.0
        self._peer_frame_types: set[int] = set()
        self._plain_responses = 0
        self._ccsrl: bool | None = True
        self._listening_until_s = 0.0
        self._sent_on_a_guess: list[bytes] = []

    @property
    def listening(self) -> bool:
        """Whether it is waiting to hear if the peer uses CCSRL."""
        return self._ccsrl is None

    def listen_first(self, now_s: float) -> None:
        self._ccsrl = self._receiver.ccsrl = None
        self._listening_until_s = now_s + LISTENING_S

    def speak(self, ccsrl: bool) -> None:
        """Ends the wait. What has gone in the other form is said again."""
        if ccsrl != self._ccsrl:
            self._ccsrl = ccsrl
            self._segments.clear()
            self._messages.extendleft(reversed(self._sent_on_a_guess))
            self._sent_on_a_guess.clear()

    @property
    def idle(self) -> bool:
        return not (self._messages or self._segments or self._outstanding)

    def queue(self, message: bytes, ends_frame: bool = False) -> bool:
        """`ends_frame` is for a message with bad syntax, which would take those behind it along."""
        if len(self._messages) >= MAX_QUEUED_MESSAGES:
            return False
        self._messages += [message, b""] if ends_frame else [message]
        return True

    def tick(self, now_s: float) -> None:
        if self.listening:
            if now_s < self._listening_until_s:
                return
            self.speak(ccsrl=False)
        window = WINDOW if self._windowed else 1
        while len(self._outstanding) < window and now_s >= self._quiet_until_s:
            if not self._segments and not self._cut_segments():
                break
            self._outstanding.append(_Command(self._next_sequence, self._segments.popleft()))
            self._next_sequence = (self._next_sequence + 1) % 256
        for command in self._outstanding:
            if command.is_due(now_s):
                self._transmit(command, now_s)

    def receive(self, sdu: SduReceived, now_s: float, deliver: Callable[[bytes], None]) -> None:
        frame = self._receiver.read(sdu)
        if frame is None or (frame.type in (WNSRP_COMMAND, WNSRP_RESPONSE) and self._flavour != "wnsrp"):
            return
        self._peer_frame_types.add(frame.type)
        if frame.type not in (COMMAND, WNSRP_COMMAND):
            self._take_response(frame, now_s)
            return
        # Delivery comes first, as the peer's capabilities say how to answer.
        was_unknown = self._receiver.ccsrl is None
        control_sdus = self._receiver.take_command(frame)
        if was_unknown and self._receiver.ccsrl is not None:
            self.speak(self._receiver.ccsrl)
        for control_sdu in control_sdus:
            deliver(control_sdu)
        self._send(0, with_crc(AL3, self._response(frame)))

    @property
    def _windowed(self) -> bool:
        return not self._peer_frame_types.isdisjoint((WNSRP_COMMAND, WNSRP_RESPONSE))

    def _cut_segments(self) -> bool:
        """Messages that wait together travel together, which saves a round trip for each."""
        if not self._messages:
            return False
        bundle = self._messages.popleft()
        while self._messages and len(bundle) + len(self._messages[0]) <= SEGMENT_OCTETS:
            if not (following := self._messages.popleft()):
                break
            bundle += following
        if not bundle:
            return self._cut_segments()
        if self._receiver.ccsrl is None and len(self._sent_on_a_guess) < MAX_QUEUED_MESSAGES:
            self._sent_on_a_guess.append(bundle)
        self._segments += segments(bundle) if self._ccsrl else [bundle]
        return True

    def _transmit(self, command: _Command, now_s: float) -> None:
        if command.sends:
            self._counts.commands_resent += 1
        else:
            self._counts.commands_sent += 1
            command.first_s = now_s
        command.sends += 1
        command.last_s = now_s
        forms = [(0, WNSRP_COMMAND if self._windowed else COMMAND)]
        if (
            self._flavour == "wnsrp"
            and not self._windowed
            and self._plain_responses < PLAIN_RESPONSES_TO_GIVE_UP
        ):
            forms.insert(0, (WNSRP_ENTRY_NUMBER, WNSRP_COMMAND))
        for entry, frame_type in forms:
            self._send(entry, with_crc(AL3, bytes([frame_type, command.sequence]) + command.segment))

    def _response(self, command: Frame) -> bytes:
        if command.type == WNSRP_COMMAND:
            return bytes([WNSRP_RESPONSE, command.sequence])
        if self._flavour != "srp" and (self.peer_offers_nsrp or NSRP_RESPONSE in self._peer_frame_types):
            return bytes([NSRP_RESPONSE, command.sequence])
        return bytes([SRP_RESPONSE])

    def _take_response(self, frame: Frame, now_s: float) -> None:
        self._plain_responses += frame.type != WNSRP_RESPONSE
        if frame.type != SRP_RESPONSE:
            # A peer that has read our capabilities numbers its responses from then on.
            self._quiet_until_s = 0.0
        for command in self._outstanding:
            if frame.type == SRP_RESPONSE:
                # This response has no number. Let those to our repeats arrive, or one would pass for the
                # answer to the next command.
                if command.sends > 1:
                    self._quiet_until_s = command.last_s + (now_s - command.first_s) + RETRY_S
            elif command.sequence != frame.sequence or command.answered:
                continue
            command.answered = True
            self.round_trip_s = min(self.round_trip_s, now_s - command.first_s)
        while self._outstanding and self._outstanding[0].answered:
            self._outstanding.popleft()
