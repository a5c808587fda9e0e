"""The bearer: what it lost, spoilt or delayed, and how it ended."""

from collections.abc import Iterator, Sequence

from channel.traces.probe import Probe
from emu324.findings.evidence.moments import Moment
from emu324.findings.evidence.side import Side
from emu324.findings.rules.verdicts import (
    Circumstances,
    Verdict,
    counted,
    facing,
    hang_up_s,
    opposite_stream,
    times,
)
from emu324.stored.finding import Severity

HARMFUL_LOSS = 0.001
HARMFUL_SDU_DAMAGE = 0.01
"""Below these shares a viewer sees a blemish about once a minute."""
NOTABLE_JITTER_S, HARMFUL_JITTER_S = 0.05, 0.1
"""A gateway's jitter buffer is seldom deeper than the second."""
HARMFUL_DRIFT = 200e-6
"""Twice what two ordinary crystals can differ by."""
MIN_DRIFTED_S = 0.005
DEAD_S = 1.0
"""H.223 never pauses: an idle sender stuffs."""

_TRANSCODED = (
    "{}'s bearer has the rhythm of H.223 but other values, so something on the way treats it as speech and "
    "transcodes it, which no terminal can undo"
)


def _share(share: float, harmful: float) -> tuple[str, Severity]:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%", "warning" if share >= harmful else "note"


def damage(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        line, whose = side.line, f"{side.name}'s bearer"
        if losses := line.losses:
            share, severity = _share(line.packets_lost / (line.packets_lost + line.arrivals), HARMFUL_LOSS)
            where = " on the way or in the capture" * (circumstances.held_s is None)
            text = (
                f"{whose} lost {counted(line.packets_lost, 'packet')} ({share}){where}, in "
                f"{counted(losses.count, 'gap')} of up to {8000 * losses.worst / line.timing.bitrate:.0f} "
                "ms, each of which breaks the sound and the picture"
            )
            yield Verdict("bearer-loss", severity, side.stream, losses.first, text)
        slips, fillers = line.slips.slips, line.slips.fillers
        if fillers:
            text = (
                f"{whose} is interrupted {times(fillers.count)} by up to {fillers.worst:.0f} octets of "
                f"0x{line.slips.filler_octet:02X}, as when a gateway's buffer runs dry, which can cost the "
                "receiver an SDU each time"
            )
            yield Verdict(
                "bearer-slip", "warning" if fillers.count > 1 else "note", side.stream, fillers.first, text
            )
        if line.slip_count:
            text = (
                f"{whose} gained or lost an octet {times(slips.count)}, as where two clocks on the way "
                "disagree, which can cost the receiver an SDU each time"
            )
            yield Verdict("bearer-slip", "warning", side.stream, slips.first, text)
        hit = [
            log.damaged for log in side.channels if log.damaged and log.channel.media in ("audio", "video")
        ]
        if (failed := sum(each.count for each in hit)) > line.explained_failures:
            total = failed + sum(log.sdus for log in side.channels)
            share, severity = _share(failed / total, HARMFUL_SDU_DAMAGE)
            text = (
                f"{failed:,} of {side.name}'s {total:,} SDUs ({share}) failed their CRC, so the line changes "
                "bits"
            )
            yield Verdict(
                "bit-errors",
                severity,
                side.stream,
                min((each.first for each in hit), key=lambda moment: moment.at_s),
                text,
            )
        if line.restarts:
            text = (
                f"{side.name} began its RTP numbering anew {times(line.restarts.count)} in mid-call, which "
                "some receivers take for loss"
            )
            yield Verdict("rtp-restart", "note", side.stream, line.restarts.first, text)


def timing(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        clock = side.line.timing
        if not (circumstances.timed and clock.is_settled):
            continue
        if (jitter_s := clock.worst_jitter_s - circumstances.own_lag_s) >= NOTABLE_JITTER_S:
            # Where we time the packets ourselves, one late span may be this machine's doing.
            lasting_s = (
                clock.usual_jitter_s - circumstances.own_lag_s if circumstances.own_lag_s else jitter_s
            )
            text = (
                f"The delay of {side.name}'s packets varies by up to {1000 * clock.worst_jitter_s:.0f} ms "
                f"(usually {1000 * clock.usual_jitter_s:.0f} ms), so a shallower jitter buffer would run dry"
            )
            yield Verdict(
                "bearer-jitter",
                "warning" if lasting_s >= HARMFUL_JITTER_S else "note",
                side.stream,
                clock.worst_moment,
                text,
            )
        clock_name = "the recording's clock" if circumstances.held_s is None else "our clock"
        share, drifted_s = clock.drift() or (0.0, 0.0)
        if (
            abs(share) >= HARMFUL_DRIFT
            and abs(drifted_s) >= MIN_DRIFTED_S + circumstances.own_lag_s
            and side.line.first
        ):
            text = (
                f"{side.name} sends {1e6 * abs(share):,.0f} ppm {'slower' if share > 0 else 'faster'} than "
                f"{clock.bitrate / 1000:g} kbit/s by {clock_name}, so a receiver's buffer will slip by 20 "
                f"ms every {0.02 / abs(share):.0f} s"
            )
            yield Verdict("clock-drift", "warning", side.stream, side.line.first, text)


def _probed(octets: bytes) -> Probe:
    probe = Probe()
    probe.feed(octets)
    probe.finish()
    return probe


def unreadable_bearer(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    if (peer := circumstances.unreadable_peer) is not None:
        name, moment = sides[0].other, Moment(peer.start_s, peer.packet)
        text = f"{name} sent no H.223, only {peer.description}, so it did not take this for a video call"
        kind, text = ("transcoded-bearer", _TRANSCODED.format(name)) if peer.transcoded else ("no-h223", text)
        yield Verdict(kind, "error", opposite_stream(sides[0]), moment, text)
    for side in sides:
        line = side.line
        start = line.framed_until if line.framed_from else line.first
        if start is None or min(line.last.at_s, hang_up_s(sides)) - start.at_s < DEAD_S:
            continue
        probe = _probed(line.unframed)
        if probe.transcoded:
            yield Verdict("transcoded-bearer", "error", side.stream, start, _TRANSCODED.format(side.name))
        elif (found := probe.alignment) is not None and (found.mirrored or found.bit_offset):
            how = (
                "in the opposite bit order"
                if found.mirrored
                else f"{counted(found.bit_offset, 'bit')} out of step"
            )
            text = f"From here on {side.name}'s H.223 is {how}, so {side.other} cannot read it"
            yield Verdict("misaligned-bearer", "error", side.stream, start, text)


def ending(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    framed = [
        side
        for side in sides
        if side.line.framed_from is not None and side.control.frame_types | set(side.monitor.channels)
    ]
    if not framed or hang_up_s(sides) != float("inf"):
        for side, _ in facing(sides):
            if (
                side in framed
                and hang_up_s(sides) - side.line.framed_until.at_s >= 2 * DEAD_S
                and not side.control.named("endSessionCommand")
            ):
                yield _vanished(side, hang_up_s(sides))
        return
    first = min(framed, key=lambda side: side.line.framed_until.at_s)
    last, end_s = first.line.framed_until, circumstances.end_s(sides)
    # One direction of a recording may be cut short. Filler, or a call that we held, shows more.
    is_witnessed = circumstances.held_s is not None or first.line.last.at_s - last.at_s >= DEAD_S
    if end_s - last.at_s >= DEAD_S and is_witnessed and (first.peer is not None or circumstances.released):
        yield _vanished(first, end_s)
    elif circumstances.released and first.peer is not None and all(side.line.ended_cleanly for side in sides):
        text = (
            f"The call ended without an endSessionCommand from either end, {first.name}'s H.223 stopping "
            "first, so it was cut off and not hung up"
        )
        yield Verdict("no-hang-up", "warning", first.stream, last, text)


def _vanished(side: Side, end_s: float) -> Verdict:
    last = side.line.framed_until
    text = (
        f"{side.name}'s H.223 stopped {end_s - last.at_s:.1f} s before the end without an endSessionCommand, "
        "so it or its line failed, or it dropped the call without hanging up"
    )
    return Verdict("no-hang-up", "warning", side.stream, last, text)


RULES = (damage, timing, unreadable_bearer, ending)
