"""The bearer: what it lost, spoilt or delayed, and how it ended."""

from collections.abc import Iterator, Sequence

from channel.traces.probe import Probe
from channel.traces.trace import UnreadablePeer
from emu324.findings.blame import STALLING
from emu324.findings.evidence.moments import Moment
from emu324.findings.evidence.side import Side
from emu324.findings.rules.verdicts import (
    MEDIA_WORDS,
    Circumstances,
    Verdict,
    counted,
    hang_up_s,
    lasting,
    listed,
    opposite_stream,
    percentage,
    times,
    up_to,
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
GAP_ERROR_S = 0.01
"""The length of a gap is only an estimate, where a gateway's packets and timestamps are uneven."""
DEAD_S = 1.0
"""H.223 never pauses: an idle sender stuffs."""
FILLER_S = 3.0
"""A real gateway sends filler for about as long before its handset's H.223 starts, and after it ends."""

_TRANSCODED = (
    "{}'s bearer has the rhythm of H.223 but other values, so something on the way treats it as speech and "
    "transcodes it, which no terminal can undo"
)


def _severity(share: float, harmful: float) -> Severity:
    return "warning" if share >= harmful else "note"


def losses(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        line, whose = side.line, f"{side.name}'s bearer"
        if gaps := line.losses:
            share = line.packets_lost / (line.packets_lost + line.packets_missed + line.arrivals)
            where = " on the way or in the capture" * (circumstances.held_s is None)
            text = (
                f"{whose} lost {counted(line.packets_lost, 'packet')} ({percentage(share)}){where}, in "
                f"{counted(gaps.count, 'gap')} of {up_to(gaps.count)}"
                f"{lasting(8 * gaps.worst / line.timing.bitrate)}, and a gap breaks the sound and the picture"
            )
            yield Verdict("bearer-loss", _severity(share, HARMFUL_LOSS), side.stream, gaps.first, text)
        if gaps := line.misses:
            what = counted(line.packets_missed, "packet") if line.packets_missed else "the ends of packets"
            text = (
                f"The capture missed {what} that {side.name} sent and the line carried, so the replay has "
                f"{counted(gaps.count, 'gap')} that the call did not have"
            )
            yield Verdict("capture-loss", "note", side.stream, gaps.first, text)
        if line.restarts:
            text = (
                f"{side.name} began its RTP numbering anew {times(line.restarts.count)} in mid-call, which "
                "some receivers take for loss"
            )
            yield Verdict("rtp-restart", "note", side.stream, line.restarts.first, text)


def slips(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    harm = "which can cost the receiver an SDU each time"
    for side in sides:
        found, whose = side.line.slips, f"{side.name}'s bearer"
        if fillers := found.fillers:
            text = (
                f"{whose} is interrupted {times(fillers.count)} by {up_to(fillers.count)}{fillers.worst:.0f} "
                f"octets of 0x{found.filler_octet:02X}, as when a gateway's buffer runs dry, {harm}"
            )
            yield Verdict("bearer-slip", _severity(fillers.count, 2), side.stream, fillers.first, text)
        if side.line.slip_count:
            unless = "" if circumstances.numbered else " or a frame is missing"
            text = (
                f"{whose} gained or lost an octet {times(found.slips.count)}, as where two clocks on the way "
                f"disagree{unless}, {harm}"
            )
            yield Verdict("bearer-slip", "warning", side.stream, found.slips.first, text)


def bit_errors(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        hit = [log.damaged for log in side.channels if log.damaged and log.channel.media in MEDIA_WORDS]
        failed, explained = sum(each.count for each in hit), side.line.explained_failures
        if not circumstances.numbered:
            # A frame that is missing without a gap shows only as a loss of the framing.
            explained += 2 * side.monitor.running_counts.mux.resynchronisations
        # With a table that we missed, the octets of one channel pass for another's.
        if failed <= explained or (
            side.control.has_holes and not side.line.counts_between_gaps.headers_corrected
        ):
            continue
        share = failed / (failed + sum(log.sdus for log in side.channels))
        counts, all_failed = side.monitor.counts.channels, 0
        figures: list[str] = []
        for media in ("video", "audio"):
            numbers = {log.channel.number for log in side.channels if log.channel.media == media} & set(
                counts
            )
            bad, total = (sum(getattr(counts[n], key) for n in numbers) for key in ("crc_failed", "sdus"))
            if bad:
                whose, all_failed = "its" if figures else f"{side.name}'s", all_failed + bad
                figures.append(f"{bad:,} of {whose} {total:,} {media} SDUs ({percentage(bad / total)})")
        whole = f", {failed:,} of them with no packet lost" * (
            bool(side.line.octets_lost) and failed < all_failed
        )
        text = f"{listed(figures)} failed their CRC{whole}, so the line changes bits"
        first = min((each.first for each in hit), key=lambda moment: moment.at_s)
        yield Verdict("bit-errors", _severity(share, HARMFUL_SDU_DAMAGE), side.stream, first, text)


def jitter(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        clock, lag_s = side.line.timing, circumstances.own_lag_s
        if circumstances.timed and clock.is_settled and clock.worst_jitter_s - lag_s >= NOTABLE_JITTER_S:
            # Where we time the packets ourselves, one late span may be this machine's doing.
            lasting_s = clock.usual_jitter_s - lag_s if lag_s else clock.worst_jitter_s
            usual = f" (usually {1000 * clock.usual_jitter_s:.0f} ms)" * clock.knows_the_usual
            text = (
                f"The delay of {side.name}'s packets varies by up to {1000 * clock.worst_jitter_s:.0f} ms"
                f"{usual}, so a shallower jitter buffer would run dry"
            )
            severity = _severity(lasting_s, HARMFUL_JITTER_S)
            yield Verdict("bearer-jitter", severity, side.stream, clock.worst_moment, text)


def drift(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    drifts = {side: found for side in sides if (found := side.line.timing.drift()) is not None}
    is_recording = circumstances.held_s is None
    for side, (share, drifted_s, is_steady) in drifts.items():
        gaps = side.line.losses.count + side.line.misses.count
        least_s = MIN_DRIFTED_S + circumstances.own_lag_s + GAP_ERROR_S * gaps**0.5
        is_notable = is_steady and abs(share) >= HARMFUL_DRIFT and abs(drifted_s) >= least_s
        # Frames that are missing without a gap look like a slow sender.
        if not (is_notable and circumstances.timed and side.line.first) or (
            share > 0 and not circumstances.numbered
        ):
            continue
        rate = (
            f"{1e6 * abs(share):,.0f} ppm {'slower' if share > 0 else 'faster'} than "
            f"{side.line.timing.bitrate / 1000:g} kbit/s"
        )
        others = drifts.get(side.peer) if side.peer else None
        if is_recording and (others is None or others.share / share > 0.5):
            why = f"as does {side.other}'s" if others else "with nothing to compare it with"
            text = f"{side.name}'s bearer runs {rate}, {why}, so the capture's own clock may be what is wrong"
            yield Verdict("capture-clock", "note", side.stream, side.line.first, text)
        else:
            whose = "the recording's" if is_recording else "our"
            text = (
                f"{side.name} sends {rate} by {whose} clock, so a "
                f"receiver's buffer will slip by 20 ms every {lasting(0.02 / abs(share))}"
            )
            yield Verdict("clock-drift", "warning", side.stream, side.line.first, text)


def _probed(octets: bytes) -> Probe:
    probe = Probe()
    probe.feed(octets)
    probe.finish()
    return probe


def _unreadable_peer(side: Side, peer: UnreadablePeer) -> Verdict:
    name, stream, moment = side.other, opposite_stream(side), Moment(peer.start_s, peer.packet)
    if peer.transcoded:
        return Verdict("transcoded-bearer", "error", stream, moment, _TRANSCODED.format(name))
    is_long = peer.duration_s >= FILLER_S * (
        2 if side.hears_its_peer or side.control.named("endSessionCommand") else 1
    )
    if not is_long:
        text = f"The recording has only {lasting(peer.duration_s)} from {name}, with no H.223 in that"
        return Verdict("partial-capture", "note", stream, moment, text)
    text = f"{name} sent no H.223, only {peer.description}, so it did not take this for a video call"
    return Verdict("no-h223", "error", stream, moment, text)


def unreadable_bearer(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    if (peer := circumstances.unreadable_peer) is not None:
        yield _unreadable_peer(sides[0], peer)
    for side in sides:
        line = side.line
        start = line.framed_until if line.framed_from else line.first
        if (
            start is None
            or side.lapses.outside_s(STALLING, start.at_s, min(line.last.at_s, hang_up_s(sides))) < DEAD_S
        ):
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


RULES = (losses, slips, bit_errors, jitter, drift, unreadable_bearer)
