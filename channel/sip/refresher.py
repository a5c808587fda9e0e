"""Refreshes a call as its session timer says, and ends one whose refresh has not come."""

import random
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from sipmessage import Request, Response

from channel.sip import messages
from channel.sip.dialog import Dialog
from channel.sip.session_timer import SessionTimer
from channel.sip.stack import Query, Stack
from channel.sip.timers import Timer
from channel.sip.transactions import TIMEOUT_S

if TYPE_CHECKING:
    from channel.sip.call import SipCall

RETRY_S = 1.0, 4.0
"""The range of a wait before trying again. It is random, since after 491 both ends do so."""


class Refresher:
    def __init__(self, stack: Stack, call: "SipCall", session: SessionTimer) -> None:
        self._stack, self._call, self._session = stack, call, session
        self._peer_has_update = False
        self._query: Query | None = None
        self._acks: dict[int, Callable[[], None]] = {}
        self._due, self._expiry = Timer(), Timer()

    @property
    def has_offered(self) -> bool:
        """Whether a re-INVITE of ours awaits its answer."""
        return self._query is not None and self._query.is_open and self._query.request.method == "INVITE"

    def stop(self) -> None:
        self._due.cancel()
        self._expiry.cancel()

    def restart(self, theirs: Request | Response) -> None:
        """After each INVITE or UPDATE that is accepted, whoever sent it."""
        if allowed := messages.tokens(theirs, "Allow"):
            self._peer_has_update = "update" in allowed
        self.stop()
        if not (interval_s := self._session.interval_s):
            return
        lack = "our refresh was not accepted" if self._session.we_refresh else "no refresh came"
        words = f"the session of {interval_s} s expired: {lack}"
        expire = partial(self._call.leave, "timer", "session-expired", words)
        self._expiry = self._stack.timers.after(interval_s - min(TIMEOUT_S, interval_s / 3), expire)
        if self._session.we_refresh:
            self._send_in(interval_s / 2)

    def _send_in(self, delay_s: float) -> None:
        self._due.cancel()
        self._due = self._stack.timers.after(delay_s, self._send)

    def _send(self) -> None:
        call, dialog = self._call, self._call.dialog
        if dialog is None or call.awaits_ack or (self._query and self._query.is_open):
            self._send_in(random.uniform(*RETRY_S))
            return
        headers = [*call.introduction(dialog.peer), *self._session.request_headers()]
        method, offer = ("UPDATE", b"") if self._peer_has_update else ("INVITE", call.offer(dialog.peer))
        take = partial(self._take, dialog)
        self._query = Query(
            self._stack, dialog, method, headers, offer, on_response=take, on_failure=self._fail
        )

    def _take(self, dialog: Dialog, response: Response) -> None:
        query, sequence = self._query, response.cseq.sequence
        if sequence in self._acks:
            self._acks[sequence]()
        if (
            sequence in self._acks
            or response.code < 200
            or not query
            or query.request.cseq.sequence != sequence
        ):
            return
        if response.code < 300:
            dialog.refresh_target(response)
            if query.request.method == "INVITE":
                self._acks = {sequence: query.acknowledge(dialog)}
        if not self._call.signalling.has_ended:
            self._take_final(dialog, response)

    def _take_final(self, dialog: Dialog, response: Response) -> None:
        code = response.code
        if code < 300:
            self._session.take_acceptance(response)
            self.restart(response)
            if response.cseq.method == "INVITE":
                self._call.take_answer(messages.sdp_of(response), dialog.peer)
        elif code in (408, 481):
            self._fail(messages.status(response), True)
        elif code in (405, 501) and self._peer_has_update:
            self._peer_has_update = False
            self._send()
        elif code == 422 and self._session.can_lengthen(response):
            self._send()
        else:
            self._send_in(random.uniform(*RETRY_S))

    def _fail(self, words: str, is_silence: bool) -> None:
        failure = f"the session could not be refreshed: {words}"
        self._call.leave("timer" if is_silence else "transport", "dialog-lost", failure)
