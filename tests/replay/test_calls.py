"""A call is its signalling, not a pair of ports: moves, odd pairs of addresses, and legs around a relay."""

import re
from random import Random

import pytest
from support import recordings, scripted
from support.capturing import faults
from support.recordings import (
    A_RTP,
    B_RTP,
    RELAY,
    A,
    B,
    in_time,
    invitation,
    over_iax2,
    relayed,
    sdp,
    with_sip,
)

from channel.blocks import Block
from channel.traces.reading import read_streams
from emu324 import run_replay

BOTH = ["a-to-b", "b-to-a"]
LEGS = [*BOTH, "leg2-a-to-b", "leg2-b-to-a"]
ELSEWHERE = bytes([203, 0, 113, 7]), 6000


@pytest.fixture
def varied(own_calls):
    """Real video and sound, in which each block can be told from the others."""
    return own_calls["usual, RTP"]


def names(trace):
    return [stream.name for stream in trace.streams]


def octets(trace):
    return [
        b"".join(each.octets for _, each in read_streams(trace, [stream]) if isinstance(each, Block))
        for stream in trace.streams
    ]


def moved(media, old, new, when=lambda time_s: time_s > 4, *, follows=True, **renumbering):
    def move(packet):
        if when(packet.time_s) and packet.source == old:
            return (packet.renumbered(**renumbering) if renumbering else packet)._replace(source=new)
        return (
            packet._replace(destination=new)
            if when(packet.time_s) and follows and packet.destination == old
            else packet
        )

    return [move(packet) for packet in media]


MOVES = {
    "a port": lambda media: moved(media, B_RTP, (B, 40010)),
    "a host": lambda media: moved(media, B_RTP, ELSEWHERE),
    "only the sending port": lambda media: moved(media, B_RTP, (B, 40010), follows=False),
    "both ends": lambda media: moved(moved(media, B_RTP, ELSEWHERE), A_RTP, (A, 7)),
    "there and back": lambda media: moved(media, B_RTP, (B, 40010), lambda time_s: 2 < time_s < 5),
    "to and fro": lambda media: moved(media, B_RTP, (B, 40010), lambda time_s: int(time_s) % 2),
    "for the last two packets": lambda media: moved(media, B_RTP, (B, 40010), lambda time_s: time_s > 8.05),
    "sent to both for a while": lambda media: in_time(
        [*moved(media, B_RTP, (B, 40010)), *(each for each in media if 4 < each.time_s < 4.5)]
    ),
    "a port and the source": lambda media: moved(media, B_RTP, (B, 40010), packets=999, ssrc=5),
    "everything, by a re-INVITE": lambda media: in_time(
        [
            *with_sip(moved(moved(media, B_RTP, ELSEWHERE, packets=999, ssrc=5), A_RTP, (A, 7))),
            *invitation(3.99, sdp((A, 7)), sdp(ELSEWHERE), 10),
        ]
    ),
    "the source, after a pause": lambda media: [
        each
        if each.time_s < 4
        else each.renumbered(999, ssrc=each.source[1] + 1)._replace(time_s=each.time_s + 9)
        for each in media
    ],
    "IAX2's port": lambda media: moved(over_iax2(media), (A, 4569), (A, 61000)),
}


@pytest.mark.parametrize("name", MOVES)
def test_a_call_that_moves_is_one_call(media, check, name):
    expected = octets(check(media)[0])
    trace, findings = check(MOVES[name](media))
    assert (names(trace), faults(findings)) == (BOTH, [])
    assert octets(trace) == expected


def test_the_next_call_to_the_same_port_is_no_move(media, check):
    again = moved(media, A_RTP, (A, 40020), bool, packets=999, ssrc=5)
    again = [each.renumbered(999, ssrc=6) if each.source == B_RTP else each for each in again]
    trace, _ = check([*media, *(each._replace(time_s=each.time_s + 8.2) for each in again)])
    assert [stream.call for stream in trace.streams] == [1, 1, 2, 2]


@pytest.mark.parametrize("signalled", [False, True])
@pytest.mark.parametrize("sources", [((A, 1), (B, 2)), ((RELAY, 1), ELSEWHERE)], ids=["ports", "hosts"])
def test_ends_need_not_send_from_where_they_listen(media, check, sources, signalled):
    packets = [each._replace(source=sources[each.source == B_RTP]) for each in media]
    trace, findings = check(with_sip(packets) if signalled else packets)
    assert (names(trace), findings) == (BOTH, [])


def test_the_caller_is_a_though_the_callee_sends_first_from_behind_a_nat(media, check):
    private = bytes([10, 0, 0, 1]), 5004
    trace, findings = check([*invitation(0, sdp(private), sdp((private[0], 5006))), *media[1:]])
    assert trace.streams[0].flow.source == "192.0.2.1:40000"
    assert faults(findings) == []


def test_calls_with_the_same_octets_are_not_legs(varied, check):
    for place in ((A, 7), ELSEWHERE):
        trace, _ = check(
            in_time(
                [
                    *varied,
                    *(each._replace(time_s=each.time_s + 0.3) for each in moved(varied, A_RTP, place, bool)),
                ]
            )
        )
        assert [stream.call for stream in trace.streams] == [1, 1, 2, 2]


def sequence(packet):
    return int.from_bytes(packet.body[2:4])


def flipped(packet):
    return packet._replace(body=packet.body[:50] + bytes([packet.body[50] ^ 1]) + packet.body[51:])


def halves(packet):
    head, number = packet.body[:12], sequence(packet)
    return [
        packet._replace(body=head + packet.body[at : at + 80]).renumbered(number + at // 80, at - 12)
        for at in (12, 92)
    ]


RELAYS = {
    "passes on": (lambda each: [each], (0, 0, 0)),
    "numbers anew": (lambda each: [each.renumbered(40_000, 5, ssrc=9)], (0, 0, 0)),
    "cuts anew": (halves, (0, 0, 0)),
    "loses": (lambda each: [each] * (sequence(each) not in (100, 101, 150)), (480, 0, 0)),
    "loses and hides it": (
        lambda each: [each.renumbered(-(sequence(each) > 100))] * (sequence(each) != 100),
        (160, 0, 0),
    ),
    "changes": (lambda each: [flipped(each) if sequence(each) in (90, 100, 150) else each], (0, 0, 3)),
    "adds filler": (
        lambda each: [
            each.renumbered(sequence(each) > 100),
            *[each.renumbered(1)._replace(body=each.renumbered(1).body[:12] + b"\xff" * 160)]
            * (sequence(each) == 100),
        ],
        (0, 160, 0),
    ),
}


@pytest.mark.parametrize("name", RELAYS)
def test_what_a_relay_does_to_the_octets_is_counted(varied, check, name):
    onward, expected = RELAYS[name]
    trace, findings = check(relayed(varied, onward, delay_s=0.012))
    (call,) = trace.calls
    assert names(trace) == LEGS
    there, back = (hop.measured for hop in call.hops)
    assert [(hop.lost, hop.added, hop.changed) for hop in (there, back)] == [expected, (0, 0, 0)]
    assert [hop.delay_s for hop in (there, back)] == pytest.approx([0.012, 0.012], abs=1e-4)
    relays = {each.stream: each.severity for each in findings if each.kind == "relay"}
    assert relays == {"leg2-a-to-b": "warning" if any(expected) else "note", "b-to-a": "note"}
    assert {(each.stream, each.fault_of) for each in faults(findings)} <= {("leg2-a-to-b", "line")}


def test_jitter_is_put_down_to_the_hop_that_added_it(varied, check):
    random = Random(1)
    trace, findings = check(
        relayed(varied, lambda each: [each._replace(time_s=each.time_s + random.uniform(0, 0.15))])
    )
    assert [hop.measured.added_jitter_s for hop in trace.calls[0].hops] == pytest.approx([0.15, 0], abs=0.01)
    assert {(each.kind, each.stream) for each in faults(findings)} == {
        ("relay", "leg2-a-to-b"),
        ("bearer-jitter", "leg2-a-to-b"),
    }


def test_loss_before_a_relay_is_told_once_and_what_it_passed_on_was_not_lost(varied, check):
    lossy = relayed([each for each in varied if (each.source, sequence(each)) != (A_RTP, 100)])
    missed = [each for each in relayed(varied) if (each.source, sequence(each)) != (A_RTP, 100)]
    for packets, kind in ((lossy, "bearer-loss"), (missed, "capture-loss")):
        _, findings = check(packets)
        assert [(each.kind, each.stream) for each in findings if each.kind != "relay"] == [(kind, "a-to-b")]
        assert all("unchanged" in each.text for each in findings if each.kind == "relay")


def test_a_relay_is_not_blamed_for_what_the_capture_misses_on_both_its_sides(varied, check):
    random = Random(1)
    _, findings = check([each for each in relayed(varied) if random.random() > 0.05])
    assert [(each.severity, " lost " in each.text) for each in findings if each.kind == "relay"] == [
        ("note", True)
    ] * 2


@pytest.mark.parametrize("offset_s", [-2, 100])
def test_legs_from_two_probes(varied, check, offset_s):
    def probed(packet):
        return packet._replace(
            time_s=packet.time_s + offset_s * (B in (packet.source[0], packet.destination[0]))
        )

    trace, findings = check(in_time(map(probed, relayed(varied, delay_s=0.012))))
    assert (len(trace.calls), faults(findings)) == (1, [])
    assert [hop.measured.delay_s for hop in trace.calls[0].hops] == pytest.approx([0.012, 0.012], abs=1e-4)


def test_a_relay_that_stops_passing_one_direction_on(varied, check):
    (found,) = faults(check(relayed(varied, lambda each: [each] * (each.time_s < 2)))[1])
    assert (found.kind, found.stream) == ("relay", "leg2-a-to-b")
    assert float(re.search(r"pass on the last (.*) s", found.text)[1]) == pytest.approx(
        varied[-1].time_s - 2, abs=0.1
    )


def test_a_relay_that_transcodes_is_blamed_and_no_terminal(check):
    def passed_on(packet):
        spoilt = bytes((value * 7 + 3) % 251 for value in packet.body[12:])
        return packet._replace(body=packet.body[:12] + spoilt) if packet.source[0] == RELAY else packet

    media = recordings.media(scripted.capture(*scripted.ends(), duration_s=1))
    trace, findings = check(with_sip(list(map(passed_on, relayed(media)))))
    assert names(trace) == ["a-to-b", "leg2-b-to-a"]
    assert [(each.kind, each.stream) for each in faults(findings)] == [
        ("transcoded-bearer", "b-to-a"),
        ("transcoded-bearer", "leg2-a-to-b"),
    ]


def test_one_direction_through_a_relay_is_not_taken_for_two(varied, check):
    trace, _ = check(relayed([each for each in varied if each.source == A_RTP]))
    assert names(trace) == LEGS[::2]


def test_a_relayed_call_in_the_results(varied, tmp_path):
    packets = with_sip(relayed(varied[:300], RELAYS["loses"][0]))
    (tmp_path / "trace").write_bytes(recordings.pcap(packets))
    summary = run_replay(tmp_path / "trace", out=tmp_path / "out")
    (call,) = summary.calls
    assert [(each.origin.call, each.origin.leg) for each in summary.traced] == [
        (1, 1),
        (1, 1),
        (1, 2),
        (1, 2),
    ]
    assert [(each.after, each.box, each.lost) for each in call.relayed] == [
        ("leg2-a-to-b", "192.0.2.9", 320),
        ("b-to-a", "192.0.2.9", 0),
    ]
    page = (tmp_path / "out" / "report.html").read_text()
    assert (
        page.count("Through the relay"),
        page.count("SIP INVITE"),
        page.count("terminalCapabilitySet <"),
    ) == (1, 1, 2)
