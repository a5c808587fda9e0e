"""Media without a channel, and channels without media."""

import math
from collections.abc import Iterator, Sequence

from emu324.findings.blame import HIDING
from emu324.findings.evidence.control import CROSSING_S
from emu324.findings.evidence.media import ChannelLog
from emu324.findings.evidence.moments import Moment
from emu324.findings.evidence.side import Side
from emu324.findings.rules.commands import ANSWER_DUE_S, answer_to
from emu324.findings.rules.verdicts import (
    MEDIA_WORDS,
    Circumstances,
    Verdict,
    counted,
    facing,
    hang_up_s,
    heard_from_start,
    lasting,
)
from h223.channels import Media

SILENCE_S = 2.0
"""Even a muted microphone sends silence descriptors several times a second, and a camera is on by now."""
STOPPED_S = 5.0
MIN_SDUS = 8

_MEDIA: tuple[Media, ...] = ("audio", "video")
_LACKING = {"openLogicalChannel": "channel", "multiplexEntrySend": "multiplex table entry"}


def _grant(side: Side, log: ChannelLog) -> Moment | None:
    requests = [
        said
        for said in side.control.named("openLogicalChannel")
        if said.body["channel"] == log.channel.number
    ]
    requests = [said for said in requests if said.moment.at_s <= log.opened.at_s]
    answer = answer_to(requests[-1], side) if requests else None
    return answer.moment if answer is not None and answer.name.endswith("Ack") else None


def _until_s(side: Side, log: ChannelLog | None, sides: Sequence[Side]) -> float:
    """How long it could have been heard to send."""
    closed_s = float("inf") if log is None or log.closed is None else log.closed.at_s
    return min(side.line.framed_until.at_s, hang_up_s(sides), closed_s)


def _may_be_a_repeat(side: Side, heard: Moment) -> bool:
    """Whether a message may have been sent well before we heard it."""
    return side.lapses.hide(heard.at_s - ANSWER_DUE_S, heard.at_s)


def early_media(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        if not heard_from_start(side, circumstances):
            continue
        # The reverse of a two-way channel is described by the other end.
        is_known = side.peer is not None and side.peer.unheard_from_s(0.0) == math.inf
        is_known |= not any("reverse" in said.body for said in side.control.named("openLogicalChannelAck"))
        guessed = [
            log
            for log in side.channels
            if log.channel.inferred and log.channel.media in _MEDIA and log.sdus >= MIN_SDUS
        ]
        if guessed and is_known and not _may_be_a_repeat(side, guessed[0].first or guessed[0].opened):
            text = (
                f"{side.name} sent {MEDIA_WORDS[guessed[0].channel.media]} on a channel that was not open, "
                f"which {side.other} can only throw away"
            )
            yield Verdict("media-before-channel", "warning", side.stream, guessed[0].opened, text)
        elif side.early_media is not None and not _may_be_a_repeat(side, side.early_media[0]):
            first, told, name = side.early_media
            text = (
                f"{side.name} sent media {lasting(told.at_s - first.at_s)} before the {name} that gives "
                f"their {_LACKING[name]}, so {side.other} may have thrown the start away"
            )
            kind = "media-before-channel" if name == "openLogicalChannel" else "media-before-entry"
            yield Verdict(kind, "warning", side.stream, first, text)
        elif verdict := next(_before_grants(side), None):
            yield verdict


def _before_grants(side: Side) -> Iterator[Verdict]:
    for log in side.channels:
        if (
            log.first is not None
            and (grant := _grant(side, log))
            and grant.at_s > log.first.at_s + CROSSING_S
            and not _may_be_a_repeat(side.peer or side, log.first)
        ):
            text = (
                f"{side.name} began sending on channel {log.channel.number} "
                f"{lasting(grant.at_s - log.first.at_s)} before {side.other} granted it, so {side.other} may "
                "have thrown the start away"
            )
            yield Verdict("media-before-channel", "note", side.stream, log.first, text)


def idle_channels(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        for log in side.channels:
            media, until_s = log.channel.media, _until_s(side, log, sides)
            others = [each for each in side.carrying(media) if each.last.at_s > log.last.at_s]
            if media not in _MEDIA or others or side.line.is_ruined or side.has_unknown_media:
                continue
            if (
                log.first is None
                and not log.damaged
                and (grant := _grant(side, log))
                and side.lapses.outside_s(HIDING, grant.at_s, until_s) >= SILENCE_S
            ):
                text = (
                    f"{side.name} opened channel {log.channel.number} for {log.channel.codec} and sent "
                    f"nothing on it in {lasting(until_s - grant.at_s)}"
                )
                yield Verdict("channel-without-media", "warning", side.stream, grant, text)
            elif (
                log.sdus >= MIN_SDUS
                and until_s - log.last.at_s >= STOPPED_S
                and not side.lapses.hide(log.last.at_s)
            ):
                text = (
                    f"{side.name}'s {MEDIA_WORDS[media]} stopped {lasting(until_s - log.last.at_s)} before "
                    "the end, with its channel open and the line working"
                )
                yield Verdict("media-stopped", "warning", side.stream, log.last, text)


def one_way_media(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side, peer in facing(sides):
        # A terminal that asks for no channel at all is only there to receive.
        only_receives = (
            heard_from_start(side, circumstances)
            and not side.channels
            and not side.control.named("openLogicalChannel")
        )
        for media in _MEDIA:
            heard = [log for log in peer.carrying(media) if log.sdus >= MIN_SDUS]
            is_silent = not any(
                log.sdus or log.damaged for log in side.channels if log.channel.media == media
            )
            if (
                not heard
                or not is_silent
                or side.line.framed_from is None
                or side.line.is_ruined
                or side.has_unknown_media
            ):
                continue
            first = heard[0].first or heard[0].opened
            opened = [log for log in side.channels if log.channel.media == media]
            since_s = max(
                [
                    first.at_s,
                    side.line.framed_from.at_s,
                    *(grant.at_s for log in opened if (grant := _grant(side, log))),
                ]
            )
            if side.lapses.outside_s(HIDING, since_s, _until_s(side, None, sides)) < SILENCE_S:
                continue
            if only_receives:
                text = f"{side.name} asked for no channel and only received, so sound and video went one way"
                yield Verdict("one-way-media", "note", side.stream, first, text)
                break
            why = (
                "opened no channel for it"
                if not opened and heard_from_start(side, circumstances)
                else "sent none"
            )
            text = (
                f"{MEDIA_WORDS[media].capitalize()} went one way only: {peer.name} sent "
                f"{counted(sum(log.sdus for log in heard), 'frame' if media == 'audio' else 'SDU')} and "
                f"{side.name} {why}, so {peer.name}'s user {'heard' if media == 'audio' else 'saw'} nothing"
            )
            yield Verdict(f"one-way-{media}", "warning", side.stream, first, text)


RULES = (early_media, idle_channels, one_way_media)
