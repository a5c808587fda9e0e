"""Places a SIP call."""

import math
import secrets

from sipmessage import URI, Request, Response

from channel.sip import messages, sdp
from channel.sip.agent import ALLOW, CHALLENGES, Agent, Surroundings
from channel.sip.dialog import Dialog, in_same_transaction
from channel.sip.digest import DEFAULT_USER
from channel.sip.messages import Place, host_and_port, parameter, shown, uris
from channel.sip.transactions import TIMEOUT_S

PASSWORD_VARIABLE = "EMU324_SIP_PASSWORD"
USER_VARIABLE = "EMU324_SIP_USER"
MAX_ANSWERERS = 8
"""A proxy may ring several at once. All but the first to answer are hung up on."""


class Caller(Agent):
    def __init__(self, surroundings: Surroundings, target: URI, place: Place, ring_s: float) -> None:
        """It gives up when the peer has rung for `ring_s`."""
        super().__init__(surroundings)
        own_place, credentials = surroundings.own_place(place), surroundings.credentials
        own_uri = URI("sip", target.host, (credentials and credentials.user) or DEFAULT_USER)
        local = f"<{own_uri}>;tag={self._tag}"
        self._attempt = Dialog(secrets.token_hex(12), local, f"<{target}>", target, own_place, place)
        self._ring_s = ring_s
        self._give_up_s = math.inf
        self._invite: Request | None = None
        self._is_proceeding = self._has_cancelled = False
        self._early_answer = b""
        self._acks: dict[str, tuple[bytes, Place]] = {}

    @property
    def idle(self) -> bool:
        """An INVITE that nothing has answered cannot be cancelled, and is not waited for."""
        return super().idle or (self._invite is not None and not self._is_proceeding)

    def call(self, now_s: float) -> None:
        self._now_s, self._is_proceeding = now_s, False
        attempt = self._attempt
        offer = self._around.describer.offer(attempt.own_place[0], [], None)
        self._invite = self._request(attempt, "INVITE", [self._contact(attempt.peer_place), ALLOW], offer)

    def tick(self, now_s: float) -> None:
        super().tick(now_s)
        if self._invite is not None and now_s >= self._give_up_s:
            self._end(f"the call was not picked up within {self._ring_s:g} s")
            self._cancel()

    def hang_up(self, now_s: float) -> None:
        super().hang_up(now_s)
        self._cancel()

    def _cancel(self) -> None:
        if self._invite is not None and self._is_proceeding and not self._has_cancelled:
            self._has_cancelled = True
            cancel = in_same_transaction(self._invite, "CANCEL", self._invite.headers["To"])
            self._clients.start(cancel, self._attempt.next_hop, self._now_s)

    def _time_out(self, request: Request) -> None:
        if request.method == "INVITE":
            self._invite = None
            self._end(f"nothing answered at {host_and_port(self._attempt.next_hop)} within {TIMEOUT_S:g} s")

    def _take_response(self, response: Response, request: Request, was_open: bool) -> None:
        if request.method != "INVITE":
            super()._take_response(response, request, was_open)
        elif response.code >= 300:
            ack = in_same_transaction(request, "ACK", response.headers["To"])
            self._around.send(bytes(ack), self._attempt.next_hop)
            if was_open:
                self._take_refusal(response)
        elif response.code >= 200:
            self._take_acceptance(response, request)
        elif was_open:
            self._take_progress(response)

    def _take_progress(self, response: Response) -> None:
        self._is_proceeding = True
        self._give_up_s = min(self._give_up_s, self._now_s + self._ring_s)
        self._early_answer = messages.sdp_of(response) or self._early_answer
        if self.has_ended:
            self._cancel()
        elif response.code > 100:
            self._around.tell(f"{response.code} {shown(response.phrase)}")

    def _take_refusal(self, response: Response) -> None:
        self._invite = None
        if not self.has_ended and self._can_meet(response):
            self.call(self._now_s)
            return
        words = f"the peer refused the call: {response.code} {shown(response.phrase)}"
        if response.code in CHALLENGES:
            words += f"; {'check' if self._prover else 'set'} {PASSWORD_VARIABLE} and {USER_VARIABLE}"
        elif response.code < 400 and (contacts := uris(response, "Contact")):
            words += f"; it says to call {shown(contacts[0])}"
        elif response.code in (488, 606):
            words += "; it may have no CLEARMODE"
        self._end(words)

    def _take_acceptance(self, response: Response, invite: Request) -> None:
        tag = parameter(response.headers["To"], "tag")
        if tag in self._acks:
            self._around.send(*self._acks[tag])
            return
        if len(self._acks) >= MAX_ANSWERERS:
            return
        dialog = self._attempt.answered_by(response)
        names = ("Authorization", "Proxy-Authorization")
        proofs = [(name, value) for name in names for value in invite.headers.getlist(name)]
        self._acks[tag] = bytes(dialog.request("ACK", proofs, sequence=invite.cseq.sequence)), dialog.next_hop
        self._around.send(*self._acks[tag])
        self._invite = None
        if self.is_up or self.has_ended:
            self._request(dialog, "BYE")
            return
        self.dialog = dialog
        body = messages.sdp_of(response) or self._early_answer
        self._streams, self.media = self._read_media(body, dialog.peer_place)
        if self.media is None:
            self._leave(f"the peer answered without CLEARMODE ({sdp.summarise(self._streams)})")
        else:
            self.is_up = True
