"""Streams that exceed what their receiver declared. Any limit that it ever declared is allowed."""

from collections.abc import Iterator, Sequence

from codec.limits.levels import stated_level
from codec.limits.video import VideoLimit
from emu324.findings.evidence.media import ChannelLog
from emu324.findings.evidence.side import Side
from emu324.findings.evidence.video import VideoLog
from emu324.findings.rules.verdicts import Circumstances, Verdict, counted, facing, listed
from h223.channels import AUDIO_CODECS, VIDEO_CODECS
from h223.formats import describe_limits


def exceeded_limits(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side, peer in facing(sides):
        declared = peer.control.capabilities
        for log in side.channels:
            if not declared or log.first is None:
                continue
            if big := log.oversized:
                text = (
                    f"{side.name} sent {counted(big.count, 'SDU')} of up to {big.worst:.0f} octets on "
                    f"channel {log.channel.number}, and {peer.name} had declared {log.max_sdu} as the most "
                    "it can take, so it may have dropped them"
                )
                yield Verdict("sdu-size-exceeded", "warning", side.stream, big.first, text)
            # A later set only amends the first, and a guessed codec proves nothing.
            if log.channel.inferred or not peer.control.heard_start:
                continue
            codec, offered = (
                log.channel.codec,
                list(dict.fromkeys(codec for each in declared for codec in each.codecs)),
            )
            if codec in (*AUDIO_CODECS, *VIDEO_CODECS) and codec not in offered:
                text = (
                    f"{side.name} sent {codec}, and {peer.name} had declared that it takes "
                    f"{listed(offered) or 'nothing'}"
                )
                yield Verdict("codec-not-offered", "warning", side.stream, log.first, text)
            elif log.video is not None:
                yield from _video_limits(
                    side, log, log.video, [limit for each in declared for limit in each.video_limits(codec)]
                )


def _video_limits(
    side: Side, log: ChannelLog, video: VideoLog, limits: list[VideoLimit]
) -> Iterator[Verdict]:
    def verdict(what: str, sent: str, allowed: str) -> tuple[str, str]:
        return (
            f"{what}-exceeded",
            f"{side.name} sent {sent}, and {side.other} had declared {allowed}, so its decoder may fail or "
            "fall behind",
        )

    found = []
    for size, moment in video.sizes.items():
        if not any(limit.frame_rate(size) for limit in limits):
            found.append(
                (
                    moment,
                    *verdict(
                        "size", f"pictures of {size[0]}x{size[1]}", f"only {describe_limits(limits[:1])}"
                    ),
                )
            )
    most_fps = max((limit.frame_rate(size) for limit in limits for size in video.sizes), default=0)
    if 0 < most_fps < log.frame_rate.sure:
        found.append(
            (
                log.frame_rate.moment,
                *verdict(
                    "frame-rate",
                    f"{log.frame_rate.measured:.1f} pictures a second",
                    f"at most {most_fps:.3g}",
                ),
            )
        )
    if (most := max(limit.bitrate for limit in limits)) < log.bitrate.sure:
        found.append(
            (
                log.bitrate.moment,
                *verdict(
                    "bit-rate",
                    f"{log.bitrate.measured / 1000:.1f} kbit/s of video",
                    f"at most {most / 1000:g}",
                ),
            )
        )
    codec = log.channel.codec
    level = stated_level(codec, video.headers.config)
    if level is not None and not any(limit.covers(level.limit) for limit in limits):
        found.append(
            (
                log.first or log.opened,
                *verdict("level", f"{codec} that states level {level.name}", "a lower one"),
            )
        )
    for moment, kind, text in found:
        yield Verdict(kind, "warning", side.stream, moment, text)


RULES = (exceeded_limits,)
