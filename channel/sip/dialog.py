"""What two ends of a SIP call know of each other, and the requests that follow from it."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from sipmessage import URI, Request, Response

from channel.sip import messages
from channel.sip.messages import Header, parameter, tag, uris
from channel.sip.places import DEFAULT_PORT, Hop, Place, WrittenUri, host_and_port, read_uri

BRANCH_PREFIX = "z9hG4bK"


@dataclass(slots=True)
class Dialog:
    """Also what a first INVITE, or a REGISTER, is written from."""

    call_id: str
    local: str
    remote: str
    """These two are whole From or To headers, tags included."""
    target: URI
    own_place: Place
    peer: Hop
    """Where the first message went or came from. Others go there unless their next hop is an IP address."""
    routes: list[WrittenUri] = field(default_factory=list)
    local_sequence: int = 0
    remote_sequence: int = -1

    @classmethod
    def of_callee(cls, invite: Request, own_tag: str, own_place: Place, source: Hop) -> "Dialog":
        local, remote = f"{invite.headers['To']};tag={own_tag}", invite.headers["From"]
        fallback = URI("sip", host_and_port(source.place).rpartition(":")[0], port=source.place[1])
        dialog = cls(invite.call_id, local, remote, fallback, own_place, source, _recorded_routes(invite))
        dialog.remote_sequence = invite.cseq.sequence
        dialog.refresh_target(invite)
        return dialog

    def answered_by(self, response: Response) -> "Dialog":
        """The dialog that an answer with a tag makes of a caller's attempt."""
        dialog = replace(self, remote=response.headers["To"], routes=_recorded_routes(response)[::-1])
        dialog.refresh_target(response)
        return dialog

    def refresh_target(self, message: Request | Response) -> None:
        self.target = next(filter(None, map(read_uri, uris(message, "Contact"))), self.target)

    def owns(self, request: Request) -> bool:
        theirs = request.call_id, tag(request, "To"), tag(request, "From")
        return theirs == (self.call_id, parameter(self.local, "tag"), parameter(self.remote, "tag"))

    def is_from_proxy(self, request: Request) -> bool:
        """Whether a proxy on the route wrote it: what the peer writes has the peer's Via too."""
        author = messages.sent_by(request)
        is_on_route = author in map(_host_and_port, self.routes) and author != _host_and_port(self.target)
        return is_on_route and messages.hops(request) == 1

    @property
    def next_hop(self) -> Hop:
        uri = self.routes[0] if self.routes else self.target
        return uri.hop(self.peer) if isinstance(uri, WrittenUri) else self.peer

    def request(
        self, method: str, headers: Iterable[Header] = (), sdp: bytes = b"", sequence: int | None = None
    ) -> Request:
        """An ACK gives its INVITE's `sequence`; other requests take the next."""
        self.local_sequence += sequence is None
        target, routes = self.target, list[URI](self.routes)
        # A router from before RFC 3261 wants its own address in the request line.
        if self.routes and self.routes[0].option("lr") is None:
            target, routes = routes[0], [*routes[1:], self.target]
        request = Request(method, target)
        transport, branch = "TCP" if self.next_hop.is_tcp else "UDP", BRANCH_PREFIX + secrets.token_hex(8)
        opening = [
            ("Via", f"SIP/2.0/{transport} {host_and_port(self.own_place)};branch={branch};rport"),
            ("Max-Forwards", "70"),
            *(("Route", f"<{route}>") for route in routes),
            ("From", self.local),
            ("To", self.remote),
            ("Call-ID", self.call_id),
            ("CSeq", f"{self.local_sequence if sequence is None else sequence} {method}"),
        ]
        messages.complete(request, [*opening, *headers], sdp)
        return request


def in_same_transaction(invite: Request, method: str, to: str) -> Request:
    """A CANCEL, or the ACK of a refusal."""
    request = Request(method, invite.uri)
    names = ("Via", "Max-Forwards", "Route", "From", "Call-ID")
    copied = [(name, value) for name in names for value in invite.headers.getlist(name)]
    messages.complete(request, [*copied, ("To", to), ("CSeq", f"{invite.cseq.sequence} {method}")])
    return request


def _recorded_routes(message: Request | Response) -> list[WrittenUri]:
    return list(filter(None, map(read_uri, uris(message, "Record-Route"))))


def _host_and_port(uri: URI) -> tuple[str, int]:
    return uri.host.strip("[]"), uri.port or DEFAULT_PORT
