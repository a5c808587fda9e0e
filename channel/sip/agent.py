"""What a caller and a callee share: requests within a call, requests outside any, and hanging up."""

import math
import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sipmessage import Request, Response

from channel.sip import messages, sdp
from channel.sip.dialog import Dialog
from channel.sip.digest import Credentials, Prover
from channel.sip.messages import SDP, Header, Place, host_and_port, parameter
from channel.sip.sdp import Describer, RemoteMedia, Stream
from channel.sip.transactions import TIMEOUT_S, ClientTransactions, Send, ServerTransactions

METHODS = ("INVITE", "ACK", "BYE", "CANCEL", "OPTIONS", "UPDATE")
ALLOW: Header = "Allow", ", ".join(METHODS)
CHALLENGES = (401, 407)
MAX_CHALLENGES = 4
"""For one request: a proxy's and the callee's, and a stale nonce from each."""


@dataclass(frozen=True, slots=True)
class Surroundings:
    send: Send
    own_place: Callable[[Place], Place]
    """Our SIP address, as a peer at that place reaches it."""
    describer: Describer
    credentials: Credentials | None = None
    tell: Callable[[str], None] = lambda progress: None


class Agent:
    def __init__(self, surroundings: Surroundings) -> None:
        self.media: RemoteMedia | None = None
        self.is_up = False
        """Both ends have agreed to the call; it stays true when the call has ended."""
        self.has_ended = False
        self.peer_hung_up = False
        self.failure: str | None = None
        self.dialog: Dialog | None = None
        self._around = surroundings
        self._clients = ClientTransactions(surroundings.send)
        self._servers = ServerTransactions(surroundings.send)
        self._prover = Prover(surroundings.credentials) if surroundings.credentials else None
        self._challenges = 0
        self._tag = secrets.token_hex(6)
        self._streams: list[Stream] = []
        self._now_s = 0.0
        self._leaving: Dialog | None = None
        # The INVITE whose 200 awaits its ACK, and whether that is to bring the answer to an offer of ours.
        self._unacknowledged: tuple[int, bool] | None = None
        self._ack_deadline_s = math.inf

    @property
    def idle(self) -> bool:
        """Whether all our requests have been answered."""
        return self._clients.idle

    def receive(self, datagram: bytes, source: Place, now_s: float) -> None:
        self._now_s = now_s
        message = messages.parse(datagram)
        if isinstance(message, Response):
            if matched := self._clients.match(message, now_s):
                self._take_response(message, *matched)
        elif message is not None and message.method == "ACK":
            self._take_ack(message, source)
        elif message is not None and not self._servers.absorbs(message):
            self._take_request(message, source)

    def tick(self, now_s: float) -> None:
        self._now_s = now_s
        self._servers.tick(now_s)
        for request in self._clients.tick(now_s):
            self._time_out(request)
        if now_s >= self._ack_deadline_s:
            self._leave(f"the peer sent no ACK within {TIMEOUT_S:g} s")

    def hang_up(self, now_s: float) -> None:
        self._now_s = now_s
        self._leave(None)
        self.has_ended = True

    def _take_invite(self, invite: Request, source: Place) -> None:
        """One that would start a call."""
        self._answer(invite, source, 486)

    def _take_cancel(self, cancel: Request, source: Place) -> None:
        self._answer(cancel, source, 200 if self._servers.has_invite(cancel) else 481)

    def _time_out(self, request: Request) -> None:
        """A BYE that nobody answers changes nothing."""

    def _end(self, failure: str | None) -> None:
        self.dialog, self._unacknowledged, self._ack_deadline_s = None, None, math.inf
        if not self.has_ended:
            self.has_ended, self.failure = True, failure

    def _leave(self, failure: str | None) -> None:
        if self.dialog is not None:
            self._leaving, self._challenges = self.dialog, 0
            if self._prover is not None:
                self._prover.forget()
            self._request(self.dialog, "BYE")
            self._end(failure)

    def _request(
        self, dialog: Dialog, method: str, headers: Iterable[Header] = (), body: bytes = b""
    ) -> Request:
        proofs = self._prover.headers(method, str(dialog.target), body) if self._prover else []
        request = dialog.request(method, [*headers, *proofs], body)
        self._clients.start(request, dialog.next_hop, self._now_s)
        return request

    def _can_meet(self, challenge: Response) -> bool:
        self._challenges += 1
        if challenge.code not in CHALLENGES or self._prover is None or self._challenges > MAX_CHALLENGES:
            return False
        return self._prover.take_challenge(challenge)

    def _take_response(self, response: Response, request: Request, was_open: bool) -> None:
        is_refused_bye = request.method == "BYE" and was_open and response.code in CHALLENGES
        if is_refused_bye and self._leaving is not None and self._can_meet(response):
            self._request(self._leaving, "BYE")

    def _answer(
        self, request: Request, source: Place, code: int, headers: Iterable[Header] = (), body: bytes = b""
    ) -> None:
        response = messages.response_to(request, source, code, self._tag, headers, body)
        self._servers.answer(request, source, response, self._now_s)

    def _contact(self, peer: Place) -> Header:
        return "Contact", f"<sip:emu324@{host_and_port(self._around.own_place(peer))}>"

    def _take_request(self, request: Request, source: Place) -> None:
        if request.method not in METHODS:
            self._answer(request, source, 405, [ALLOW])
        elif request.method == "CANCEL":
            self._take_cancel(request, source)
        elif required := ", ".join(filter(None, request.headers.getlist("Require"))):
            self._answer(request, source, 420, [("Unsupported", required)])
        elif self.dialog is not None and self.dialog.owns(request):
            self._take_in_call(self.dialog, request, source)
        elif request.method == "BYE" and self._leaving is not None and self._leaving.owns(request):
            self._answer(request, source, 200)
        elif parameter(request.headers["To"], "tag") or request.method in ("BYE", "UPDATE"):
            self._answer(request, source, 481)
        elif request.method == "OPTIONS":
            self._answer(request, source, 200, [ALLOW, ("Accept", SDP)])
        else:
            self._take_invite(request, source)

    def _take_in_call(self, dialog: Dialog, request: Request, source: Place) -> None:
        if request.cseq.sequence < dialog.remote_sequence:
            self._answer(request, source, 500)
            return
        dialog.remote_sequence = request.cseq.sequence
        if request.method == "BYE":
            self._answer(request, source, 200)
            self.peer_hung_up = self.is_up
            self._end(None)
        elif request.method == "OPTIONS":
            self._answer(request, source, 200, [ALLOW, ("Accept", SDP)])
        elif not self._refuses_offer(request, source):
            dialog.refresh_target(request)
            self._accept(request, source)

    def _read_media(self, body: bytes | None, source: Place) -> tuple[list[Stream], RemoteMedia | None]:
        streams = sdp.read_streams(body or b"")
        return streams, sdp.find_clearmode(streams, self._around.describer.clock_hz, source)

    def _refuses_offer(self, request: Request, source: Place) -> bool:
        """If so, the request has had its answer, and any call goes on as it was."""
        body = messages.sdp_of(request)
        streams, media = self._read_media(body, source)
        if body is None:
            self._answer(request, source, 415, [("Accept", SDP)])
        elif body and media is None:
            self._answer(request, source, 488, [("Warning", '305 emu324 "Only CLEARMODE is supported"')])
            self._around.tell(f"Refused an offer without CLEARMODE ({sdp.summarise(streams)}) with 488")
        return body is None or (bool(body) and media is None)

    def _accept(self, request: Request, source: Place) -> None:
        """With our answer to its offer. An INVITE without one gets our offer, and its ACK answers."""
        host, describer = self._around.own_place(source)[0], self._around.describer
        streams, media = self._read_media(messages.sdp_of(request), source)
        if media is not None:
            self._streams, self.media = streams, media
            body = describer.answer(host, streams, media)
        else:
            body = describer.offer(host, self._streams, self.media) if request.method == "INVITE" else b""
        self._answer(request, source, 200, [self._contact(source), ALLOW], body)
        if request.method == "INVITE":
            self._unacknowledged = request.cseq.sequence, media is None
            self._ack_deadline_s = self._now_s + TIMEOUT_S

    def _take_ack(self, ack: Request, source: Place) -> None:
        self._servers.take_ack(ack)
        if self.dialog is None or not self.dialog.owns(ack) or self._unacknowledged is None:
            return
        sequence, brings_answer = self._unacknowledged
        if ack.cseq.sequence != sequence:
            return
        self._unacknowledged, self._ack_deadline_s = None, math.inf
        streams, media = self._read_media(messages.sdp_of(ack), source)
        if brings_answer and media is not None:
            self._streams, self.media = streams, media
        # In mid-call an ACK that forgets its answer leaves things as they were.
        elif brings_answer and (streams or not self.is_up):
            self._leave(f"the peer answered without CLEARMODE ({sdp.summarise(streams)})")
            return
        self.is_up = True
