"""What rules are given and what they give, and the phrases that they share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from channel.traces.trace import UnreadablePeer
from emu324.findings.evidence.moments import Moment
from emu324.findings.evidence.side import Side
from emu324.stored.finding import Severity
from emu324.stored.summary import StreamSummary

MEDIA_WORDS = {"audio": "sound", "video": "video"}


@dataclass(frozen=True, slots=True)
class Circumstances:
    """What is known of a call from outside its bearer."""

    held_s: float | None = None
    """For a call that we took part in from time zero: how long it lasted. None for a recording."""
    setup_failed: bool = False
    released: bool = False
    """The bearer itself was seen to end, and not merely the recording."""
    timed: bool = True
    """Whether the times of arrival are the line's."""
    own_lag_s: float = 0.0
    """How late we may have been in reading the clock."""
    unreadable_peer: UnreadablePeer | None = None
    received: Sequence[StreamSummary] = ()
    """What our receiver made of other people's streams."""
    gave_up: tuple[str, str, str] | None = None
    """If we ended set-up ourselves: the stream that we sent, the step and the reason."""
    numbered: bool = True
    """Whether every lost packet shows as a gap. IAX2's need not."""
    signalled_s: Mapping[str, float] = field(default_factory=dict)
    """By stream: when its sender's signalling was last captured, so that the capture was still running."""

    def end_s(self, sides: Sequence[Side]) -> float:
        return max(side.line.last.at_s for side in sides) if self.held_s is None else self.held_s


class Verdict(NamedTuple):
    kind: str
    severity: Severity
    stream: str
    """The direction that the side at fault sends."""
    moment: Moment
    text: str
    """One sentence, without its full stop."""


Rule = Callable[[Sequence[Side], Circumstances], Iterator[Verdict]]


def facing(sides: Sequence[Side]) -> list[tuple[Side, Side]]:
    """Each side with its peer; nothing where only one was heard."""
    return [(side, side.peer) for side in sides if side.peer is not None]


def opposite_stream(side: Side) -> str:
    return f"{side.stream[: -len('a-to-b')]}{side.other.lower()}-to-{side.name.lower()}"


def hang_up_s(sides: Sequence[Side]) -> float:
    """Infinite if neither end hung up."""
    ends = (said.moment.at_s for side in sides for said in side.control.named("endSessionCommand"))
    return min(ends, default=float("inf"))


def heard_from_start(side: Side, circumstances: Circumstances) -> bool:
    """Whether a message that was not heard was not sent."""
    control = side.control
    if control.commands:
        return control.heard_start and not control.has_holes
    has_peers_start = side.peer is not None and side.peer.control.heard_start
    return (circumstances.held_s is not None or has_peers_start) and not side.channels


def party(from_a: bool) -> str:
    return "A" if from_a else "B"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def lasting(seconds: float) -> str:
    return f"{seconds:,.1f} s" if seconds >= 0.9995 else f"{max(0.0, 1000 * seconds):.0f} ms"


def percentage(share: float) -> str:
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}"


def up_to(count: int) -> str:
    """Goes before the largest of that many figures."""
    return "up to " if count > 1 else ""


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def listed(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if words[1:] else "".join(words)
