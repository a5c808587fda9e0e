"""Places a SIP call."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from urllib.parse import quote

from sipmessage import URI, Request, Response

from channel.sip import messages
from channel.sip.call import SipCall, Terms
from channel.sip.dialog import Dialog
from channel.sip.messages import number, parameter, shown, tag, tokens, uris
from channel.sip.sdp import Describer
from channel.sip.stack import Destination, IncomingRequest, Query, Stack
from channel.sip.timers import Timer

LABEL_PREFIX = "emu324 call "
MAX_ANSWERERS = 16
"""A proxy may ring several at once. All but the first to answer are hung up on."""
MAX_INVITES = 4
"""Each proxy on the way may want a longer session."""


@dataclass(slots=True)
class _Answerer:
    dialog: Dialog
    description: bytes = b""
    last_reliable: int | None = None
    """The RSeq that we last acknowledged."""
    repeat_ack: Callable[[], None] | None = None


class Caller(SipCall):
    def __init__(
        self, stack: Stack, terms: Terms, describer: Describer, own: URI, to: Destination, label: str = ""
    ) -> None:
        """It gives up when the peer has rung for `terms.ring_s`. The label goes in our display name."""
        name = f'"{LABEL_PREFIX}{quote(label)}" ' * bool(label)
        self._attempt = stack.attempt(to, f"{name}<{own}>", f"<{to.uri}>")
        super().__init__(stack, terms, parameter(self._attempt.local, "tag"))
        self.describer, self._to = describer, to
        self._answerers: dict[str, _Answerer] = {}
        self._give_up: Timer | None = None
        self._invites = 0
        self._dial()

    @property
    def idle(self) -> bool:
        """An INVITE that nothing has answered cannot be cancelled, and is not waited for."""
        return super().idle and not (self._invite.is_open and self._invite.is_proceeding)

    def hang_up(self) -> None:
        super().hang_up()
        self._invite.withdraw()

    def _dial(self) -> None:
        self._invites += 1
        attempt, required = self._attempt, [("Require", "100rel")] * (self.terms.prack == "require")
        headers = [*self.introduction(attempt.peer), *required, *self._session.request_headers()]
        self._invite = Query(
            self._stack,
            attempt,
            "INVITE",
            headers,
            self.offer(attempt.peer),
            on_response=self._take_response,
            on_failure=self._fail,
        )

    def _fail(self, words: str, is_silence: bool) -> None:
        self._stop_waiting()
        self._end("timer" if is_silence else "transport", "no-answer" if is_silence else "transport", words)

    def _stop_waiting(self) -> None:
        if self._give_up is not None:
            self._give_up.cancel()

    def _take_response(self, response: Response) -> None:
        if response.cseq.sequence != self._invite.request.cseq.sequence:
            return
        if response.code >= 300:
            self._take_refusal(response)
        elif response.code >= 200:
            self._take_acceptance(response)
        else:
            self._take_progress(response)

    def _answerer(self, response: Response) -> _Answerer | None:
        their_tag = tag(response, "To")
        # Those who only ring must leave room for one who answers.
        if their_tag not in self._answerers and len(self._answerers) < MAX_ANSWERERS * (response.code // 100):
            self._answerers[their_tag] = _Answerer(self._attempt.answered_by(response))
        return self._answerers.get(their_tag)

    def _take_progress(self, response: Response) -> None:
        if self._give_up is None:
            self._give_up = self._stack.timers.after(self.terms.ring_s, self._tire)
        if response.code == 100 or not (answerer := self._answerer(response)):
            return
        sequence, dialog = number(response.headers.get("RSeq")), answerer.dialog
        dialog.local_sequence = max(dialog.local_sequence, self._attempt.local_sequence)
        if sequence is not None and "100rel" in tokens(response, "Require"):
            if answerer.last_reliable not in (None, sequence - 1):
                return
            answerer.last_reliable = sequence
            Query(self._stack, dialog, "PRACK", [("RAck", f"{sequence} {response.cseq}")])
        answerer.description = messages.sdp_of(response) or answerer.description
        if not self.signalling.has_ended:
            self._stack.around.tell(messages.status(response))

    def _tire(self) -> None:
        self._end("timer", "not-picked-up", f"the call was not picked up within {self.terms.ring_s:g} s")
        self._invite.withdraw()

    def _take_refusal(self, response: Response) -> None:
        may_retry = not self.signalling.has_ended and self._invites < MAX_INVITES
        if response.code == 422 and may_retry and self._session.can_lengthen(response):
            self._answerers.clear()
            self._dial()
            return
        self._stop_waiting()
        self._note_status(response.code)
        has_met_proxy = response.code == 407 or self._invite.request.headers.get("Proxy-Authorization")
        who = "the proxy or the peer" if self._to.is_through_proxy or has_met_proxy else "the peer"
        words = f"{who} refused the call: {self._stack.refusal(response)}"
        if response.code < 400 and (contacts := uris(response, "Contact")):
            words += f"; it says to call {shown(contacts[0])}"
        elif response.code in (488, 606):
            words += "; it may have no CLEARMODE"
        elif named := tokens(response, "Unsupported" if response.code == 420 else "Require"):
            words += f"; it {'lacks' if response.code == 420 else 'requires'} {shown(', '.join(named))}"
        self._end("peer", "refused", words)

    def _take_acceptance(self, response: Response) -> None:
        answerer = self._answerer(response)
        if answerer is None:
            return
        if answerer.repeat_ack is not None:
            answerer.repeat_ack()
            return
        early, dialog = answerer.dialog, self._attempt.answered_by(response)
        dialog.local_sequence = max(dialog.local_sequence, early.local_sequence)
        dialog.remote_sequence, answerer.dialog = early.remote_sequence, dialog
        answerer.repeat_ack = self._invite.acknowledge(dialog)
        self._stop_waiting()
        if self.signalling.status is None:
            self._note_status(response.code)
        if self.dialog is not None or self.signalling.has_ended:
            bye = Query(self._stack, dialog, "BYE")
            self._bye = self._bye or (bye if self.signalling.has_ended else None)
            return
        self.dialog = dialog
        if self.take_answer(messages.sdp_of(response) or answerer.description, dialog.peer):
            self.signalling = replace(self.signalling, was_up=True)
            self._session.take_acceptance(response)
            self._refresher.restart(response)

    def _dialog_of(self, request: Request) -> Dialog | None:
        early = self._answerers.get(tag(request, "From")) if self._invite.is_open else None
        return early.dialog if early and early.dialog.owns(request) else super()._dialog_of(request)

    def _take_bye(self, bye: IncomingRequest, dialog: Dialog) -> None:
        super()._take_bye(bye, dialog)
        self._invite.withdraw()

    def _take_change(self, incoming: IncomingRequest, dialog: Dialog) -> None:
        """Before the call is answered, an UPDATE may offer anew once our own offer has been answered."""
        if dialog is self.dialog:
            super()._take_change(incoming, dialog)
            return
        answerer, offer = self._answerers[tag(incoming.request, "From")], messages.sdp_of(incoming.request)
        if incoming.request.method == "INVITE" or (offer and not answerer.description):
            incoming.answer(491)
        elif not self.refuses(incoming):
            answerer.description = offer or answerer.description
            incoming.answer(200, self.introduction(dialog.peer), self._answer_offer(incoming))
