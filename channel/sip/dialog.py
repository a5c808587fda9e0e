"""What two ends of a SIP call know of each other, and the requests that follow from it."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from sipmessage import URI, Request, Response

from channel.sip import messages
from channel.sip.messages import DEFAULT_PORT, Header, Place, host_and_port, parameter, read_uri, uris

BRANCH_PREFIX = "z9hG4bK"


@dataclass(slots=True)
class Dialog:
    call_id: str
    local: str
    remote: str
    """These two are whole From or To headers, tags included."""
    target: URI
    own_place: Place
    peer_place: Place
    """Where the peer's messages came from. Requests go there unless their next hop is an IP address."""
    routes: list[str] = field(default_factory=list)
    local_sequence: int = 0
    remote_sequence: int = -1

    @classmethod
    def of_callee(cls, invite: Request, tag: str, own_place: Place, source: Place) -> "Dialog":
        headers = invite.headers
        fallback = URI("sip", host_and_port(source).rpartition(":")[0], port=source[1])
        dialog = cls(
            invite.call_id, f"{headers['To']};tag={tag}", headers["From"], fallback, own_place, source
        )
        dialog.routes, dialog.remote_sequence = uris(invite, "Record-Route"), invite.cseq.sequence
        dialog.refresh_target(invite)
        return dialog

    def answered_by(self, response: Response) -> "Dialog":
        """The dialog that a 2xx makes of a caller's attempt."""
        dialog = replace(self, remote=response.headers["To"], routes=uris(response, "Record-Route")[::-1])
        dialog.refresh_target(response)
        return dialog

    def refresh_target(self, message: Request | Response) -> None:
        self.target = next(filter(None, map(read_uri, uris(message, "Contact"))), self.target)

    def owns(self, request: Request) -> bool:
        theirs = request.call_id, *(parameter(request.headers[name], "tag") for name in ("To", "From"))
        return theirs == (self.call_id, parameter(self.local, "tag"), parameter(self.remote, "tag"))

    @property
    def next_hop(self) -> Place:
        uri = read_uri(self.routes[0]) if self.routes else self.target
        literal = uri and messages.literal_place(uri.host, uri.port or DEFAULT_PORT, self.peer_place)
        return literal or self.peer_place

    def request(
        self, method: str, headers: Iterable[Header] = (), sdp: bytes = b"", sequence: int | None = None
    ) -> Request:
        """An ACK gives its INVITE's `sequence`; other requests take the next."""
        self.local_sequence += sequence is None
        target, routes = self.target, self.routes
        # A router from before RFC 3261 wants its own address in the request line.
        if routes and (first := read_uri(routes[0])) and "lr" not in first.parameters:
            target, routes = first, [*routes[1:], str(self.target)]
        request = Request(method, target)
        branch = BRANCH_PREFIX + secrets.token_hex(8)
        opening = [
            ("Via", f"SIP/2.0/UDP {host_and_port(self.own_place)};branch={branch};rport"),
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
    copied = [(name, invite.headers[name]) for name in ("Via", "Max-Forwards", "From", "Call-ID")]
    messages.complete(request, [*copied, ("To", to), ("CSeq", f"{invite.cseq.sequence} {method}")])
    return request
