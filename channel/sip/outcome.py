"""How a call's signalling has gone."""

from dataclasses import dataclass
from typing import Literal

Party = Literal["us", "peer", "proxy", "timer", "transport"]
Cause = Literal[
    "refused",
    "no-answer",
    "not-picked-up",
    "no-clearmode",
    "no-ack",
    "session-expired",
    "dialog-lost",
    "ended-by-proxy",
    "transport",
]


@dataclass(frozen=True, slots=True)
class Signalling:
    status: int | None = None
    """The INVITE's final one."""
    setup_s: float | None = None
    """From the first INVITE to its 200."""
    was_up: bool = False
    """Both ends have agreed to the call; it stays true when the call has ended."""
    ended_by: Party | None = None
    cause: Cause | None = None
    failure: str | None = None
    """The cause in a line for the user. Both are None for a call that somebody simply hung up."""
    reason: str | None = None
    """The Reason header of the BYE or CANCEL that ended it (RFC 3326)."""

    @property
    def has_ended(self) -> bool:
        return self.ended_by is not None
