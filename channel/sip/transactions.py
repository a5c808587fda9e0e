"""Makes SIP reliable over UDP, with RFC 3261's timers."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sipmessage import Request, Response

from channel.sip.messages import Place, answer_place, parameter

T1_S = 0.5
T2_S = 4.0
TIMEOUT_S = 64 * T1_S
MAX_REMEMBERED = 256
"""Requests of each side. Beyond this the oldest is forgotten."""

Send = Callable[[bytes, Place], None]


@dataclass(slots=True)
class _Repeated:
    octets: bytes
    place: Place
    deadline_s: float
    due_s: float = math.inf
    interval_s: float = T1_S
    longest_interval_s: float = T2_S

    def repeat(self, send: Send, now_s: float) -> None:
        if now_s >= self.due_s:
            send(self.octets, self.place)
            self.interval_s = min(2 * self.interval_s, self.longest_interval_s)
            self.due_s = now_s + self.interval_s


class ClientTransactions:
    """Repeats each of our requests until it is answered."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self._requests: dict[tuple[str, str], tuple[Request, _Repeated]] = {}
        self._unanswered: set[tuple[str, str]] = set()

    @property
    def idle(self) -> bool:
        return not self._unanswered

    def start(self, request: Request, place: Place, now_s: float) -> None:
        repeated = _Repeated(bytes(request), place, now_s + TIMEOUT_S, now_s + T1_S)
        if request.method == "INVITE":
            repeated.longest_interval_s = math.inf
        if len(self._requests) >= MAX_REMEMBERED:
            self._forget(next(iter(self._requests)))
        self._requests[_key(request)] = request, repeated
        self._unanswered.add(_key(request))
        self._send(repeated.octets, place)

    def match(self, response: Response, now_s: float) -> tuple[Request, bool] | None:
        """The request that it answers, and whether that still had no final answer."""
        key = _key(response)
        if key not in self._requests:
            return None
        request, repeated = self._requests[key]
        was_open = key in self._unanswered
        if was_open and response.code >= 200:
            self._unanswered.remove(key)
            # It is kept, as an INVITE's final answer comes again if our ACK is lost.
            repeated.due_s, repeated.deadline_s = math.inf, now_s + TIMEOUT_S
        elif was_open and request.method == "INVITE":
            repeated.due_s = repeated.deadline_s = math.inf
        elif was_open:
            repeated.interval_s = T2_S
        return request, was_open

    def tick(self, now_s: float) -> list[Request]:
        """Returns those that have now gone unanswered for too long."""
        timed_out = []
        for key, (request, repeated) in list(self._requests.items()):
            if now_s < repeated.deadline_s:
                repeated.repeat(self._send, now_s)
                continue
            if key in self._unanswered:
                timed_out.append(request)
            self._forget(key)
        return timed_out

    def _forget(self, key: tuple[str, str]) -> None:
        del self._requests[key]
        self._unanswered.discard(key)


class ServerTransactions:
    """Answers a repeated request as before, and repeats an INVITE's final answer until its ACK."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self._answers: dict[tuple[str, str, int, str, str], _Repeated] = {}

    def absorbs(self, request: Request) -> bool:
        """Whether it is a repeat, which has now had its answer again."""
        answer = self._answers.get(_identity(request, request.method))
        if answer is not None:
            self._send(answer.octets, answer.place)
        return answer is not None

    def has_invite(self, cancel: Request) -> bool:
        return _identity(cancel, "INVITE") in self._answers

    def answer(self, request: Request, source: Place, response: Response, now_s: float) -> None:
        answer = _Repeated(bytes(response), answer_place(request, source), now_s + TIMEOUT_S)
        if response.code < 200:
            answer.deadline_s = math.inf
        elif request.method == "INVITE":
            answer.due_s = now_s + T1_S
        if len(self._answers) >= MAX_REMEMBERED:
            del self._answers[next(iter(self._answers))]
        self._answers[_identity(request, request.method)] = answer
        self._send(answer.octets, answer.place)

    def take_ack(self, ack: Request) -> None:
        """That of a 2xx has a branch of its own, so the branch is left out."""
        acknowledged = _identity(ack, "INVITE")[:-1]
        for identity, answer in self._answers.items():
            if identity[:-1] == acknowledged:
                answer.due_s = math.inf

    def tick(self, now_s: float) -> None:
        self._answers = {key: answer for key, answer in self._answers.items() if now_s < answer.deadline_s}
        for answer in self._answers.values():
            answer.repeat(self._send, now_s)


def is_cancelled_by(invite: Request, cancel: Request) -> bool:
    return _identity(invite, "INVITE") == _identity(cancel, "INVITE")


def _key(message: Request | Response) -> tuple[str, str]:
    return parameter(message.headers["Via"], "branch"), message.cseq.method


def _identity(request: Request, method: str) -> tuple[str, str, int, str, str]:
    tag = parameter(request.headers["From"], "tag")
    return request.call_id, tag, request.cseq.sequence, method, _key(request)[0]
