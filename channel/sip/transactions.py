"""Makes SIP reliable, with RFC 3261's timers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from sipmessage import Request, Response

from channel.sip.dialog import in_same_transaction
from channel.sip.messages import parameter, tag
from channel.sip.places import Hop
from channel.sip.timers import Timer, Timers

T1_S = 0.5
T2_S = 4.0
TIMEOUT_S = 64 * T1_S
MAX_REMEMBERED_OCTETS = 8 << 20
"""Of our answers: what 300 calls a second need. Beyond this the oldest are forgotten."""

Send = Callable[[Request | Response, Hop], None]


class Repeater:
    """Does something after T1, and then at intervals that double, until it is cancelled."""

    def __init__(self, timers: Timers, action: Callable[[], None], longest_s: float = T2_S) -> None:
        self.interval_s = T1_S
        self._timers, self._action, self._longest_s = timers, action, longest_s
        self._timer = timers.after(T1_S, self._repeat)

    def cancel(self) -> None:
        self._timer.cancel()

    def _repeat(self) -> None:
        self.interval_s = min(2 * self.interval_s, self._longest_s)
        self._timer = self._timers.after(self.interval_s, self._repeat)
        self._action()


@dataclass(slots=True)
class _Asked:
    request: Request
    hop: Hop
    on_response: Callable[[Response], None]
    on_failure: Callable[[str | None], None]
    repeats: Repeater | Timer = field(default_factory=Timer)
    deadline: Timer = field(default_factory=Timer)
    is_open: bool = True
    was_resent: bool = False
    was_cancelled: bool = False


class ClientTransactions:
    """Repeats each of our requests until it is answered."""

    def __init__(self, send: Send, timers: Timers) -> None:
        self._send, self._timers = send, timers
        self._asked: dict[tuple[str, str], _Asked] = {}

    def __len__(self) -> int:
        return len(self._asked)

    def start(
        self,
        request: Request,
        hop: Hop,
        on_response: Callable[[Response], None] = lambda response: None,
        on_failure: Callable[[str | None], None] = lambda error: None,
    ) -> None:
        """`on_response` hears progress, the final answer, and every 2xx to an INVITE.

        `on_failure` is given the transport's error, or None after a silence.
        """
        asked = self._asked[_key(request)] = _Asked(request, hop, on_response, on_failure)
        if not hop.is_tcp:
            longest_s = math.inf if request.method == "INVITE" else T2_S
            asked.repeats = Repeater(self._timers, partial(self._send, request, hop), longest_s)
        self._limit(asked)
        self._send(request, hop)

    def cancel(self, invite: Request) -> None:
        asked = self._asked[_key(invite)]
        asked.was_cancelled = True
        self._limit(asked)
        self.start(in_same_transaction(invite, "CANCEL", invite.headers["To"]), asked.hop)

    def take(self, response: Response) -> None:
        asked = self._asked.get(_key(response))
        if asked is None:
            return
        was_open, is_invite = asked.is_open, asked.request.method == "INVITE"
        if was_open and response.code >= 200:
            asked.is_open = False
            asked.repeats.cancel()
            # An INVITE is kept, as its final answer comes again if our ACK is lost.
            (self._limit if is_invite else self._forget)(asked)
        elif was_open and is_invite:
            asked.repeats.cancel()
            if not asked.was_cancelled:
                asked.deadline.cancel()
        elif was_open and isinstance(asked.repeats, Repeater):
            asked.repeats.interval_s = T2_S
        if is_invite and response.code >= 300:
            self._send(in_same_transaction(asked.request, "ACK", response.headers["To"]), asked.hop)
        if was_open or 200 <= response.code < 300:
            asked.on_response(response)

    def lose(self, hop: Hop, error: str, can_reconnect: bool) -> None:
        """The peer may have closed an idle connection just as we wrote, so each request gets one more."""
        for asked in [each for each in self._asked.values() if each.is_open and each.hop == hop]:
            if can_reconnect and not asked.was_resent:
                asked.was_resent = True
                self._send(asked.request, hop)
            else:
                self._forget(asked, error)

    def _limit(self, asked: _Asked) -> None:
        asked.deadline.cancel()
        asked.deadline = self._timers.after(TIMEOUT_S, partial(self._forget, asked))

    def _forget(self, asked: _Asked, error: str | None = None) -> None:
        del self._asked[_key(asked.request)]
        asked.repeats.cancel()
        asked.deadline.cancel()
        if asked.is_open:
            asked.on_failure(error)


_Identity = tuple[str, str, int, str, str]


@dataclass(slots=True)
class _Answered:
    response: Response
    octets: int
    deadline: Timer = field(default_factory=Timer)


class ServerTransactions:
    """Remembers our answers, for requests that come again, and repeats an INVITE's refusal until its ACK."""

    def __init__(self, timers: Timers) -> None:
        self._timers = timers
        self._answered: dict[_Identity, _Answered] = {}
        self._refusals: dict[tuple[object, ...], Repeater] = {}
        self._octets = 0

    def __len__(self) -> int:
        return len(self._answered)

    def last_answer(self, request: Request, method: str) -> Response | None:
        """To that request, or with the `method` INVITE to the one that it cancels."""
        answered = self._answered.get(_identity(request, method))
        return answered.response if answered else None

    def note(self, request: Request, response: Response, repeat: Callable[[], None] | None) -> None:
        """`repeat` sends it again; None over TCP."""
        identity = _identity(request, request.method)
        self._forget(identity)
        answered = self._answered[identity] = _Answered(response, len(bytes(response)))
        self._octets += answered.octets
        if response.code >= 200:
            answered.deadline = self._timers.after(TIMEOUT_S, partial(self._forget, identity))
        if response.code >= 300 and request.method == "INVITE" and repeat is not None:
            self.take_ack(request)
            self._refusals[identity[:-1]] = Repeater(self._timers, repeat)
        while self._octets > MAX_REMEMBERED_OCTETS:
            self._forget(next(iter(self._answered)))

    def take_ack(self, ack: Request) -> None:
        """Some callers give it a branch of its own, so the branch is left out."""
        self._stop_repeating(_identity(ack, "INVITE"))

    def _stop_repeating(self, identity: _Identity) -> None:
        if repeater := self._refusals.pop(identity[:-1], None):
            repeater.cancel()

    def _forget(self, identity: _Identity) -> None:
        if answered := self._answered.pop(identity, None):
            self._octets -= answered.octets
            answered.deadline.cancel()
            self._stop_repeating(identity)


def _key(message: Request | Response) -> tuple[str, str]:
    return parameter(message.headers["Via"], "branch"), message.cseq.method


def _identity(request: Request, method: str) -> _Identity:
    return request.call_id, tag(request, "From"), request.cseq.sequence, method, _key(request)[0]
