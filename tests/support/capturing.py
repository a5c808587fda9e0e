"""What capturing does to a healthy call. Each flaw turns its packets into others."""

import re
from random import Random
from typing import NamedTuple
from unittest.mock import patch

from channel.traces.survey import survey
from emu324 import load_scenario, run_call
from emu324.replay.checks import check_trace

from . import recordings
from .recordings import A_RTP, B_RTP, TCP, TUNNELS, in_time, invitation, sdp

REAL_CAPTURES = ("iax.pcap", "rtp.pcap", "tcp.pcap")
OWN_CALLS = {
    "usual": {},
    "far": {"channel.delay_ms": 300, "video.codec": "mpeg4"},
    "level 1": {"h223.level": 1, "h223.srp": "wnsrp", "channel.delay_ms": 100, "audio.codec": "g723"},
    "level 0": {"h223.level": 0, "h223.srp": "srp"},
    "AL3": {"h223.adaptation": "al3", "video.codec": "h264", "channel.delay_ms": 60},
}


def own_calls(folder, names, duration_s):
    """Each in every carriage."""
    calls = {}
    for name in names:
        keys = {"call.duration_s": duration_s, "audio.score": False, "video.size": "sqcif", **OWN_CALLS[name]}
        with patch("emu324.showing.report.film.write_films"):
            run_call(load_scenario("clean").with_keys(keys), out=folder / name, keep=True)
        media = recordings.media((folder / name / "call.pcap").read_bytes())
        calls |= {f"{name}, RTP": media, f"{name}, SIP": recordings.with_sip(media)}
        calls |= {f"{name}, TCP": recordings.over_tcp(media), f"{name}, IAX2": recordings.over_iax2(media)}
    return calls


def real_calls(shared):
    return {name: recordings.read((shared / "captures" / name).read_bytes()) for name in REAL_CAPTURES}


def _media(packets):
    return [packet for packet in packets if len(packet.body) > 150 and not packet.body[:3].isalpha()]


def _moment_s(packets, random):
    """As often in set-up, where the most can go wrong, as in all the rest."""
    media = _media(packets)
    return random.choice(media[: random.choice((300, len(media)))]).time_s + 1e-4


def _one_end(packets, random):
    """Whether a packet is from that end."""
    host, port = random.choice(_media(packets)).source
    if all(packet.source[0] == host for packet in packets):
        return lambda packet: (packet.source[1] == 5568) == (port == 5568)
    return lambda packet: packet.source[0] == host


def _size_s(random):
    return random.choice((-1, 1)) * random.choice((0.15, 0.5, 2, 3, 8, 30, 1000)) * random.uniform(1, 1.2)


def _has_our_sip(packets):
    return any(b"Call-ID: one" in packet.body for packet in packets[:3])


def hold(packets, random):
    """The line either drops what is sent meanwhile, or the terminals stand still."""
    start_s, length_s, drops = (
        _moment_s(packets, random),
        random.choice((0.5, 3, 7, 20)),
        random.random() < 0.5,
    )
    is_signalled = _has_our_sip(packets)
    drops &= start_s + length_s + 1 < _media(packets)[-1].time_s
    ticks = 0 if drops or (is_signalled and random.random() < 0.3) else round(8000 * length_s)
    held, dropped = [], {}
    for packet in packets:
        if drops and packet.is_rtp and start_s < packet.time_s < start_s + length_s:
            dropped[packet.source] = dropped.get(packet.source, 0) + 1
        elif packet.time_s < start_s:
            held.append(packet)
        else:
            moved = packet.renumbered(-dropped.get(packet.source, 0), ticks) if packet.is_rtp else packet
            held.append(moved._replace(time_s=packet.time_s + length_s * (not drops)))
    if is_signalled:
        held += invitation(start_s, sdp(A_RTP, direction="inactive"), sdp(B_RTP, direction="inactive"), 10)
        held += invitation(start_s + length_s - 0.003, number=11)
    return in_time(held)


def moved_port(packets, random):
    """By a re-INVITE or a NAT, after which the peer may go on sending to the old port."""
    at_s, old = _moment_s(packets, random), random.choice(_media(packets)).source
    new, is_signalled = (old[0], old[1] + 10), _has_our_sip(packets) and random.random() < 0.5
    if packets[-1].protocol == TCP or old[1] == 4569:
        return packets
    follows, moved = is_signalled or random.random() < 0.6, []
    for packet in packets:
        if packet.time_s > at_s and packet.source == old:
            packet = packet._replace(source=new)
            packet = packet.renumbered(9999, 777, ssrc=5) if is_signalled and old == B_RTP else packet
        elif packet.time_s > at_s and packet.destination == old and follows:
            packet = packet._replace(destination=new)
        moved.append(packet)
    if is_signalled:
        moved += invitation(at_s - 0.003, *(sdp(new if end == old else end) for end in (A_RTP, B_RTP)), 20)
    return in_time(moved)


def relay(packets, random):
    if not all(
        packet.is_rtp and recordings.A in (packet.source[0], packet.destination[0]) for packet in packets
    ):
        return packets
    renumbers = random.random() < 0.5
    return recordings.relayed(
        packets, lambda packet: [packet.renumbered(500, 9, ssrc=77) if renumbers else packet]
    )


def tunnels(packets, random):
    is_from, (one, other) = _one_end(packets, random), random.sample(sorted(TUNNELS), 2)
    return [packet._replace(tunnel=one if is_from(packet) else other) for packet in packets]


def missed(packets, random):
    share = random.choice((0.002, 0.01, 0.05, 0.15))
    return [packet for packet in packets if random.random() > share]


def missed_in_a_row(packets, random):
    start_s, length_s = _moment_s(packets, random), random.choice((0.02, 0.06, 0.3, 1.5))
    is_hit = random.choice((_one_end(packets, random), bool))
    return [each for each in packets if not (start_s < each.time_s < start_s + length_s and is_hit(each))]


def doubled(packets, random):
    share = random.choice((0.02, 0.3, 1))
    return [copy for packet in packets for copy in [packet] * (1 + (random.random() < share))]


def late_start(packets, random):
    start_s = min(_moment_s(packets, random), _media(packets)[-1].time_s - 1)
    is_hit = random.choice((_one_end(packets, random), bool, bool))
    return [packet for packet in packets if packet.time_s > start_s or not is_hit(packet)]


def early_stop(packets, random):
    end_s = max(_moment_s(packets, random), _media(packets)[0].time_s + 1)
    is_hit = random.choice((_one_end(packets, random), bool, bool))
    return [packet for packet in packets if packet.time_s < end_s or not is_hit(packet)]


def _shifted(packets, by_s):
    return [
        packet._replace(time_s=packet.time_s + by_s(number, packet)) for number, packet in enumerate(packets)
    ]


def probe_for_each_direction(packets, random):
    is_from, offset_s = _one_end(packets, random), _size_s(random)
    return random.choice((in_time, list))(_shifted(packets, lambda _, packet: offset_s * is_from(packet)))


def two_probes(packets, random):
    """Each sees nearly everything."""
    offset_s, share = random.choice((0.001, 0.03, 0.25, 1.3, 3)), random.choice((0, 0.01))
    copies = [*packets, *_shifted(packets, lambda *_: offset_s)]
    return in_time(packet for packet in copies if random.random() >= share)


def clock_step(packets, random):
    first, size_s = random.randrange(len(packets)), _size_s(random)
    return _shifted(packets, lambda number, _: size_s * (number >= first))


def wild_times(packets, random):
    numbers = [
        random.choice((0, 3, len(packets) - 1, *random.sample(range(len(packets)), 9))) for _ in range(3)
    ]
    sizes_s = {number: _size_s(random) for number in numbers[: random.randint(1, 3)]}
    return _shifted(packets, lambda number, _: sizes_s.get(number, 0))


def wrong_rate(packets, random):
    share = random.choice((-1, 1)) * random.choice((3e-4, 2e-3))
    return _shifted(packets, lambda _, packet: share * packet.time_s)


def coarse_clock(packets, random):
    tick_s = random.choice((0.01, 1 / 64, 0.1, 1))
    return _shifted(packets, lambda _, packet: -(packet.time_s % tick_s))


FLAWS = (
    *(hold, moved_port, relay, tunnels, missed, missed_in_a_row, doubled, late_start, early_stop),
    *(probe_for_each_direction, two_probes, clock_step, wild_times, wrong_rate, coarse_clock),
)
"""In the order in which they befall a call."""


class Variant(NamedTuple):
    story: str
    flaws: list
    packets: list


def variant(calls, seed):
    """One to three flaws. Seeds in a row take every flaw in turn."""
    random = Random(seed)
    name = random.choice(sorted(calls))
    chosen = {FLAWS[seed % len(FLAWS)], *random.sample(FLAWS, random.choice((0, 1, 1, 2)))}
    packets, flaws = calls[name], [flaw for flaw in FLAWS if flaw in chosen]
    for flaw in flaws:
        packets = flaw(packets, random)
    return name, Variant(f"seed {seed}, {name}: {', '.join(flaw.__name__ for flaw in flaws)}", flaws, packets)


def checked(packets, path):
    """The trace and its findings, with nothing decoded."""
    path.write_bytes(recordings.pcap(packets))
    trace = survey(path, needs_media=False)
    return trace, check_trace(trace).finish()


def faults(findings):
    return [finding for finding in findings if finding.severity != "note"]


def nonsense(findings):
    """Sentences with a figure that is negative, not finite, nothing, over 100%, or one with a plural."""
    wrong = (
        *(
            r"[ (]-\d",
            r"\b(nan|inf)\b",
            r"(?<!usually) 0 [a-zA-Z]+s\b",
            r" 0\.0 s(?! until| to )",
            r"\b0\.0%",
        ),
        *(r"\b(?!100\.0)\d{3,}\.\d%", r" 1 (packets|gaps|times|octets)"),
    )
    return [each.text for each in findings if re.search("|".join(wrong), each.text)]


def accusations(findings, true_findings):
    """The new errors and warnings against a terminal."""
    known = {finding.kind for finding in faults(true_findings)}
    return [each for each in faults(findings) if each.fault_of == "terminal" and each.kind not in known]
