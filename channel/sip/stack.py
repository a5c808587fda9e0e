"""What every call and registration at one address shares: the way out, the timers and the transactions."""

import hashlib
import secrets
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from urllib.parse import quote

from sipmessage import URI, Request, Response

from channel.sip import messages
from channel.sip.dialog import Dialog
from channel.sip.digest import DEFAULT_USER, PASSWORD_VARIABLE, USER_VARIABLE, Credentials, Prover
from channel.sip.messages import Header, shown
from channel.sip.places import Hop, Place, host_and_port, read_uri
from channel.sip.timers import Timers
from channel.sip.transactions import TIMEOUT_S, ClientTransactions, Send, ServerTransactions

CHALLENGES = (401, 407)
MAX_CHALLENGES = 4
"""For one request: a proxy's and the callee's, and a stale nonce from each."""


@dataclass(frozen=True, slots=True)
class Surroundings:
    send: Send
    own_place: Callable[[Place], Place]
    """Our SIP address, as a peer at that place reaches it."""
    credentials: Credentials | None = None
    """Those that we give."""
    tell: Callable[[str], None] = lambda progress: None
    is_connected: Callable[[Hop], bool] = lambda hop: True


@dataclass(frozen=True, slots=True)
class Destination:
    uri: URI
    first_hop: Hop
    is_through_proxy: bool = False


class Stack:
    def __init__(self, around: Surroundings) -> None:
        self.around = around
        self.timers = Timers()
        self.clients = ClientTransactions(around.send, self.timers)
        self.servers = ServerTransactions(self.timers)
        self.refusals = Counter[int]()
        """Of calls to us, by status."""
        self._secret = secrets.token_bytes(16)

    def own_tag(self, message: Request | Response, *, is_sent: bool) -> str:
        """Our tag in the message's dialog. A callee's follows from the INVITE, so a CANCEL finds it too."""
        if isinstance(message, Request) == is_sent:
            return messages.tag(message, "From")
        sequence = messages.number(message.headers.get("CSeq"))
        opening = repr((message.headers.get("Call-ID"), messages.tag(message, "From"), sequence)).encode()
        return messages.tag(message, "To") or hashlib.blake2s(opening, key=self._secret).hexdigest()[:16]

    def contact(self, peer: Hop, user: str = DEFAULT_USER) -> str:
        place = host_and_port(self.around.own_place(peer.place))
        return f"<sip:{quote(user, safe='+*')}@{place}{';transport=tcp' * peer.is_tcp}>"

    def attempt(self, to: Destination, local: str, remote: str) -> Dialog:
        hop = to.first_hop
        proxy = f"sip:{host_and_port(hop.place)}{';transport=tcp' * hop.is_tcp};lr"
        routes = [route] if to.is_through_proxy and (route := read_uri(proxy)) else []
        local += f";tag={secrets.token_hex(8)}"
        own_place = self.around.own_place(hop.place)
        return Dialog(secrets.token_hex(12), local, remote, to.uri, own_place, hop, routes)

    def refusal(self, response: Response) -> str:
        """Its status, and what to do about a challenge."""
        hint = f"; {'check' if self.around.credentials else 'set'} {PASSWORD_VARIABLE} and {USER_VARIABLE}"
        return messages.status(response) + hint * (response.code in CHALLENGES)


@dataclass(frozen=True, slots=True)
class IncomingRequest:
    """A request to us."""

    stack: Stack
    request: Request
    source: Hop

    @property
    def opens_call(self) -> bool:
        return self.request.method == "INVITE" and not messages.tag(self.request, "To")

    def answer(self, code: int, headers: Iterable[Header] = (), sdp: bytes = b"") -> Response:
        response = self.response(code, headers, sdp)
        self.stack.servers.note(
            self.request, response, None if self.source.is_tcp else partial(self.send, response)
        )
        self.send(response)
        return response

    def refuse(self, code: int, why: str, headers: Iterable[Header] = ()) -> None:
        self.answer(code, headers)
        self.report(code, why)

    def report(self, code: int, why: str) -> None:
        self.stack.refusals.update([code] * self.opens_call)
        what = "a call" if self.opens_call else shown(self.request.method)
        status = f"{code} {messages.PHRASES.get(code, '')}".strip()
        self.stack.around.tell(f"Refused {what} from {self.source} with {status}: {why}")

    def response(self, code: int, headers: Iterable[Header] = (), sdp: bytes = b"") -> Response:
        own_tag = self.stack.own_tag(self.request, is_sent=False)
        return messages.response_to(self.request, self.source.place, code, own_tag, headers, sdp)

    def send(self, response: Response) -> None:
        """Always to the host that the request came from; on its connection, or by RFC 3581 to its port."""
        around, hop = self.stack.around, self.source
        if not (around.is_connected(hop) if hop.is_tcp else messages.wants_rport(self.request)):
            hop = Hop((hop.place[0], messages.sent_by(self.request)[1]), hop.is_tcp)
        around.send(response, hop)


class Query:
    """A request of ours, which goes again with proof of our password if it is challenged."""

    def __init__(
        self,
        stack: Stack,
        dialog: Dialog,
        method: str,
        headers: Iterable[Header] = (),
        sdp: bytes = b"",
        *,
        on_response: Callable[[Response], None] = lambda response: None,
        on_failure: Callable[[str, bool], None] = lambda words, is_silence: None,
    ) -> None:
        self.is_open = True
        self.is_proceeding = self._is_withdrawn = False
        self._stack, self._dialog, self._method = stack, dialog, method
        self._headers, self._sdp = list(headers), sdp
        self._on_response, self._on_failure = on_response, on_failure
        self._prover = Prover(stack.around.credentials) if stack.around.credentials else None
        self._challenges = 0
        self._send()

    def withdraw(self) -> None:
        """An INVITE can be cancelled only once something has answered it."""
        if self.is_open and self.is_proceeding and not self._is_withdrawn:
            self._stack.clients.cancel(self.request)
        self._is_withdrawn = True

    def acknowledge(self, dialog: Dialog) -> Callable[[], None]:
        """Sends the ACK of a 2xx. What it returns sends that again."""
        names = ("Authorization", "Proxy-Authorization")
        proofs = [(name, value) for name in names for value in self.request.headers.getlist(name)]
        ack = dialog.request("ACK", proofs, sequence=self.request.cseq.sequence)
        send = partial(self._stack.around.send, ack, dialog.next_hop)
        send()
        return send

    def _send(self) -> None:
        dialog, method = self._dialog, self._method
        proofs = self._prover.headers(method, str(dialog.target), self._sdp) if self._prover else []
        self.request, self.is_proceeding = dialog.request(method, [*self._headers, *proofs], self._sdp), False
        self._stack.clients.start(
            self.request, dialog.next_hop, partial(self._take, self.request), self._fail
        )

    def _take(self, request: Request, response: Response) -> None:
        if request is not self.request:
            return
        if response.code < 200:
            if self._is_withdrawn and not self.is_proceeding:
                self._stack.clients.cancel(request)
            self.is_proceeding = True
        elif self._can_meet(response):
            self._send()
            return
        self.is_open = response.code < 200
        self._on_response(response)

    def _can_meet(self, response: Response) -> bool:
        self._challenges += 1
        if response.code not in CHALLENGES or self._is_withdrawn or self._challenges > MAX_CHALLENGES:
            return False
        return self._prover is not None and self._prover.take_challenge(response)

    def _fail(self, error: str | None) -> None:
        self.is_open, hop = False, self._dialog.next_hop
        words = (
            f"cannot reach {hop}: {error}" if error else f"nothing answered at {hop} within {TIMEOUT_S:g} s"
        )
        self._on_failure(words, error is None)
