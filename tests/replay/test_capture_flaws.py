"""A recording is not the call: its flaws are reported as its own, and accuse no terminal."""

import struct

import pytest
from support import capturing, recordings
from support.capturing import faults
from support.recordings import A_RTP, B_RTP, TUNNELS, A, B, in_time, invitation, over_tcp, sdp, with_sip

from channel.traces.reading import read_streams


def told(findings):
    return [(each.kind, each.severity) for each in findings]


def shifted(packets, by_s):
    return [each._replace(time_s=each.time_s + by_s(number, each)) for number, each in enumerate(packets)]


def times_s(trace):
    return [arrival.time_s for _, arrival in read_streams(trace, trace.streams) if arrival]


@pytest.mark.parametrize("real", [False, True], ids=["ours", "real"])
def test_seeded_flaws_accuse_no_terminal(request, check, real):
    """`python -m benchmarks.blame` tries a thousand."""
    calls = (
        capturing.real_calls(request.getfixturevalue("shared"))
        if real
        else request.getfixturevalue("own_calls")
    )
    originals = {name: check(packets) for name, packets in calls.items()}
    assert real or not any(findings for _, findings in originals.values())
    for seed in range(len(capturing.FLAWS) * (1 if real else 2)):
        name, variant = capturing.variant(calls, seed)
        (trace, findings), (whole, true_findings) = check(variant.packets), originals[name]
        assert capturing.accusations(findings, true_findings) == [], variant.story
        assert capturing.nonsense(findings) == [], variant.story
        # Without their set-up, nothing ties two directions that are dated far apart.
        assert len(trace.calls) <= len(whole.calls) or capturing.late_start in variant.flaws, variant.story


@pytest.mark.parametrize(
    ("by_s", "words"),
    [
        (lambda n, _: 30 * (n >= 401), "steps forward by 30.0 s"),
        (lambda n, _: -0.5 * (n >= 401), "steps back by 500 ms"),
        (lambda n, _: -3600 * (n >= 401), "steps back by 3,600.0 s"),
        (lambda n, _: 1000 * (n == 400), "packet of A's 1,000.0 s too late"),
        (lambda n, _: -2 * (n == 401), "packet of B's 2.0 s too early"),
        (lambda n, _: 1000 * (n == 0), "packet of A's 1,000.0 s too late"),
        (lambda n, each: 5 * (n >= 401 and each.source == B_RTP), "steps forward by 5.0 s"),
    ],
)
def test_a_fault_of_the_clock_is_named_and_undone(media, check, by_s, words):
    expected_s = times_s(check(media)[0])
    trace, (found,) = check(shifted(media, by_s))
    assert (found.kind, found.severity, found.fault_of) == ("capture-clock", "note", "capture")
    assert words in found.text
    assert times_s(trace) == pytest.approx(expected_s, abs=0.021)


@pytest.mark.parametrize("offset_s", [-0.4, 3, -60])
@pytest.mark.parametrize("order", [list, in_time])
def test_two_probes_are_put_on_one_clock(media, check, offset_s, order):
    trace, (found,) = check(order(shifted(media, lambda _, each: offset_s * (each.source == B_RTP))))
    assert found.kind == "capture-clock"
    assert f"{abs(offset_s):.1f} s" in found.text or "400 ms" in found.text
    one, other = trace.streams
    assert one.start_s == pytest.approx(other.start_s, abs=0.021)


def test_a_coarse_clock_is_no_jitter(media, check):
    _, findings = check(shifted(media, lambda _, each: -(each.time_s % 0.25)))
    assert set(told(findings)) == {("capture-clock", "note")}
    assert "steps of 250 ms" in findings[0].text


@pytest.mark.parametrize(
    "late_s",
    [lambda time_s: max(0, 4.4 - time_s) * (time_s > 4), lambda time_s: 0.3 * (time_s > 4)],
    ids=["a stall that is caught up", "a longer route for one direction"],
)
def test_what_the_line_does_is_not_put_down_to_the_clock(media, check, late_s):
    _, findings = check(in_time(shifted(media, lambda _, each: late_s(each.time_s) * (each.source == A_RTP))))
    assert [(each.kind, each.stream, each.fault_of) for each in faults(findings)] == [
        ("bearer-jitter", "a-to-b", "line")
    ]
    assert "capture-clock" not in [each.kind for each in findings]


def held(media, ticks):
    return [
        each if each.time_s < 4 else each.renumbered(0, ticks)._replace(time_s=each.time_s + 3)
        for each in media
    ]


@pytest.mark.parametrize("ticks", [0, 24_000])
@pytest.mark.parametrize(
    "offer", [sdp(B_RTP, direction="inactive"), sdp((bytes(4), 40002))], ids=["inactive", "no address"]
)
def test_a_hold_is_told_and_keeps_its_length(media, check, ticks, offer):
    hold = invitation(
        3.99, offer, sdp(A_RTP, direction="inactive" if "inactive" in offer else "sendrecv"), 10, by_b=True
    )
    resumption = invitation(6.99, sdp(B_RTP), sdp(A_RTP), 11, by_b=True)
    trace, (found,) = check(in_time([*with_sip(held(media, ticks)), *hold, *resumption]))
    assert (found.kind, found.severity) == ("call-held", "note")
    assert found.text.startswith("B put the call on hold for 3.0 s")
    assert trace.streams[0].duration_s == pytest.approx(11, abs=0.05)


def test_a_pause_without_signalling_is_told_by_its_timestamps(media, check):
    assert set(told(check(held(media, 24_000))[1])) == {("bearer-pause", "note")}


def test_many_pauses_are_a_fault_of_the_line(media, check):
    def paused(packet):
        pauses = int(packet.time_s) * (packet.source == A_RTP)
        return packet.renumbered(0, 800 * pauses)._replace(time_s=packet.time_s + 0.1 * pauses)

    assert told(faults(check(in_time(map(paused, media)))[1])) == [("bearer-pause", "warning")]


def test_tcp_loses_nothing_so_its_gaps_are_the_captures(media, check):
    segments = over_tcp(media)
    (found,) = check(segments[:300] + segments[301:])[1]
    assert (found.kind, found.severity, found.packet) == ("capture-loss", "note", 302)


@pytest.mark.parametrize(("lost", "kind"), [(0, "capture-loss"), (1, "bearer-loss")])
def test_rtcp_tells_whose_a_gap_is(media, check, lost, kind):
    report = struct.pack("!BBHII", 0x81, 201, 7, 40002, 40000) + struct.pack("!I16x", lost)
    packets = in_time([*media[:300], *media[301:], recordings.Packet(7, (B, 40003), (A, 40001), report)])
    assert [each.kind for each in check(packets)[1]] == [kind]


def test_the_real_segment_whose_repeat_follows_its_answer(shared, check):
    packets = capturing.real_calls(shared)["tcp.pcap"]
    _, findings = check(packets[:1127] + packets[1128:])
    assert sorted(each.kind for each in findings) == ["capture-loss", "no-hang-up", "no-hang-up"]


def test_the_real_fast_update_whose_repeat_follows_its_key_picture(shared, check):
    packets = capturing.real_calls(shared)["iax.pcap"]
    kinds = [each.kind for each in check(packets[:2822] + packets[2823:])[1]]
    assert "one-way-audio" in kinds
    assert "fast-update-ignored" not in kinds


def test_a_direction_whose_recording_stops_has_not_failed_unless_its_signalling_goes_on(media, check):
    cut = [each for each in media if each.source == A_RTP or each.time_s < 3]
    assert told(check(with_sip(cut))[1]) == [("no-hang-up", "warning")]
    (found,) = check(cut)[1]
    assert (found.kind, found.stream, found.fault_of) == ("partial-capture", "b-to-a", "capture")


@pytest.mark.parametrize("tunnel", [name for name in TUNNELS if name])
def test_each_direction_may_have_a_tunnel_of_its_own(media, check, tunnel):
    trace, findings = check(
        [each._replace(tunnel=tunnel if each.source == B_RTP else "GRE") for each in media]
    )
    assert ([stream.name for stream in trace.streams], findings) == (["a-to-b", "b-to-a"], [])


def test_captures_that_were_joined_follow_each_other(media, check):
    later = [
        each._replace(
            source=(each.source[0], 7), destination=(each.destination[0], 7), time_s=each.time_s - 500
        )
        for each in media
    ]
    trace, _ = check([*media, *(each.renumbered(ssrc=5 + each.source[0][3]) for each in later)])
    assert [round(stream.start_s) for stream in trace.streams] == [0, 0, 8, 8]
