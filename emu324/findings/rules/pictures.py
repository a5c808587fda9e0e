"""Key pictures, temporal references, and whether the video keeps up with the sound."""

from collections.abc import Iterator, Sequence

from emu324.findings.evidence.control import STORM_S
from emu324.findings.evidence.side import Side
from emu324.findings.evidence.video import KEY_PICTURE_DUE_S, VideoLog
from emu324.findings.rules.verdicts import MEDIA_WORDS, Circumstances, Verdict, lasting, times, up_to

NOTABLE_SKEW_MS = 300
"""Most viewers mind this much, unless the receiver makes up for it as the indication asks."""
LARGE_SKEW_MS = 1000
STANDSTILL_SHARE = 0.1
"""Of the pictures. Rounding to the picture clock can give two pictures one reference now and then."""


def storms(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        if storm := side.control.storm:
            text = (
                f"{side.name} asked for a key picture {times(side.control.fast_updates.count)}, up to "
                f"{storm.worst:.0f} within {STORM_S:g} s, so it keeps losing the picture and key pictures "
                "crowd out the rest"
            )
            yield Verdict("fast-update-storm", "warning", side.stream, storm.first, text)


def key_pictures(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        for index, log in enumerate(side.channels):
            video = log.video
            if video is None or not video.pictures or video.headers.is_refused:
                continue
            if video.ignored:
                text = (
                    f"{side.name} sent no key picture within {KEY_PICTURE_DUE_S:g} s of being asked for one "
                    f"({times(video.ignored.count)}), so any damage stayed on "
                    f"{side.other}'s screen"
                )
                yield Verdict("fast-update-ignored", "warning", side.stream, video.ignored.first, text)
            is_first = not log.channel.inferred and not any(
                each.video and each.sdus for each in side.channels[:index]
            )
            # A channel may be known only from a repeat of its request, and the key picture lost before that.
            is_heard = video.starts_intact and not side.lapses.hide(0.0, log.opened.at_s)
            if is_first and is_heard and not video.opens_with_key:
                key = video.first_key_picture
                until = "at all" if key is None else f"for {lasting(key.at_s - video.first_picture.at_s)}"
                text = (
                    f"{side.name}'s video does not start with a key picture, so {side.other} had no whole "
                    f"picture to show {until}"
                )
                yield Verdict("no-key-picture", "warning", side.stream, video.first_picture, text)


def clocks(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        for log in side.channels:
            if log.video is not None and not log.video.headers.is_refused:
                yield from _clock(side, log.video, circumstances)
        if (said := side.control.skew) is None:
            continue
        late, skew_ms = said.body["late"], said.body["skew"]
        media = next((log.channel.media for log in side.channels if log.channel.number == late), None)
        if skew_ms >= NOTABLE_SKEW_MS and media in MEDIA_WORDS:
            text = (
                f"{side.name} says that its {MEDIA_WORDS[media]} leaves {skew_ms} ms late, so lips and "
                f"speech are apart unless {side.other} holds the other back"
            )
            yield Verdict(
                "lip-sync",
                "warning" if skew_ms >= LARGE_SKEW_MS else "note",
                side.stream,
                said.moment,
                text,
            )


def _clock(side: Side, video: VideoLog, circumstances: Circumstances) -> Iterator[Verdict]:
    harm = "so a receiver that keeps time by them will freeze or hurry"
    held_up_s = 2 * side.line.timing.worst_jitter_s + circumstances.own_lag_s
    if jumps := video.jumps:
        text = (
            f"{side.name}'s temporal references jump {times(jumps.count)}, by {up_to(jumps.count)}"
            f"{lasting(jumps.worst)}, {harm}"
        )
        yield Verdict("temporal-reference-jump", "warning", side.stream, jumps.first, text)
    elif (stuck := video.standstills).count > max(1, STANDSTILL_SHARE * video.pictures):
        text = (
            f"{side.name}'s temporal references stand still in {stuck.count} of {video.pictures} pictures, "
            f"{harm}"
        )
        yield Verdict("temporal-reference-jump", "warning", side.stream, stuck.first, text)
    # A bearer that is held up delays the sound as much.
    elif (lag_s := video.lagging.worst) > held_up_s and side.carrying("audio") and circumstances.timed:
        text = (
            f"{side.name}'s pictures fell up to {lasting(lag_s)} behind their own clock while its sound kept "
            "time, so lips and speech are apart"
        )
        yield Verdict("lip-sync", "warning", side.stream, video.lagging.first, text)


def foreign_video(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    videos = {stream.name: stream.video for stream in circumstances.received if stream.video.refusal}
    for side in sides:
        if (video := videos.get(side.stream)) and (logs := side.carrying("video")):
            outcome = "FFmpeg's decoder showed it" if video.pictures else "nothing of it is shown"
            text = f"We cannot decode {side.name}'s video ourselves ({video.refusal}), so {outcome}"
            yield Verdict("foreign-video", "note", side.stream, logs[-1].first or logs[-1].opened, text)


RULES = (storms, key_pictures, clocks, foreign_video)
