"""Waits for a SIP call. Attempts that come to nothing leave it waiting."""

import secrets

from sipmessage import Request

from channel.sip.agent import Agent, Surroundings
from channel.sip.dialog import Dialog
from channel.sip.digest import Verifier
from channel.sip.messages import Place, host_and_port
from channel.sip.transactions import is_cancelled_by


class Callee(Agent):
    def __init__(self, surroundings: Surroundings, user: str | None, ring_s: float) -> None:
        """With a `user`, it takes calls for that one only. With credentials, it challenges callers."""
        super().__init__(surroundings)
        self._user, self._ring_s = user, ring_s
        self._verifier = Verifier(surroundings.credentials) if surroundings.credentials else None
        self._ringing: tuple[Request, Place] | None = None
        self._pick_up_s = 0.0

    def tick(self, now_s: float) -> None:
        super().tick(now_s)
        if self._ringing is not None and now_s >= self._pick_up_s:
            (invite, source), self._ringing = self._ringing, None
            self.dialog = Dialog.of_callee(invite, self._tag, self._around.own_place(source), source)
            self._accept(invite, source)

    def hang_up(self, now_s: float) -> None:
        super().hang_up(now_s)
        self._stop_ringing(486)

    def _take_invite(self, invite: Request, source: Place) -> None:
        is_known = self._verifier is None or self._verifier.accepts(invite)
        if self._verifier is not None and is_known is None:
            self._answer(invite, source, 401, [self._verifier.challenge()])
        elif not is_known:
            self._answer(invite, source, 403)
            self._around.tell(f"Refused a call from {host_and_port(source)}: wrong user or password")
        elif self._user not in (None, invite.uri.user):
            self._answer(invite, source, 404)
        elif self._ringing is not None or self.dialog is not None or self.has_ended:
            self._answer(invite, source, 486)
        elif not self._refuses_offer(invite, source):
            self._tag = secrets.token_hex(6)
            self._ringing, self._pick_up_s = (invite, source), self._now_s + self._ring_s
            self._answer(invite, source, 100)
            self._answer(invite, source, 180, [self._contact(source)])
            self._around.tell(f"Call from {host_and_port(source)}")

    def _take_cancel(self, cancel: Request, source: Place) -> None:
        super()._take_cancel(cancel, source)
        if self._ringing is not None and is_cancelled_by(self._ringing[0], cancel):
            self._stop_ringing(487)
            self._around.tell("The caller cancelled")

    def _stop_ringing(self, code: int) -> None:
        if self._ringing is not None:
            self._answer(*self._ringing, code)
            self._ringing = None

    def _end(self, failure: str | None) -> None:
        had_ended = self.has_ended
        super()._end(failure)
        if not self.is_up and not had_ended:
            self._around.tell(f"The call came to nothing: {failure or 'it was hung up before it began'}")
            self.has_ended, self.failure, self.media, self._streams = False, None, None, []
