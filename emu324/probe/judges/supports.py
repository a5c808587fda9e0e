"""Whether a call could be held in a certain way."""

from codec.limits.video import SIZES
from emu324.findings.evidence.media import ChannelLog
from emu324.findings.rules.verdicts import counted, listed
from emu324.probe.heard import CannotGoOn, Heard, Ruling
from h223.channels import AUDIO_CODECS, VIDEO_CODECS, Media
from h223.control.srp import NSRP_RESPONSE, SRP_RESPONSE, WNSRP_RESPONSE
from h223.formats import describe_limits

RESPONSES = {"srp": SRP_RESPONSE, "nsrp": NSRP_RESPONSE, "wnsrp": WNSRP_RESPONSE}


def sets_up(call: Heard, _: bool) -> Ruling:
    call.require_setup(may_decline=False)
    return Ruling("passed", f"set up in {call.summary.setup_s:.1f} s")


def sends(call: Heard, media: tuple[Media, ...]) -> Ruling:
    call.require_setup()
    words = []
    for medium in media:
        if logs := call.device.carrying(medium):
            words.append(f"{counted(logs[-1].sdus, 'SDU')} of {_described(logs[-1])}")
        elif any(log.channel.media == medium and log.closed is None for log in call.device.channels):
            return Ruling("failed", f"it opened a channel for {medium}, and sent nothing on it")
        else:
            return Ruling("unsupported", f"it opened no channel for {medium}")
    return Ruling("passed", f"it sent {listed(words)}")


def level(call: Heard, wanted: int) -> Ruling:
    used = call.device.monitor.level
    used = call.device.line.stuffing_level if used is None else used
    if used != wanted:
        if used is not None and used < wanted:
            return Ruling("unsupported", f"it took the call down to level {used}")
        what = "it sent no H.223" if used is None else f"it stayed at level {used}"
        if _mobile(call).get(f"level{wanted}"):
            return Ruling("failed", f"it declares level {wanted}, and {what} while we sent that")
        return Ruling("unsupported", f"{what} while we sent level {wanted}")
    call.require_setup()
    return Ruling("passed", f"set up at level {wanted} in {call.summary.setup_s:.1f} s")


def optional_header(call: Heard, _: bool) -> Ruling:
    if call.device.monitor.optional_header:
        call.require_setup()
        return Ruling("passed", "it read ours, and sent it too")
    if call.is_set_up and call.ours.monitor.optional_header:
        return Ruling("passed", "it read ours, and sent none itself")
    declares = "it declares it, but" if _mobile(call).get("optionalHeader") else "it does not declare it, and"
    return Ruling("unsupported", f"{declares} did not take it up from our stuffing")


def srp(call: Heard, wanted: str) -> Ruling:
    used = [name.upper() for name, frame in RESPONSES.items() if frame in call.device.control.frame_types]
    # Above level 0 a terminal may start with NSRP, whatever its peer declares.
    if wanted == "srp" and "SRP" not in used and call.device.monitor.level != 0:
        return Ruling("skipped", "it did not speak at level 0, where alone it has to start with SRP")
    call.require_setup()
    if wanted.upper() in used:
        return Ruling("passed", f"it acknowledged with {listed(used)}")
    return Ruling("unsupported", f"it acknowledged only with {listed(used)}")


def role(call: Heard, wanted: str) -> Ruling:
    if call.our_role == wanted:
        return Ruling("unsupported", f"it made us {wanted}")
    call.require_setup()
    return Ruling("passed", f"set up with it as {wanted} in {call.summary.setup_s:.1f} s")


def layer(call: Heard, wanted: str) -> Ruling:
    if call.declared is not None and not call.declared.multiplex.get("video", {}).get(wanted):
        return Ruling("unsupported", f"it does not declare {wanted.upper()} for video")
    used = f"al{_ours(call, 'video').channel.layer.number}"
    if used != wanted:
        why = call.refusal("openLogicalChannelReject") or "it chose the channel"
        return Ruling("unsupported", f"{why}, and our video went on {used.upper()}")
    theirs = [f", and its own came on AL{log.channel.layer.number}" for log in call.device.carrying("video")]
    return Ruling("passed", f"it took our video on {wanted.upper()}{''.join(theirs[-1:])}")


def takes(call: Heard, codec: str) -> Ruling:
    media: Media = "audio" if codec in AUDIO_CODECS else "video"
    if call.declared is not None and codec not in call.declared.codecs:
        kin = [
            each
            for each in call.declared.codecs
            if each in (AUDIO_CODECS if media == "audio" else VIDEO_CODECS)
        ]
        return Ruling("unsupported", f"it does not declare {codec}" + f", but {listed(kin)}" * bool(kin))
    if (used := _ours(call, media).channel.codec) != codec:
        if refusal := call.refusal("openLogicalChannelReject"):
            return Ruling("unsupported", f"it declares {codec}, but {refusal}")
        return Ruling("skipped", f"we sent {used}, not {codec}")
    theirs = [f", and sent {log.channel.codec}" for log in call.device.carrying(media)]
    return Ruling("passed", f"it took our {codec}{''.join(theirs[-1:])}")


def size(call: Heard, wanted: str) -> Ruling:
    codec = call.scenario.video.codec
    limits = [] if call.declared is None else call.declared.video_limits(codec)
    if limits and not any(limit.frame_rate(SIZES[wanted]) for limit in limits):
        return Ruling("unsupported", f"it declares {codec} only as {describe_limits(limits)}")
    ours = _ours(call, "video")
    if ours.video is None or SIZES[wanted] not in ours.video.sizes:
        return Ruling("unsupported", f"the channel that it agreed to carried {_described(ours)}")
    return Ruling("passed", f"it took our {_described(ours)}")


def _ours(call: Heard, media: Media) -> ChannelLog:
    """We send on a channel only once the device has acknowledged it."""
    call.require_setup()
    if logs := call.ours.carrying(media):
        return logs[-1]
    if refusal := call.refusal("openLogicalChannelReject"):
        raise CannotGoOn("unsupported", refusal)
    raise CannotGoOn("skipped", f"we sent no {media}")


def _described(log: ChannelLog) -> str:
    sizes = [] if log.video is None else [f"{width}x{height}" for width, height in log.video.sizes]
    return " ".join([log.channel.codec, *sizes[-1:]])


def _mobile(call: Heard) -> dict[str, bool]:
    return {} if call.declared is None else dict(call.declared.multiplex.get("mobile", {}))
