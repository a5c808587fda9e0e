"""SIP and IAX2 in a replay: the ladder, calls that failed, and who hung up."""

import json
import subprocess

import pytest
from support import recordings, scripted
from support.recordings import (
    A_RTP,
    A_SIP,
    B_RTP,
    B_SIP,
    RELAY,
    SPEECH,
    B,
    goodbye,
    iax2,
    in_time,
    invitation,
    over_iax2,
    over_tcp,
    sdp,
    sip,
    with_sip,
)

from channel.errors import ChannelError
from channel.traces.survey import survey
from emu324.cli import main
from emu324.replay.checks import check_trace

INVITE, PROXY = sip(0, "INVITE", body=sdp(A_RTP)), (RELAY, 5060)
NEW = iax2(0, 6, 1, b"\x01\x03123")
CHALLENGED = [INVITE, sip(0.1, "407 Proxy Authentication Required"), sip(0.11, "ACK", "1 ACK")]
CREDENTIALS = ["Proxy-Authorization: Digest username=a"]
RETRIED = [*CHALLENGED, sip(0.2, "INVITE", "2 INVITE", sdp(A_RTP), headers=CREDENTIALS)]
REFUSED = [INVITE, sip(0.1, "488 Not Acceptable Here", headers=['Warning: 305 b "No CLEARMODE"'])]

FAILURES = [
    ("call-refused", "error", "488 Not Acceptable Here (305 b", REFUSED),
    ("call-refused", "error", "486 Busy Here", [*RETRIED, sip(0.3, "486 Busy Here", "2 INVITE")]),
    ("call-refused", "note", "redirected", [INVITE, sip(0.1, "302 Moved Temporarily")]),
    (
        "call-refused",
        "error",
        "REJECT (No such number, cause 3)",
        [NEW, iax2(0.1, 6, 6, b"\x16\x0eNo such number\x2a\x01\x03", by_b=True)],
    ),
    (
        "call-refused",
        "error",
        "BUSY",
        [NEW, iax2(0.1, 6, 7, by_b=True), iax2(0.2, 4, 5, by_b=True), iax2(0.3, 6, 5)],
    ),
    ("authentication-failed", "error", "credentials with 407", [*RETRIED, sip(0.3, "407 Again", "2 INVITE")]),
    (
        "authentication-failed",
        "error",
        "credentials with 403",
        [*RETRIED, sip(0.3, "403 Forbidden", "2 INVITE")],
    ),
    ("authentication-failed", "warning", "no credentials", CHALLENGED),
    (
        "authentication-failed",
        "error",
        "the registration failed",
        [sip(0, "REGISTER", "1 REGISTER", headers=CREDENTIALS), sip(0.1, "401 Unauthorized", "1 REGISTER")],
    ),
    (
        "authentication-failed",
        "error",
        "No authority found",
        [
            NEW,
            iax2(0.1, 6, 8, by_b=True),
            iax2(0.2, 6, 9),
            iax2(0.3, 6, 6, b"\x16\x12No authority found", by_b=True),
        ],
    ),
    (
        "no-answer",
        "error",
        "4 times to 192.0.2.2:5060",
        [INVITE._replace(time_s=each) for each in (0, 0.5, 1.5, 3.5)],
    ),
    ("no-answer", "error", "408", [INVITE, sip(0.1, "180 Ringing"), sip(30, "408 Request Timeout")]),
    (
        "no-answer",
        "warning",
        "180 Ringing and was not answered; A gave up with CANCEL after 20.0 s",
        [
            INVITE,
            sip(0.1, "180 Ringing"),
            sip(20, "CANCEL", "1 CANCEL"),
            sip(20.1, "200 OK", "1 CANCEL"),
            sip(20.1, "487 Terminated"),
        ],
    ),
    ("no-answer", "warning", "RINGING", [NEW, iax2(0.1, 4, 3, by_b=True), iax2(9, 6, 5)]),
    ("no-answer", "note", "the recording ends after 100 ms", [INVITE, sip(0.1, "180 Ringing")]),
    ("partial-capture", "note", "that the recording lacks", [INVITE, sip(9, "ACK", "1 ACK")]),
    (
        "no-clearmode",
        "error",
        "B answered an offer of CLEARMODE with PCMA/8000",
        invitation(0, answer=sdp(B_RTP, SPEECH)),
    ),
    ("no-clearmode", "error", "with no media", invitation(0, answer=sdp((B, 0)))),
    (
        "no-clearmode",
        "error",
        "A answered",
        [sip(0, "INVITE"), sip(0.1, "200 OK", body=sdp(B_RTP)), sip(0.2, "ACK", "1 ACK", sdp(A_RTP, SPEECH))],
    ),
    (
        "no-media",
        "warning",
        "192.0.2.2:40002 or 192.0.2.1:40000 came from A or B in the 5.0 s",
        [*invitation(0), *goodbye(5)],
    ),
]


@pytest.mark.parametrize(
    ("kind", "severity", "words", "packets"), FAILURES, ids=[each[0] for each in FAILURES]
)
def test_a_call_that_failed_is_explained(check, kind, severity, words, packets):
    (found,) = check(packets)[1]
    assert (found.kind, found.severity) == (kind, severity)
    assert words in found.text


def test_what_a_healthy_call_may_meet_is_no_fault(media, check):
    answered = [sip(0.03, "200 OK", "2 INVITE", sdp(B_RTP)), *media, *goodbye(9)]
    challenged = [each._replace(time_s=each.time_s / 10) for each in RETRIED]
    forked = [sip(0.025, "486 Busy Here", "2 INVITE", hop=(PROXY, (B, 5070)))]
    declined_change = [sip(4, "INVITE", "10 INVITE", sdp(A_RTP, SPEECH)), sip(4.1, "488 No", "10 INVITE")]
    voice_call = [
        sip(1, "INVITE", body=sdp((B, 9), SPEECH), call_id="voice"),
        sip(2, "486 Busy", call_id="voice"),
    ]
    trace, findings = check(in_time([*challenged, *forked, *answered, *declined_change, *voice_call]))
    assert (len(trace.calls), findings) == (1, [])
    # The capture misses the second attempt and its answer.
    assert check([*challenged[:3], *media])[1] == []


def test_a_refused_call_beside_a_good_one_changes_no_name(media, check):
    refused = [
        sip(-2, "INVITE", body=sdp(A_RTP), call_id="first"),
        sip(-1, "503 Unavailable", call_id="first"),
    ]
    trace, (found,) = check([*refused, *with_sip(media)])
    assert [stream.name for stream in trace.streams] == ["a-to-b", "b-to-a"]
    assert (found.kind, found.stream) == ("call-refused", "call2-b-to-a")


def lonely(duration_s=4):
    """A, which hears nobody, and B, which only stuffs."""
    a, b = scripted.ends()
    a.say(0.1, scripted.capability_set(), answered_after_s=None, repeats=[0.5 * n for n in range(1, 7)])
    return recordings.media(scripted.capture(a, b, duration_s=duration_s))


def test_media_that_never_came_and_media_that_were_not_captured(media, check):
    found = check(with_sip([each for each in lonely() if each.source == A_RTP]))[1][0]
    assert (found.kind, found.severity, found.stream) == ("no-media", "error", "b-to-a")
    (found,) = check(with_sip([each for each in media if each.source == A_RTP]))[1]
    assert found.kind == "partial-capture"


def test_media_that_went_elsewhere(check):
    astray = [each._replace(destination=(B, 41000)) if each.source == A_RTP else each for each in lonely()]
    found = check(with_sip(astray))[1][0]
    assert (found.kind, found.severity, found.stream) == ("media-misdirected", "error", "a-to-b")
    assert "went to 192.0.2.2:41000, and B had asked for 192.0.2.2:40002" in found.text


def test_a_re_invite_that_the_sender_ignores(media, check):
    moved = [
        each._replace(source=(B, 40010)) if each.source == B_RTP and each.time_s > 4 else each
        for each in media
    ]
    (found,) = check(in_time([*with_sip(moved), *invitation(4, answer=sdp((B, 40010)), number=10)]))[1]
    assert (found.kind, found.severity, found.stream) == ("media-misdirected", "warning", "a-to-b")


def ladder(trace):
    checks = check_trace(trace)
    checks.finish()
    return checks.calls[0], [(rung.stream, rung.name) for rung in checks.calls[0].signalling]


@pytest.mark.parametrize("size", [7, 100, 5000])
def test_sip_over_tcp_is_followed_however_it_is_cut(check, size):
    messages = [*RETRIED, sip(0.3, "488 No", "2 INVITE")]
    pieces = [
        each._replace(body=each.body[at : at + size])
        for each in messages
        for at in range(0, len(each.body), size)
    ]
    segments = over_tcp(pieces)
    if size == 100:
        segments[1:3] = segments[2], segments[1], segments[1]
    assert ladder(check(segments)[0])[1] == ladder(check(messages)[0])[1]


def test_sip_over_tcp_goes_on_after_a_hole(check):
    segments = over_tcp([*RETRIED, sip(0.3, "488 No", "2 INVITE")])
    assert [name for _, name in ladder(check(segments[:2] + segments[3:])[0])[1]][2:] == [
        "SIP INVITE",
        "SIP 488 No",
    ]


def test_who_hung_up(media, check):
    cut = media[:600]
    by_proxy = [
        *invitation(0, hop=(A_SIP, PROXY)),
        *invitation(0.0005, hop=(PROXY, B_SIP)),
        *cut,
        *goodbye(6.2, hop=(PROXY, B_SIP)),
    ]
    routed = invitation(0, headers=["Record-Route: <sip:example.net;lr>"], hop=(PROXY, B_SIP))
    endings = [
        (
            "the proxy at 192.0.2.9:5060",
            "The proxy at 192.0.2.9:5060 hung up at 6.20 s with SIP BYE.",
            [*routed, *by_proxy[6:]],
        ),
        (
            "A",
            "A hung up at 7.70 s with endSessionCommand, and B sent SIP BYE at 8.20 s.",
            [*invitation(0), *media, *goodbye(8.2, by_b=True)],
        ),
        ("B", "B hung up at 6.20 s with SIP BYE.", [*invitation(0), *cut, *goodbye(6.2, by_b=True)]),
        ("A", "A hung up at 6.09 s with IAX2 HANGUP.", over_iax2(cut)),
        (None, None, cut),
        (
            "the proxy at 192.0.2.9:5060",
            "The proxy at 192.0.2.9:5060 hung up at 6.20 s with SIP BYE.",
            in_time(by_proxy),
        ),
    ]
    for who, sentence, packets in endings:
        trace, findings = check(packets)
        call, _ = ladder(trace)
        assert (call.hung_up_by, call.ending) == (who, sentence)
    assert findings == []


@pytest.mark.parametrize(("capture", "protocol"), [("rtp.pcap", "sip"), ("iax.pcap", "iax2")])
def test_the_real_ladders_are_where_tshark_has_them(shared, tshark, capture, protocol):
    path = shared / "captures" / capture
    wanted = {
        "sip": "sip && sip.resend == 0",
        "iax2": "iax2.iax.subclass in {1, 5, 7} || iax2.control.subclass == 4",
    }
    listing = subprocess.check_output(
        [tshark, "-r", path, "-Y", wanted[protocol], "-Tfields", "-eframe.number"]
    )
    (dialog,) = survey(path).calls[0].dialogs
    assert [signal.packet for signal in dialog.signals] == list(map(int, listing.split()))


def test_a_refused_call_on_the_command_line(tmp_path, capsys):
    path = tmp_path / "call.pcap"
    path.write_bytes(recordings.pcap([INVITE, sip(0.1, "488 <b>No</b> [red]\x1b[2J")]))
    assert main(["replay", str(path), "--out", str(tmp_path / "out"), "--set", "expect.max_errors=0"]) == 1
    assert "A <-- B  SIP 488 <b>No</b> [red]?[2J" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["streams"], summary["expectations"][0]["measured"]) == ([], 1)
    assert "SIP 488 &lt;b&gt;No" in (tmp_path / "out" / "report.html").read_text()
    with pytest.raises(ChannelError, match="the last SIP call offered CLEARMODE/8000 and got 488"):
        survey(path)
