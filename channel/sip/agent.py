"""A SIP user agent: it leads each message to its call, and answers those that belong to none."""

from collections.abc import Callable
from dataclasses import dataclass

from sipmessage import URI, Request, Response

from channel.sip import messages
from channel.sip.call import METHODS, SipCall, Terms
from channel.sip.callee import Callee
from channel.sip.caller import Caller
from channel.sip.digest import DEFAULT_USER, Credentials, Verifier
from channel.sip.messages import SDP, shown, tokens
from channel.sip.places import Hop
from channel.sip.registration import Registration
from channel.sip.sdp import Describer
from channel.sip.stack import Destination, IncomingRequest, Stack, Surroundings
from channel.sip.transactions import TIMEOUT_S

OTHER_METHODS = ("REGISTER", "INFO", "MESSAGE", "NOTIFY", "PUBLISH", "REFER", "SUBSCRIBE")
"""The standards' others. Any beyond these is unknown, which has a status of its own."""
_FAULTS = {400: "it is malformed", 505: "it is not SIP/2.0", 513: "it has too many headers"}


@dataclass(frozen=True, slots=True)
class Listening:
    terms: Terms
    on_call: Callable[[Callee], None]
    """Is given each call that we could take, and must ring or refuse it."""
    user: str | None = None
    """If given, calls for another are refused."""
    demanded: Credentials | None = None


class Agent:
    """Set `timers.now_s` before each use, and call `timers.run` by `timers.next_s`."""

    def __init__(self, around: Surroundings) -> None:
        self.stack = Stack(around)
        self.timers = self.stack.timers
        self.calls: dict[str, SipCall] = {}
        """By our tag."""
        self.registration: Registration | None = None
        self._listening: Listening | None = None
        self._verifier: Verifier | None = None

    def listen(self, listening: Listening) -> None:
        self._listening = listening
        self._verifier = Verifier(listening.demanded) if listening.demanded else None

    def call(
        self, to: Destination, terms: Terms, describer: Describer, own: URI | None = None, label: str = ""
    ) -> Caller:
        credentials = self.stack.around.credentials
        own = own or URI("sip", to.uri.host, (credentials and credentials.user) or DEFAULT_USER)
        caller = Caller(self.stack, terms, describer, own, to, label)
        self._keep(caller)
        return caller

    def register(self, record: Destination, expires_s: int) -> Registration:
        self.registration = Registration(self.stack, record, expires_s)
        return self.registration

    def receive(self, octets: bytes, source: Hop) -> Request | Response | None:
        """Returns what it read."""
        message, fault = messages.read(octets)
        if isinstance(message, Response) and not fault:
            self.stack.clients.take(message)
        elif isinstance(message, Request) and not fault:
            self._take(IncomingRequest(self.stack, message, source))
        elif isinstance(message, Request) and fault and message.method != "ACK":
            incoming = IncomingRequest(self.stack, message, source)
            incoming.send(incoming.response(fault))
            incoming.report(fault, _FAULTS[fault])
        return message

    def lose(self, hop: Hop, error: str, *, was_connected: bool) -> None:
        """A connection has closed, or could not be made. Calls that are up outlive it."""
        if self.registration is not None:
            self.registration.lose(hop)
        self.stack.clients.lose(hop, error, was_connected)

    def _keep(self, call: SipCall) -> None:
        """Until a while after its end, for a BYE that crosses ours and for a late ACK."""

        def forget() -> None:
            if self.calls.get(call.tag) is call:
                del self.calls[call.tag]

        self.calls[call.tag] = call
        call.on_end = lambda: self.timers.after(TIMEOUT_S * (call.signalling.setup_s is not None), forget)

    def _take(self, incoming: IncomingRequest) -> None:
        request, servers = incoming.request, self.stack.servers
        call = self.calls.get(self.stack.own_tag(request, is_sent=False))
        if request.method == "ACK":
            servers.take_ack(request)
            if call is not None:
                call.take(incoming)
        elif answer := servers.last_answer(request, request.method):
            incoming.send(answer)
        elif request.method == "CANCEL":
            is_known = servers.last_answer(request, "INVITE") is not None
            incoming.answer(200 if is_known else 481)
            if is_known and isinstance(call, Callee) and not messages.tag(request, "To"):
                call.take_cancel(incoming)
        else:
            self._take_new(incoming, call)

    def _take_new(self, incoming: IncomingRequest, call: SipCall | None) -> None:
        """In the order of RFC 3261 section 8.2."""
        request, method = incoming.request, incoming.request.method
        terms = call.terms if call else self._listening.terms if self._listening else Terms(0.0)
        unsupported = ", ".join(each for each in tokens(request, "Require") if each not in terms.extensions)
        if method not in METHODS:
            incoming.refuse(405 if method in OTHER_METHODS else 501, "we only take calls", terms.abilities)
        elif request.uri.scheme not in ("sip", "tel"):
            incoming.refuse(416, f"it is for {shown(str(request.uri))}")
        elif unsupported:
            incoming.refuse(420, f"it requires {shown(unsupported)}", [("Unsupported", unsupported)])
        elif call is not None and messages.tag(request, "To"):
            call.take(incoming)
        elif messages.tag(request, "To") or method not in ("INVITE", "OPTIONS"):
            incoming.refuse(481, "it is in no call of ours")
        elif method == "OPTIONS":
            incoming.answer(200, [*terms.abilities, ("Accept", SDP)])
        elif call is not None and not call.signalling.has_ended:
            incoming.refuse(482, "the same call has come by another path")
        elif self._listening is None:
            incoming.refuse(486, "we only place calls")
        else:
            self._take_invite(incoming, self._listening)

    def _take_invite(self, invite: IncomingRequest, listening: Listening) -> None:
        request, verifier = invite.request, self._verifier
        is_known = verifier is None or verifier.accepts(request)
        users = listening.user, self.registration and self.registration.record.user
        # A telephone number may have parameters of its own.
        called = {request.uri.user, (request.uri.user or "").partition(";")[0]} - {None}
        has_prack = "100rel" in tokens(request, "Supported") + tokens(request, "Require")
        if verifier is not None and is_known is None:
            invite.answer(401, [verifier.challenge(request)])
        elif not is_known:
            invite.refuse(403, "wrong user or password")
        elif listening.user is not None and called.isdisjoint(users):
            invite.refuse(
                404, f"it is for {shown(request.uri.user or 'no user')}, and we are {listening.user}"
            )
        elif listening.terms.prack == "require" and not has_prack:
            invite.refuse(421, "it does not support PRACK", [("Require", "100rel")])
        elif not (callee := Callee(invite, listening.terms)).refuses(invite):
            self._keep(callee)
            listening.on_call(callee)
