"""Whether the device did as it was asked, and kept to what we declared."""

import math
from itertools import pairwise
from statistics import median

from channel.blocks import BLOCK_S
from emu324.findings.evidence.control import Said
from emu324.findings.evidence.media import BURST_S, SHORTEST_WINDOW_S
from emu324.findings.rules.verdicts import counted, lasting, listed
from emu324.probe.heard import CannotGoOn, Heard, Ruling
from h223.control.capabilities import RATE_UNIT

OVERTAKING_S = 0.1
"""An acknowledgement may leave this long after the picture that the command caused."""
EVEN_SHARE = 0.2
"""Gaps between key pictures that differ by less than this share of the usual one come from a timer."""
QUICK_S = 1.0
"""With a timer's key picture this near, an encoder may well let that serve."""
MOST_CHANCE = 0.05
SETTLING_S = 1.0
"""For an encoder to empty its queue."""
_BUFFERED = ", which a buffer can make up over so short a time"


def fast_update(call: Heard, within_s: float) -> Ruling:
    call.require_video()
    requests = [
        each for each in call.trace.our_repair_requests if each.body["type"][0] == "videoFastUpdatePicture"
    ]
    if not requests:
        return Ruling("skipped", "we sent no videoFastUpdatePicture")
    pictures = call.trace.pictures
    keys = [(at_s, index) for index, (at_s, is_key) in enumerate(pictures) if is_key and index]
    delays_s = []
    for request in requests:
        taken_s = call.taken_s(request)
        delay_s = min((at_s - taken_s for at_s, _ in keys if at_s > taken_s - OVERTAKING_S), default=math.inf)
        if delay_s > within_s:
            call.require_understood(request)
            if not pictures or pictures[-1][0] < taken_s + within_s:
                return Ruling("skipped", "its pictures ended too soon after a request to tell")
            others = sum(taken_s < at_s <= taken_s + within_s for at_s, _ in pictures)
            text = f"{counted(others, 'picture')} and no key picture in the {within_s:g} s after the request"
            return Ruling("failed", f"it sent {text} at {taken_s:.1f} s")
        delays_s.append(max(0.0, delay_s))
    after = f"{listed([lasting(each) for each in delays_s])} after our requests"
    if period_s := _period_s(keys):
        text = f"its key pictures kept to one in {period_s:.1f} s, and came {after}"
        return (
            Ruling("failed", text)
            if max(delays_s) > QUICK_S
            else Ruling("skipped", f"{text}, which proves nothing")
        )
    unasked_per_s = max(0, len(keys) - len(requests)) / (pictures[-1][0] - pictures[0][0])
    if (unasked_per_s * (max(delays_s) + OVERTAKING_S)) ** len(requests) > MOST_CHANCE or len(keys) < 3:
        return Ruling("skipped", f"key pictures came {after}, which may be chance")
    return Ruling("passed", f"key pictures came {after}")


def _period_s(keys: list[tuple[float, int]]) -> float | None:
    """If they are evenly spaced, by the clock or by the count of pictures."""
    gaps = [(later[0] - earlier[0], later[1] - earlier[1]) for earlier, later in pairwise(keys)]
    if len(gaps) < 2:
        return None
    seconds, counts = zip(*gaps, strict=True)
    is_even = max(seconds) - min(seconds) <= EVEN_SHARE * median(seconds) or max(counts) == min(counts)
    return median(seconds) if is_even else None


def flow_control(call: Heard, _: bool) -> Ruling:
    call.require_video()
    request = call.sent("flowControlCommand")[0]
    if (units := request.body["restriction"][1]) is None:
        return Ruling("skipped", "our first flowControlCommand set no limit")
    limit, taken_s = RATE_UNIT * units, call.taken_s(request)
    later = [each.moment.at_s for each in call.sent("flowControlCommand")[1:]]
    from_s, to_s = taken_s + SETTLING_S, min([call.media_end_s, *later])
    if to_s - from_s < SHORTEST_WINDOW_S or taken_s <= call.trace.sdus[0][0]:
        return Ruling("skipped", "there was too little video before or after the command to tell")
    before, after = call.trace.bitrate(call.trace.sdus[0][0], taken_s), call.trace.bitrate(from_s, to_s)
    text = f"told {limit / 1000:g} kbit/s, its video went from {before / 1000:.1f} to {after / 1000:.1f}"
    most = limit * (1 + BURST_S / (to_s - from_s))
    if after > most:
        call.require_understood(request)
        return Ruling("failed", text)
    text += _BUFFERED * (round(after, -2) > limit)
    return (
        Ruling("passed", text) if before > most else Ruling("skipped", f"{text}, so it had no need to obey")
    )


def closes(call: Heard, within_s: float) -> Ruling:
    closed_s = _closed(call, within_s).moment.at_s
    return Ruling("passed", f"it agreed, and closed its video channel at {closed_s:.1f} s")


def reopens(call: Heard, within_s: float) -> Ruling:
    closed_s = _closed(call, within_s).moment.at_s
    again = [
        log for log in call.device.channels if log.channel.media == "video" and log.opened.at_s >= closed_s
    ]
    if again and again[-1].first is not None:
        return Ruling(
            "passed", f"its video was back {lasting(again[-1].first.at_s - closed_s)} after it had closed"
        )
    call.require_until(closed_s + within_s)
    if again:
        return Ruling("failed", "it opened its video channel again, and sent nothing on it")
    return Ruling("unsupported", "it closed its video channel, and did not open another")


def _closed(call: Heard, within_s: float) -> Said:
    call.require_setup()
    request = call.sent("requestChannelClose")[0]
    answer = call.answer(request, within_s, "requestChannelCloseAck", "requestChannelCloseReject")
    if refusal := call.refusal("requestChannelCloseReject"):
        raise CannotGoOn("unsupported", refusal)
    if closings := call.replies(request, "closeLogicalChannel"):
        return closings[0]
    call.require_until(answer.moment.at_s + within_s)
    raise CannotGoOn("failed", f"it agreed to close its video channel, and had not {within_s:g} s later")


def lets_us_reopen(call: Heard, within_s: float) -> Ruling:
    call.require_setup()
    closings = [each for each in call.sent("closeLogicalChannel") if each.body["reason"][0] == "reopen"]
    if not closings:
        return Ruling("skipped", "our video had no channel of its own to close")
    call.answer(closings[0], within_s, "closeLogicalChannelAck")
    said = call.ours.control.said
    later = [each for each in said[said.index(closings[0]) :] if each.name == "openLogicalChannel"]
    if not later:
        return Ruling("skipped", "we did not ask for our channel again")
    answer = call.answer(later[0], within_s, "openLogicalChannelAck", "openLogicalChannelReject")
    if answer.name.endswith("Reject"):
        return Ruling("unsupported", f"it answered {answer.name} ({answer.body['cause'][0]})")
    return Ruling("passed", "it acknowledged the closing of our video channel, and the new one")


def round_trip(call: Heard, within_s: float) -> Ruling:
    call.require_setup()
    requests = call.sent("roundTripDelayRequest")
    answers = [call.answer(each, within_s, "roundTripDelayResponse") for each in requests]
    slowest_s = max(
        answer.moment.at_s - call.taken_s(each) for each, answer in zip(requests, answers, strict=True)
    )
    return Ruling(
        "passed", f"it answered {counted(len(requests), 'request')} within {lasting(max(slowest_s, BLOCK_S))}"
    )


def keeps(call: Heard, what: str) -> Ruling:
    """The findings decide, so a probe and a replay of its capture agree."""
    call.require_setup()
    logs = call.device.carrying("video")
    if not logs and call.plain is not None and call.plain.device.carrying("video"):
        return Ruling("unsupported", "under our limits it sent no video")
    call.require_video()
    log, asked = logs[-1], call.scenario.h245
    from_s, to_s = call.trace.sdus[0][0], call.media_end_s
    pictures = [at_s for at_s, _ in call.trace.pictures if at_s <= to_s]
    is_rate = what.endswith("rate")
    if log.video is None or not log.video.sizes or to_s - from_s < (SHORTEST_WINDOW_S + SETTLING_S) * is_rate:
        return Ruling("skipped", "it sent too little video to tell")
    if what in ("size", "frame-rate") and log.channel.codec != "h263":
        return Ruling("skipped", f"it sent {log.channel.codec}, whose levels cannot state such a limit")
    if what == "bit-rate":
        limit, sent = (asked.max_bitrate or math.inf) / 1000, call.trace.bitrate(from_s, to_s) / 1000
        text = f"{limit:g} kbit/s, and it sent {sent:.1f}"
    elif what == "frame-rate":
        limit, sent = asked.max_fps, max(0, len(pictures) - 1) / (to_s - from_s)
        text = f"{limit:g} pictures a second, and it sent {sent:.1f}"
    elif what == "size":
        text = "{}, and it sent {}x{}".format(asked.max_size, *max(log.video.sizes))
    else:
        text = f"SDUs of {asked.max_sdu} octets, and its largest had {log.largest}"
    found = {each.kind for each in call.summary.findings if each.stream == call.device.stream}
    if f"{what}-exceeded" in found:
        return Ruling("failed", f"we declared {text}")
    return Ruling("passed", f"we declared {text}" + _BUFFERED * (is_rate and round(sent, 1) > limit))
