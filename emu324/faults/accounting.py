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
SILENCE_S = 2.0
"""Media that were spoilt for less time than this cannot pass for missing."""

_MEDIA = (*MEDIA_TARGETS, "retransmission")
_OF_SET_UP = {"setup-stalled", "slow-setup", "no-hang-up", "one-way-media"}
_OF_SILENCE = {"one-way-audio", "one-way-video", "channel-without-media", "media-stopped"}
_OF_COMMANDS = {
    *("unanswered-command", "repeated-command", "request-rejected", "role-conflict", "channel-conflict"),
    *("message-not-understood", "unreadable-message", "media-before-channel", "media-before-entry"),
}
# A gateway or an echo can only pass on what reached it, so these may be found of the peer too.
_OF_PICTURES = {
    "fast-update-storm",
    "fast-update-ignored",
    "no-key-picture",
    "temporal-reference-jump",
    "lip-sync",
}
_OF_EXCESS = {"frame-rate-exceeded", "bit-rate-exceeded", "level-exceeded", "sdu-size-exceeded"}
_OF_THE_SPOILER = {"corrupt": {"bit-errors"}, "drop": set(), "tamper": _OF_EXCESS | {"bit-errors"}}
"""What its own media may show, by action. Those that repeat or delay may show an excess."""
_NOT_THIS_END = ", and this terminal is"
_WRONG_CONCLUSION = ", so the line changes bits"


def account_for_faults(summary: Summary, scenario: Scenario, logs: Sequence[FaultLog]) -> None:
    """`logs` are those of our terminals: both, the lone one, or none in a replay."""
    summary.faults = sorted((each for log in logs for each in log.fired.values()), key=lambda each: each.at_s)
    unfired = list(_never_fired(scenario, logs))
    summary.faults_unfired, summary.notes = len(unfired), [*summary.notes, *unfired]
    _excuse(summary, summary.faults)


def join_ends(near: Summary, far: Summary, scenario: Scenario) -> None:
    """For two lone terminals of ours with a device between them. `near` then has the faults of both."""
    _excuse(near, far.faults)
    _excuse(far, near.faults)
    near.faults = sorted(near.faults + far.faults, key=lambda each: each.at_s)
    fired = {
        (side, each.action, each.target, each.nth) for each in near.faults for side in (each.side, "both")
    }
    near.faults_unfired = sum(
        (each.side, each.action, each.target, each.nth) not in fired for each in scenario.faults
    )
    for end in (near, far):
        end.notes = [note for note in end.notes if _NOT_THIS_END not in note]


def _excuse(summary: Summary, fired: Sequence[FiredFault]) -> None:
    summary.findings = worst_first(_excused(finding, fired) for finding in summary.findings)
    if summary.failure and (cause := next((f for f in fired if f.target not in _MEDIA), None)):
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
            why = f"it is for {fault.side.upper()}{_NOT_THIS_END} {logs[0].side.upper()}"
        elif seen >= fault.nth:
            why = "an earlier fault had dropped it"
        else:
            who = " and ".join(sorted(log.side.upper() for log in own))
            why = f"{who} sent {f'only {seen}' if seen else 'none'}"
        target = named(fault.target, fault.nth, fault.nth)
        yield f"the fault to {fault.action} the {target} never fired: {why}"


def _excused(finding: Finding, fired: Sequence[FiredFault]) -> Finding:
    """One on the side that misbehaved stands, with its cause. One on the other side becomes a note."""
    causes = [fault for fault in fired if _may_explain(fault, finding)]
    if own := [fault for fault in causes if SENT_STREAMS[fault.side] == finding.stream]:
        text = f"{finding.text.replace(_WRONG_CONCLUSION, '')} {own[0].text} on purpose."
        return replace(finding, text=text, fault_of="ours")
    if not causes:
        return finding
    text = f"{finding.text} This may only be because {causes[0].text} on purpose."
    return replace(finding, severity="note", text=text, fault_of="ours")


def _may_explain(fault: FiredFault, finding: Finding) -> bool:
    """Findings of set-up and of silence are dated by other things than their cause."""
    kind, is_near = finding.kind, fault.at_s - REACH_S <= finding.at_s <= fault.until_s + REACH_S
    if fault.target == "h223SkewIndication":
        return kind in ("lip-sync", "unreadable-message")
    if fault.target not in _MEDIA:
        return kind in _OF_SET_UP | _OF_SILENCE or (is_near and kind in _OF_COMMANDS)
    if kind in _OF_SILENCE:
        return fault.action != "repeat" and fault.until_s - fault.at_s >= SILENCE_S
    is_own = SENT_STREAMS[fault.side] == finding.stream
    return is_near and (
        (
            kind in _OF_PICTURES
            and fault.target != "speech"
            and (kind != "lip-sync" or fault.action == "delay")
        )
        or (is_own and kind in _OF_THE_SPOILER.get(fault.action, _OF_EXCESS))
    )
