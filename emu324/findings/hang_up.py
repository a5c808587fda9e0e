"""Who ended a recorded call. That is no fault, so it is no finding."""

from collections.abc import Sequence

from channel.traces.trace import TraceCall
from emu324.findings.evidence.side import Side
from emu324.findings.rules.verdicts import party


def how_it_ended(call: TraceCall, sides: Sequence[Side]) -> tuple[str | None, str | None]:
    """Who hung up, and a sentence; neither where the recording does not show it."""
    steps = []
    for dialog in call.dialogs:
        if signal := dialog.first("release", "cancel"):
            who = f"the proxy at {signal.source}" if dialog.is_proxys(signal) else party(signal.from_a)
            steps.append((signal.time_s, who, f"{dialog.protocol} {signal.name}"))
    steps = sorted(steps)[:1]
    ends = [(said.moment.at_s, side) for side in sides for said in side.control.named("endSessionCommand")]
    if ends:
        at_s, first = min(ends, key=lambda each: each[0])
        # The other end answers in kind, so the first one heard need not be the first one sent.
        if first.peer is not None and first.peer.unheard_from_s(0.0) > at_s:
            steps = sorted([*steps, (at_s, first.name, "endSessionCommand")])
        elif not steps:
            return (
                None,
                f"{first.name} sent endSessionCommand at {at_s:.2f} s, perhaps in answer to {first.other}'s.",
            )
    if not steps:
        return None, None
    (at_s, who, how), *later = steps
    then = "".join(f", and {f'{name} ' * (name != who)}sent {what} at {s:.2f} s" for s, name, what in later)
    return who, f"{who[0].upper()}{who[1:]} hung up at {at_s:.2f} s with {how}{then}."
