"""Answers a SIP call."""

import math
import random
import re
from functools import partial
from urllib.parse import unquote

from channel.sip import messages
from channel.sip.call import SipCall, Terms
from channel.sip.caller import LABEL_PREFIX
from channel.sip.dialog import Dialog
from channel.sip.messages import number, shown, tokens
from channel.sip.outcome import Cause, Party
from channel.sip.sdp import Describer
from channel.sip.stack import IncomingRequest
from channel.sip.timers import Timer
from channel.sip.transactions import TIMEOUT_S, Repeater

RING_AGAIN_S = 60.0
"""A proxy may cancel a call that it has heard nothing of for three minutes."""


class Callee(SipCall):
    """Its owner calls `refuse`, or `ring` and then `pick_up`."""

    dialog: Dialog

    def __init__(self, invite: IncomingRequest, terms: Terms) -> None:
        stack, request = invite.stack, invite.request
        super().__init__(stack, terms, stack.own_tag(request, is_sent=False))
        self.dialog = Dialog.of_callee(
            request, self.tag, stack.around.own_place(invite.source.place), invite.source
        )
        named = re.match(f'"{LABEL_PREFIX}([^"]*)"', request.headers["From"])
        self.label = shown(unquote(named[1])) if named else ""
        self._invite = invite
        self._is_wanted = self._has_rung = self._has_offered = False
        self._rseq = random.randrange(1, 1 << 30)
        self._awaiting_prack: list[Timer | Repeater] = []
        self._ringing: list[Timer] = []

    @property
    def is_ringing(self) -> bool:
        return self.signalling.status is None and not self.signalling.has_ended

    def ring(self, describer: Describer) -> None:
        self.describer = describer
        invite, timers = self._invite, self._stack.timers
        invite.answer(100)
        self._ring()
        self._ringing.append(timers.after(self.terms.ring_s, self._ring_out))
        if (expires_s := number(invite.request.headers.get("Expires"))) is not None:
            words = f"the INVITE expired after {expires_s} s"
            self._ringing.append(
                timers.after(expires_s, partial(self._stop, 487, "timer", "not-picked-up", words))
            )
        self._stack.around.tell(f"Call from {invite.source}")

    def pick_up(self) -> None:
        """As soon as it has rung for long enough, and any PRACK has come."""
        self._is_wanted = True
        self._pick_up_if_due()

    def refuse(self, code: int, why: str) -> None:
        if self.is_ringing:
            self._invite.report(code, why)
            self._stop(code, "us")

    def hang_up(self) -> None:
        self.refuse(486, "we are taking no more calls")
        super().hang_up()

    def take_cancel(self, cancel: IncomingRequest) -> None:
        self._stop(487, "peer", reason=shown(cancel.request.headers.get("Reason") or "") or None)

    def _ring(self) -> None:
        invite, timers = self._invite, self._stack.timers
        headers = self.introduction(invite.source)
        if self.terms.prack != "require" and "100rel" not in tokens(invite.request, "Require"):
            invite.answer(180, headers)
        else:
            # The first reliable answer to an INVITE without an offer must have one (RFC 3262 section 5).
            offers = not messages.sdp_of(invite.request) and not self._has_offered
            self._has_offered |= offers
            self._rseq += 1
            headers += [("Require", "100rel"), ("RSeq", str(self._rseq))]
            response = invite.answer(180, headers, self.offer(invite.source) if offers else b"")
            miss = partial(self._stop, 504, "timer", "no-ack", f"no PRACK came within {TIMEOUT_S:g} s")
            repeats = Repeater(timers, partial(invite.send, response), math.inf)
            self._awaiting_prack = [repeats, timers.after(TIMEOUT_S, miss)]
        self._ringing.append(timers.after(RING_AGAIN_S, self._ring))

    def _ring_out(self) -> None:
        self._has_rung = True
        self._pick_up_if_due()

    def _pick_up_if_due(self) -> None:
        if self.is_ringing and self._is_wanted and self._has_rung and not self._awaiting_prack:
            self._stop_ringing(200)
            self._accept(self._invite, has_offered=self._has_offered)

    def _stop_ringing(self, code: int) -> None:
        for each in (*self._ringing, *self._awaiting_prack):
            each.cancel()
        self._note_status(code)

    def _stop(
        self,
        code: int,
        by: Party,
        cause: Cause | None = None,
        failure: str | None = None,
        reason: str | None = None,
    ) -> None:
        if self.is_ringing:
            self._stop_ringing(code)
            self._invite.answer(code)
            self._end(by, cause, failure, reason)

    def _end(
        self, by: Party, cause: Cause | None = None, failure: str | None = None, reason: str | None = None
    ) -> None:
        if not (self.signalling.has_ended or self.signalling.was_up or (by == "us" and not failure)):
            words = f"The call came to nothing: {failure}" if failure else "The caller cancelled"
            self._stack.around.tell(words)
        super()._end(by, cause, failure, reason)

    def leave(self, by: Party, cause: Cause | None = None, failure: str | None = None) -> None:
        """A callee may not send BYE before it has answered. Here only a bad answer in a PRACK leads there."""
        self._stop(488, by, cause, failure)
        super().leave(by, cause, failure)

    def _take_bye(self, bye: IncomingRequest, dialog: Dialog) -> None:
        was_ringing = self.is_ringing
        if was_ringing:
            self._stop_ringing(487)
        super()._take_bye(bye, dialog)
        if was_ringing:
            self._invite.answer(487)

    def _take_prack(self, prack: IncomingRequest) -> None:
        awaited = [str(self._rseq), str(self._invite.request.cseq.sequence), "INVITE"]
        if not self._awaiting_prack or (prack.request.headers.get("RAck") or "").split() != awaited:
            prack.refuse(481, "its RAck names nothing that awaits one")
            return
        for each in self._awaiting_prack:
            each.cancel()
        self._awaiting_prack = []
        prack.answer(200)
        if self._has_offered and self.media is None:
            self.take_answer(messages.sdp_of(prack.request), prack.source)
        self._pick_up_if_due()

    def _take_change(self, incoming: IncomingRequest, dialog: Dialog) -> None:
        """While it rings, the first offer must have been answered before there can be another."""
        request = incoming.request
        if not self.is_ringing:
            super()._take_change(incoming, dialog)
        elif request.method == "INVITE" or (messages.sdp_of(request) and self.media is None):
            incoming.refuse(500, "the call still rings", [("Retry-After", str(random.randint(1, 10)))])
        elif not self.refuses(incoming):
            dialog.refresh_target(request)
            incoming.answer(200, self.introduction(incoming.source), self._answer_offer(incoming))
