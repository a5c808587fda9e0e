"""Master-slave determination."""

from collections.abc import Callable
from random import Random
from typing import Any

from h223.settings import EndpointSettings

NUMBERS = 1 << 24
MAX_ATTEMPTS = 8


class RoleDetermination:
    def __init__(self, settings: EndpointSettings, send: Callable[[str, Any], None]) -> None:
        self.role: str | None = None
        """Ours, `master` or `slave`, once the peer has confirmed it."""
        self.failed = False
        self.terminal_type = settings.terminal_type
        self._seed, self._tie_break = settings.seed, settings.tie_break
        self._send = send
        self._attempts = 0
        self._number = 0
        self._told_peer = False

    def propose(self, now_s: float, number: int | None = None) -> None:
        if self._attempts == MAX_ATTEMPTS:
            self.failed = True
            return
        # After a tie the time joins in, which parts two live terminals that were given one seed.
        seed = self._seed + self._tie_break * bool(self._attempts)
        drawn = Random(f"{seed} {self._attempts and now_s}").randrange(NUMBERS)
        self._number = drawn if number is None else number
        self._attempts += 1
        self._send("masterSlaveDetermination", {"terminalType": self.terminal_type, "number": self._number})

    def take_proposal(self, body: dict[str, Any], now_s: float) -> None:
        difference = (body["number"] - self._number) % NUMBERS
        if body["terminalType"] != self.terminal_type:
            self._tell_peer(is_master=body["terminalType"] > self.terminal_type)
        elif difference % (NUMBERS // 2):
            self._tell_peer(is_master=difference > NUMBERS // 2)
        elif self.role is None:
            self.propose(now_s)
        else:
            self._send("masterSlaveDeterminationReject", {"cause": ("identicalNumbers", None)})

    def take_decision(self, body: dict[str, Any]) -> None:
        self.role = body["decision"][0]
        if not self._told_peer:
            self._tell_peer(is_master=self.role == "slave")

    def _tell_peer(self, is_master: bool) -> None:
        self._told_peer = True
        self._send("masterSlaveDeterminationAck", {"decision": ("master" if is_master else "slave", None)})
