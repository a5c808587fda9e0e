"""A recorded call as a scenario: its settings, and its line's faults."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import median_low

from channel.blocks import BLOCK_S
from channel.traces.reading import read_streams
from channel.traces.trace import Trace, TraceStream
from codec.media import amr
from codec.media.speech import SPEECH_CODECS
from emu324.call.budget import MIN_VIDEO_BITRATE, video_bitrate
from emu324.errors import InputError
from emu324.findings.evidence.line import LineLog
from emu324.findings.evidence.media import ChannelLog
from emu324.findings.evidence.side import Side
from emu324.findings.recorded import RecordedCheck
from emu324.replay.line_model import Keys, fit_jitter, fit_line
from emu324.replay.session import choose_streams
from h223.channels import AUDIO_CODECS, MAX_SDU_OCTETS
from h223.control.srp import NSRP_RESPONSE, SRP_RESPONSE, WNSRP_COMMAND
from h223.formats import SIZES
from scenarios import Scenario
from scenarios.schema import MIN_SDU_OCTETS

AMR_MODES = {amr.if2_octets(mode): kbps for mode, kbps in enumerate(amr.MODES_KBPS)}
"""kbit/s, by the octets of a frame."""
SPEAKING_SHARE = 0.9
"""Below this share of full frames, the sender suppresses silence."""
MIN_PICTURES = 3


@dataclass(slots=True)
class FittedScenario:
    keys: Keys
    remarks: list[str] = field(default_factory=list)
    """What the scenario could not take from the call."""


def fit_trace(trace: Trace, stream: int | None = None) -> FittedScenario:
    """Both directions of the call that has this stream; without one, of the longest call."""
    chosen = max(choose_streams(trace, stream), key=lambda each: each.duration_s)
    streams = trace.leg_of(chosen)
    sides = _heard(trace, streams)
    name = trace.path.name.encode(errors="replace").decode()[:200]
    fitted = FittedScenario({"description": f"Fitted to call {chosen.call} of {name}."})
    if len(streams) < len(trace.streams) and stream is None:
        leg = f"leg {chosen.leg} of " * (len(streams) < len(trace.calls[chosen.call - 1].streams))
        fitted.remarks.append(f"{leg}call {chosen.call} is the longest; --stream N chooses another")
    _fit_call(sides, chosen, fitted)
    _fit_media(sides, fitted)
    _fit_channel(sides, all(each.timed for each in streams), fitted)
    return fitted


def _heard(trace: Trace, streams: Sequence[TraceStream]) -> list[Side]:
    sides = RecordedCheck(trace.calls[streams[0].call - 1], streams, trace.bitrate).sides
    for stream, arrival in read_streams(trace, streams):
        if arrival is not None:
            sides[stream].receive(arrival, arrival.time_s)
        else:
            sides[stream].flush(stream.end_s)
    return list(sides.values())


def _between(low: float, value: float, high: float) -> float:
    return min(max(low, value), high)


def _span_s(log: ChannelLog) -> float:
    return log.last.at_s - (log.first or log.last).at_s


def _fit_call(sides: list[Side], stream: TraceStream, fitted: FittedScenario) -> None:
    media_s = max((_span_s(log) for side in sides for log in side.channels), default=0.0) or stream.duration_s
    one_way = sum(bool(side.carrying("video") or side.carrying("audio")) for side in sides) == 1 and bool(
        sides[1:]
    )
    frame_types = {kind for side in sides for kind in side.control.frame_types}
    is_plain = SRP_RESPONSE in frame_types and NSRP_RESPONSE not in frame_types
    levels = [side.monitor.level for side in sides if side.monitor.level is not None]
    fitted.keys |= {
        "call": {"duration_s": round(_between(1, media_s, 1e7), 1), "one_way": one_way},
        "bearer": {"bitrate": int(_between(16_000, sides[0].line.timing.bitrate, 2_048_000))},
        "h223": {
            "level": min(levels, default=stream.alignment.level),
            "srp": "wnsrp" if WNSRP_COMMAND in frame_types else "srp" if is_plain else "nsrp",
        },
    }


def _fit_media(sides: list[Side], fitted: FittedScenario) -> None:
    videos = [(side, log) for side in sides for log in side.carrying("video") if log.video is not None]
    sounds = [log for side in sides for log in side.carrying("audio") if log.channel.codec in AUDIO_CODECS]
    if videos:
        sender, log = max(videos, key=lambda pair: pair[1].octets)
        _fit_video(log, sender.line, fitted)
        if any(side is not sender for side, _ in videos):
            fitted.remarks.append(f"both ends will send video as {sender.name} did, who sent more")
    else:
        fitted.remarks.append("the call had no video that we know, so that is left at the defaults")
    if sounds:
        log = max(sounds, key=lambda log: log.octets)
        _leave_room_for(log, fitted)
        fitted.keys["audio"] = {"codec": log.channel.codec}
        if log.channel.codec == "amr" and log.largest in AMR_MODES:
            is_suppressed = log.octets < SPEAKING_SHARE * log.largest * log.sdus
            fitted.keys["audio"] |= {"amr_mode": AMR_MODES[log.largest], "silence_suppression": is_suppressed}
    elif videos:
        fitted.keys["audio"] = {"codec": "none"}


def _leave_room_for(sound: ChannelLog, fitted: FittedScenario) -> None:
    """A handset's video takes the room that its silences leave, and our sender's rate is fixed."""
    if (measured := fitted.keys.get("video", {}).pop("bitrate", None)) is None:
        return
    room = MIN_VIDEO_BITRATE
    with suppress(InputError):
        frame_s = SPEECH_CODECS[sound.channel.codec].frame_s
        room = video_bitrate(Scenario.from_keys(fitted.keys), sound.largest, frame_s)
    fitted.keys["video"]["bitrate"] = min(measured, room)


def _fit_video(log: ChannelLog, line: LineLog, fitted: FittedScenario) -> None:
    assert log.video is not None
    video, codec, layer = log.video, log.channel.codec, log.channel.layer
    keys: Keys = {"codec": "h263", "pbdbs": "middle"} if codec == "pbdbs" else {"codec": codec}
    fitted.keys["video"] = keys
    fitted.keys["h223"] |= {
        "max_sdu": int(_between(MIN_SDU_OCTETS, log.largest, MAX_SDU_OCTETS)),
        "adaptation": f"al{max(2, layer.number)}{'' if layer.header_octets else '-plain'}",
    }
    if (span_s := _span_s(log)) <= 0 or video.pictures < MIN_PICTURES:
        fitted.remarks.append(
            "too few picture headers could be read, so size and rates are left at the defaults"
        )
        return
    area = math.prod(next(iter(video.sizes)))
    keys["size"] = min(SIZES, key=lambda name: abs(math.prod(SIZES[name]) - area))
    # What was damaged or lost had been sent all the same.
    heard_s = span_s * log.sdus / (log.sdus + log.damaged.count) * (1 - line.octets_lost / line.octets)
    keys["fps"] = _between(1, round(2 * (video.pictures - 1) / heard_s) / 2, 30)
    bitrate = 8 * (log.octets + log.damaged_octets) / span_s / (1 - line.octets_lost / line.octets)
    keys["bitrate"] = int(_between(4000, bitrate, fitted.keys["bearer"]["bitrate"]) // 100 * 100)
    keys["keyframe_interval_s"] = round(_between(0, median_low(video.key_steps_s or [0]), 3600), 1)


def _fit_channel(sides: list[Side], timed: bool, fitted: FittedScenario) -> None:
    lines = [fit_line(side) | (fit_jitter(side.line) if timed else {}) for side in sides]
    channel: Keys = dict(lines[0]) if len(lines) == 1 else {}
    # Each end's quickest answer gives the way to it and back from where the recording was made.
    round_trip_s = sum(side.control.quickest_answer_s for side in sides)
    if timed and sides[1:] and round_trip_s != math.inf:
        channel["delay_ms"] = round(1000 * _between(0, round_trip_s / 2 - BLOCK_S, 5))
    if sides[1:]:
        if fitted.keys["call"]["one_way"] and not any(log.first for log in sides[0].channels):
            lines.reverse()
            fitted.remarks.append("only B sent media, and is A in the scenario")
        channel |= {name: keys for name, keys in zip(("a_to_b", "b_to_a"), lines, strict=True) if keys}
    else:
        fitted.remarks.append("only one direction was recorded, so both are given its faults")
    if any(side.line.slips.fillers for side in sides):
        fitted.remarks.append(
            "the channel cannot put filler into the bearer, so each run of it becomes a slip"
        )
    fitted.keys["channel"] = channel
