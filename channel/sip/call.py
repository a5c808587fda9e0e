"""What a caller and a callee share: requests within a call, offers and answers, and hanging up."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from sipmessage import Request

from channel.sip import messages, sdp
from channel.sip.dialog import Dialog
from channel.sip.messages import SDP, Header, shown, tokens
from channel.sip.outcome import Cause, Party, Signalling
from channel.sip.places import Hop, host_and_port
from channel.sip.refresher import Refresher
from channel.sip.sdp import Describer, RemoteMedia, Stream
from channel.sip.session_timer import LEAST_INTERVAL_S, SessionTimer, is_too_brief
from channel.sip.stack import IncomingRequest, Query, Stack
from channel.sip.timers import Timer
from channel.sip.transactions import TIMEOUT_S, Repeater

METHODS = ("INVITE", "ACK", "BYE", "CANCEL", "OPTIONS", "UPDATE", "PRACK")


@dataclass(frozen=True, slots=True)
class Terms:
    """What the user has chosen for calls in one role."""

    ring_s: float
    clock_hz: int = 8000
    session_s: int | None = None
    prack: Literal["off", "allow", "require"] = "allow"

    @property
    def extensions(self) -> list[str]:
        return ["timer", *["100rel"] * (self.prack != "off")]

    @property
    def abilities(self) -> list[Header]:
        return [("Allow", ", ".join(METHODS)), ("Supported", ", ".join(self.extensions))]


@dataclass(slots=True)
class _Unacknowledged:
    """An INVITE whose 200 awaits its ACK."""

    brings_answer: bool
    repeats: Repeater
    deadline: Timer


class SipCall:
    describer: Describer

    def __init__(self, stack: Stack, terms: Terms, own_tag: str) -> None:
        self.signalling = Signalling()
        self.media: RemoteMedia | None = None
        self.dialog: Dialog | None = None
        self.tag, self.terms = own_tag, terms
        self.on_end: Callable[[], object] = lambda: None
        self._stack, self._started_s = stack, stack.timers.now_s
        self._streams: list[Stream] = []
        self._session = SessionTimer(terms.session_s)
        self._refresher = Refresher(stack, self, self._session)
        self._unacknowledged: dict[int, _Unacknowledged] = {}
        self._bye: Query | None = None
        self._bye_due: list[Header] | None = None

    @property
    def idle(self) -> bool:
        """Whether there is no farewell still to be sent or answered."""
        return self._bye_due is None and not (self._bye and self._bye.is_open)

    @property
    def awaits_ack(self) -> bool:
        return bool(self._unacknowledged)

    def hang_up(self) -> None:
        self.leave("us")

    def take(self, incoming: IncomingRequest) -> None:
        """A request that has our tag."""
        request, dialog = incoming.request, self._dialog_of(incoming.request)
        if request.method == "ACK":
            if dialog is not None:
                self._take_ack(incoming)
        elif dialog is None or (self.signalling.has_ended and request.method != "BYE"):
            incoming.answer(481)
        elif request.cseq.sequence < dialog.remote_sequence:
            incoming.refuse(500, "its CSeq is lower than an earlier one")
        else:
            dialog.remote_sequence = request.cseq.sequence
            if request.method == "BYE":
                self._take_bye(incoming, dialog)
            elif request.method == "OPTIONS":
                incoming.answer(200, [*self.terms.abilities, ("Accept", SDP)])
            elif request.method == "PRACK":
                self._take_prack(incoming)
            else:
                self._take_change(incoming, dialog)

    def _dialog_of(self, request: Request) -> Dialog | None:
        return self.dialog if self.dialog and self.dialog.owns(request) else None

    def _take_prack(self, prack: IncomingRequest) -> None:
        prack.answer(481)

    def _take_bye(self, bye: IncomingRequest, dialog: Dialog) -> None:
        bye.answer(200)
        self._stop_awaiting_acks()
        self._bye_due = None
        reason = shown(bye.request.headers.get("Reason") or "") or None
        if dialog.is_from_proxy(bye.request):
            proxy = shown(host_and_port(messages.sent_by(bye.request)))
            words = f"the proxy at {proxy} ended the call" + f" ({reason})" * bool(reason)
            self._end("proxy", "ended-by-proxy", words, reason)
        else:
            self._end("peer", reason=reason)

    def _end(
        self, by: Party, cause: Cause | None = None, failure: str | None = None, reason: str | None = None
    ) -> None:
        if not self.signalling.has_ended:
            self.signalling = replace(
                self.signalling, ended_by=by, cause=cause, failure=failure, reason=reason
            )
            self._refresher.stop()
            self.on_end()

    def leave(self, by: Party, cause: Cause | None = None, failure: str | None = None) -> None:
        if self.dialog is not None and not self.signalling.has_ended:
            code = 488 if cause == "no-clearmode" else 408
            self._bye_due = [("Reason", f'SIP;cause={code};text="{cause}"')] if cause else []
            self._send_bye_if_due()
        self._end(by, cause, failure)

    def _send_bye_if_due(self) -> None:
        """A callee's must wait for the ACK, or it might overtake the 200 (RFC 3261 section 15)."""
        if self._bye_due is not None and self.dialog and (self.signalling.was_up or not self.awaits_ack):
            self._bye, self._bye_due = Query(self._stack, self.dialog, "BYE", self._bye_due), None

    def _note_status(self, code: int) -> None:
        setup_s = self._stack.timers.now_s - self._started_s if code < 300 else None
        self.signalling = replace(self.signalling, status=code, setup_s=setup_s)

    def _read_media(self, body: bytes | None, source: Hop) -> tuple[list[Stream], RemoteMedia | None]:
        streams = sdp.read_streams(body or b"")
        found = sdp.find_clearmode(streams, self.terms.clock_hz, source.place)
        return streams, found or sdp.without_ours(streams, self.media if self.signalling.was_up else None)

    def take_answer(self, body: bytes | None, source: Hop) -> bool:
        """To our offer. One that will not do ends the call; in mid-call a missing one changes nothing."""
        streams, media = self._read_media(body, source)
        if media is not None:
            self._streams, self.media = streams, media
        elif streams or not self.signalling.was_up:
            self.leave(
                "us", "no-clearmode", f"the peer answered {sdp.shortcoming(streams, self.terms.clock_hz)}"
            )
        return not self.signalling.has_ended

    def _answer_offer(self, incoming: IncomingRequest) -> bytes:
        """Empty if it has none."""
        streams, media = self._read_media(messages.sdp_of(incoming.request), incoming.source)
        if media is None:
            return b""
        self._streams, self.media = streams, media
        return self.describer.answer(self._own_host(incoming.source), streams, media)

    def offer(self, peer: Hop) -> bytes:
        return self.describer.offer(self._own_host(peer), self._streams, self.media)

    def _own_host(self, peer: Hop) -> str:
        return self._stack.around.own_place(peer.place)[0]

    def introduction(self, peer: Hop) -> list[Header]:
        return [("Contact", self._stack.contact(peer)), *self.terms.abilities]

    def refuses(self, incoming: IncomingRequest) -> bool:
        """For what it offers or asks. If so it has had its answer, and any call goes on as it was."""
        request, body = incoming.request, messages.sdp_of(incoming.request)
        streams, media = self._read_media(body, incoming.source)
        accepted = {SDP, "application/*", "*/*"} & set(tokens(request, "Accept"))
        if body is None:
            incoming.refuse(415, "its body is not SDP", [("Accept", SDP), ("Accept-Encoding", "identity")])
        elif request.method == "INVITE" and request.headers.getlist("Accept") and not accepted:
            incoming.refuse(406, "it accepts no SDP")
        elif body and media is None:
            warning = "Warning", '305 emu324 "Only CLEARMODE is supported"'
            incoming.refuse(488, f"an offer {sdp.shortcoming(streams, self.terms.clock_hz)}", [warning])
        elif is_too_brief(request):
            why = f"its session would expire in under {LEAST_INTERVAL_S} s"
            incoming.refuse(422, why, [("Min-SE", str(LEAST_INTERVAL_S))])
        else:
            return False
        return True

    def _take_change(self, incoming: IncomingRequest, dialog: Dialog) -> None:
        """A re-INVITE or an UPDATE."""
        request, awaited = incoming.request, self._unacknowledged.values()
        we_have_offered = self._refresher.has_offered or any(each.brings_answer for each in awaited)
        if we_have_offered and (request.method == "INVITE" or messages.sdp_of(request)):
            incoming.answer(491)
        elif not self.refuses(incoming):
            dialog.refresh_target(request)
            self._accept(incoming)

    def _accept(self, incoming: IncomingRequest, *, has_offered: bool = False) -> None:
        """With our answer to its offer. An INVITE without one gets our offer, and its ACK answers."""
        request, timers = incoming.request, self._stack.timers
        answer = self._answer_offer(incoming)
        offers = request.method == "INVITE" and not answer and not has_offered
        headers = [*self.introduction(incoming.source), *self._session.grant(request)]
        response = incoming.answer(200, headers, self.offer(incoming.source) if offers else answer)
        self._refresher.restart(request)
        if request.method == "INVITE" and request.cseq.sequence not in self._unacknowledged:
            repeats = Repeater(timers, partial(incoming.send, response))
            deadline = timers.after(TIMEOUT_S, self._miss_ack)
            self._unacknowledged[request.cseq.sequence] = _Unacknowledged(offers, repeats, deadline)

    def _take_ack(self, ack: IncomingRequest) -> None:
        awaited = self._unacknowledged.get(ack.request.cseq.sequence)
        if awaited is None:
            return
        self._stop_awaiting_acks(ack.request.cseq.sequence)
        self._send_bye_if_due()
        if awaited.brings_answer:
            self.take_answer(messages.sdp_of(ack.request), ack.source)
        if not self.signalling.has_ended:
            self.signalling = replace(self.signalling, was_up=True)

    def _miss_ack(self) -> None:
        self._stop_awaiting_acks()
        self._send_bye_if_due()
        self.leave("timer", "no-ack", f"no ACK came within {TIMEOUT_S:g} s")

    def _stop_awaiting_acks(self, up_to: float = float("inf")) -> None:
        for sequence in [each for each in self._unacknowledged if each <= up_to]:
            awaited = self._unacknowledged.pop(sequence)
            awaited.repeats.cancel()
            awaited.deadline.cancel()
