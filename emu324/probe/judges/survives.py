"""Whether the call went on after something was done to it."""

from collections import Counter

from emu324.findings.rules.verdicts import counted, lasting
from emu324.probe.heard import PROMPT_S, CannotGoOn, Heard, Ruling

RETURN_S = 1.0
"""After the harm, before its media count as being back."""
_ANSWERS = {
    "terminalCapabilitySet": "terminalCapabilitySetAck",
    "openLogicalChannel": "openLogicalChannelAck",
    "roundTripDelayRequest": "roundTripDelayResponse",
}


def acts_once(call: Heard, _: bool) -> Ruling:
    call.require_setup(may_decline=False)
    asked, answered = (Counter(each.name for each in side.control.said) for side in (call.ours, call.device))
    for request, answer in _ANSWERS.items():
        if answered[answer] > asked[request]:
            return Ruling(
                "failed", f"it answered {counted(asked[request], request)} {answered[answer]} times"
            )
    repeated = sum(each.sends > 1 for each in call.ours.control.commands)
    return Ruling("passed", f"we repeated {counted(repeated, 'command')}, and it answered nothing twice")


def asks_for_repair(call: Heard, _: bool) -> Ruling:
    call.require_setup(may_decline=False)
    harmed_s = min((each.at_s for each in call.summary.faults), default=0.0)
    asked = [each for each in call.trace.its_repair_requests if each.moment.at_s >= harmed_s]
    if asked:
        after = lasting(asked[0].moment.at_s - harmed_s)
        return Ruling("passed", f"it sent {asked[0].body['type'][0]} {after} after the loss")
    call.require_until(harmed_s + call.scenario.call.duration_s)
    return Ruling(
        "unsupported", f"the call went on, but in {lasting(call.end_s - harmed_s)} it asked for no repair"
    )


def goes_on(call: Heard, _: bool) -> Ruling:
    """After the last step of the timeline, it must acknowledge a command and send what it sent before."""
    steps = call.scenario.channel.direction(call.ours.stream).timeline
    if not steps or not call.is_set_up or (call.summary.setup_s or 0.0) > steps[0].at_s:
        raise CannotGoOn("skipped", "the call was not set up before a step of its timeline")
    from_s, to_s = steps[0].at_s, max(each.at_s + (each.duration_s or 0.0) for each in steps)
    if call.summary.ended_by == "peer" and call.end_s < to_s + RETURN_S:
        if call.end_s < from_s or (call.plain and call.plain.summary.ended_by == "peer"):
            return Ruling("skipped", f"it hung up at {call.end_s:.1f} s, as it does on a sound line")
        return Ruling("failed", f"it hung up {lasting(call.end_s - from_s)} after the line had failed")
    later = [
        each
        for each in call.ours.control.commands
        if each.last_s >= to_s and "endSessionCommand" not in each.names
    ]
    if not later:
        return Ruling("skipped", "we sent no command afterwards")
    if call.summary.ended_by == "peer":
        call.require_until(to_s + PROMPT_S)
    if not any(each.answered for each in later):
        return Ruling("failed", "it acknowledged no command of ours afterwards")
    for media in ("audio", "video"):
        logs = call.device.carrying(media)
        if logs and logs[0].opened.at_s < from_s and logs[-1].last.at_s < to_s + RETURN_S:
            return Ruling(
                "failed", f"its {media} stopped at {logs[-1].last.at_s:.1f} s, and did not come back"
            )
    return Ruling(
        "passed", f"after {lasting(to_s - from_s)} of harm it acknowledged a command, and its media went on"
    )
