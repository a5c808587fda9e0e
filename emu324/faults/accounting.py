"""Puts the faults of a call into its results, and keeps those from blaming the peer for them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from emu324.faults.script import SENT_STREAMS, named
from emu324.stored.faults import FaultLog, FiredFault
from emu324.stored.finding import Finding, worst_first
from emu324.stored.summary import Summary
from scenarios import Scenario
from scenarios.faults import MEDIA_TARGETS

REACH_S = 5.0
"""A finding is dated by the request that went unanswered, or by the silence that followed."""

_OF_CONTROL = frozenset(
    {"unanswered-command", "repeated-command", "request-rejected", "role-conflict", "channel-conflict"}
    | {"message-not-understood", "unreadable-message", "media-before-channel", "media-before-entry"}
    | {"setup-stalled", "slow-setup", "no-hang-up", "one-way-media"}
)
# A gateway or an echo can only pass on what reached it, so these may be found of the peer too.
_OF_MEDIA = frozenset(
    {"fast-update-storm", "fast-update-ignored", "no-key-picture", "temporal-reference-jump", "lip-sync"}
    | {"media-stopped"}
)
_OF_EITHER = frozenset({"one-way-audio", "one-way-video", "channel-without-media"})
_OF_OUR_OWN_MEDIA = frozenset(
    {"bit-errors", "frame-rate-exceeded", "bit-rate-exceeded", "level-exceeded", "sdu-size-exceeded"}
)
_OF_THE_WHOLE_CALL = _OF_EITHER | {"setup-stalled", "slow-setup", "no-hang-up", "one-way-media"}
"""Their dates say nothing of when their cause was."""


def account_for_faults(summary: Summary, scenario: Scenario, logs: Sequence[FaultLog]) -> None:
    """`logs` are those of our terminals: both, the lone one, or none in a replay."""
    summary.faults = sorted((each for log in logs for each in log.fired.values()), key=lambda each: each.at_s)
    unfired = list(_never_fired(scenario, logs))
    summary.faults_unfired, summary.notes = len(unfired), [*summary.notes, *unfired]
    summary.findings = worst_first(_excused(finding, summary.faults) for finding in summary.findings)
    if summary.failure and (
        cause := next((f for f in summary.faults if f.target not in MEDIA_TARGETS), None)
    ):
        summary.failure += f"; {cause.text} on purpose"


def _never_fired(scenario: Scenario, logs: Sequence[FaultLog]) -> Iterator[str]:
    for number, fault in enumerate(scenario.faults):
        own = [log for log in logs if fault.side in (log.side, "both")]
        if any(number in log.fired for log in own):
            continue
        seen = max((log.seen[fault.target] for log in own), default=None)
        if not logs:
            why = "faults are for what our terminals send, and a replay has none"
        elif seen is None:
            why = f"it is for {fault.side.upper()}, and this terminal is {logs[0].side.upper()}"
        elif seen >= fault.nth:
            why = "an earlier fault had dropped it"
        else:
            who = " and ".join(log.side.upper() for log in own)
            why = f"{who} sent {f'only {seen}' if seen else 'none'}"
        target = named(fault.target, fault.nth, fault.nth)
        yield f"the fault to {fault.action} the {target} never fired: {why}"


def _excused(finding: Finding, fired: Sequence[FiredFault]) -> Finding:
    """One on the side that misbehaved stands, with its cause. One on the other side becomes a note."""
    causes = [fault for fault in fired if _may_explain(fault, finding)]
    if by_other := [fault for fault in causes if SENT_STREAMS[fault.side] != finding.stream]:
        text = f"{finding.text} This may only be because {by_other[0].text} on purpose."
        return replace(finding, severity="note", text=text)
    return replace(finding, text=f"{finding.text} {causes[0].text} on purpose.") if causes else finding


def _may_explain(fault: FiredFault, finding: Finding) -> bool:
    kinds = _OF_CONTROL
    if fault.target in MEDIA_TARGETS:
        kinds = _OF_MEDIA | _OF_OUR_OWN_MEDIA if SENT_STREAMS[fault.side] == finding.stream else _OF_MEDIA
    is_near = fault.at_s - REACH_S <= finding.at_s <= fault.until_s + REACH_S
    return finding.kind in kinds | _OF_EITHER and (is_near or finding.kind in _OF_THE_WHOLE_CALL)
