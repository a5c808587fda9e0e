"""SIP's two roles, against each other and against messages written by hand."""

import struct
from random import Random

import pytest
from support.sip_network import A, B, Network, codes, description, name, request, tag_of

from channel.errors import ChannelError
from channel.rtp.packet import RtpPacket
from channel.rtp.rtcp import Reporter
from channel.sip import digest, messages
from channel.sip.address import parse_sip_address
from channel.sip.digest import Credentials

SECRET = Credentials("correct horse", "alice")


def test_a_call_is_set_up_and_hung_up():
    network = Network()
    network.listen()
    caller = network.caller()
    network.run()
    (callee,) = network.calls
    assert (caller.signalling.was_up, caller.media.rtp, callee.signalling.was_up, callee.media.rtcp) == (
        True,
        (B[0], 6000),
        True,
        (A[0], 6001),
    )
    callee.hang_up()
    network.run(40)
    assert network.names() == ["INVITE", 100, 180, 200, "ACK", "BYE", 200]
    assert (caller.signalling.ended_by == "peer", caller.signalling.failure, callee.idle) == (
        True,
        None,
        True,
    )


@pytest.mark.parametrize("seed", range(10))
def test_a_call_with_a_password_survives_the_loss_of_a_third_of_its_messages(seed):
    random = Random(seed)
    network = Network(loses=lambda _: random.random() < 0.33)
    network.listen(SECRET)
    caller = network.caller(SECRET)
    network.run(60)
    (callee,) = network.calls
    assert caller.signalling.was_up and callee.signalling.was_up and not callee.signalling.has_ended
    caller.hang_up()
    network.run(33)
    assert callee.signalling.ended_by == "peer"


def test_an_invite_is_repeated_on_rfc_3261s_timer_and_then_given_up():
    network = Network()
    caller = network.caller()
    network.run(40)
    assert [time_s for time_s, *_ in network.log] == [0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5]
    assert caller.signalling.failure == "nothing answered at 192.0.2.2:5060 within 32 s"


def test_an_answer_is_repeated_until_its_ack_and_without_one_we_hang_up_and_listen_again():
    network = Network()
    network.listen(ring_s=0)
    network.put(request("INVITE", body=description()), seconds=33)
    times = [time_s for time_s, *_, message in network.log if name(message) == 200]
    assert [round(time_s - times[0], 1) for time_s in times[:6]] == [0, 0.5, 1.5, 3.5, 7.5, 11.5]
    assert (name(network.log[-1][3]), network.log[-1][2]) == ("BYE", (A[0], 5062))
    assert (network.calls[0].signalling.cause, network.calls[0].signalling.was_up) == ("no-ack", False)
    assert 200 in codes(network.put(request("INVITE", body=description(), call="two")))


@pytest.mark.parametrize("offer", [description(encoding="AMR/8000"), description(port=0), "v=0\r\nm=\r\n"])
def test_an_offer_without_clearmode_gets_488_and_the_next_call_is_taken(offer):
    network = Network()
    network.listen()
    (refusal,) = network.put(request("INVITE", body=offer, branch="x"))
    assert refusal.code == 488
    assert network.put(request("ACK", to_tag=tag_of(refusal), branch="x"), seconds=2) == []
    network.caller()
    network.run()
    assert [callee.signalling.was_up for callee in network.calls] == [True]


def test_the_answer_has_a_line_for_each_stream_and_the_offers_payload_type():
    network = Network()
    offer = description(more="a=rtcp:7777\r\n").replace("m=audio", "m=video 9 RTP/AVP 34\r\nm=audio")
    parts = "--x\r\nContent-Type: application/ISUP\r\n\r\n\x01\r\n"
    parts += f"--x\r\nContent-Type: application/sdp\r\n\r\n{offer}--x--"
    callee, _ = network.answered(parts, headers=["c : multipart/mixed;\r\n boundary=x"])
    assert (callee.media.rtp, callee.media.rtcp) == ((A[0], 7000), (A[0], 7777))
    assert (
        b"m=video 0 RTP/AVP 34\r\nm=audio 6000 RTP/AVP 99\r\na=rtpmap:99 CLEARMODE/8000"
        in network.log[-1][3].body
    )


@pytest.mark.parametrize(("encoding", "is_up"), [("clearmode/8000", True), ("PCMA/8000", False)])
def test_an_invite_without_an_offer_gets_ours(encoding, is_up):
    network = Network()
    network.listen()
    answer = network.put(request("INVITE"))[-1]
    assert b"CLEARMODE/8000" in answer.body
    then = network.put(request("ACK", to_tag=tag_of(answer), body=description(encoding=encoding)))
    assert (network.calls[0].signalling.was_up, codes(then)) == (is_up, [] if is_up else ["BYE"])


def test_a_reinvite_moves_holds_and_resumes_the_media():
    network = Network()
    callee, first = network.answered()
    tag = tag_of(first)

    def reinvite(sequence, body):
        (answer,) = network.put(request("INVITE", sequence, body, tag))
        network.put(request("ACK", sequence, to_tag=tag))
        return answer

    assert (reinvite(2, description(7100)).body, callee.media.rtp) == (first.body, (A[0], 7100))
    held = reinvite(3, description(more="a=sendonly\r\n")).body
    assert (b"a=recvonly" in held, b"o=- 1 2 " in held, callee.media.receives) == (True, True, False)
    reinvite(4, description(host="0.0.0.0"))
    assert callee.media.is_held
    reinvite(5, description(7200))
    assert reinvite(6, description(encoding="PCMA/8000")).code == 488
    assert reinvite(0, description()).code == 500
    assert (callee.media.rtp, callee.media.is_held, callee.signalling.has_ended) == (
        (A[0], 7200),
        False,
        False,
    )


@pytest.mark.parametrize(
    ("datagram", "code"),
    [
        (request("OPTIONS", call="two"), 200),
        (request("INVITE", body=description(), branch="other"), 482),
        (request("BYE", 2, to_tag="wrong"), 481),
        (request("CANCEL", call="two"), 481),
        (request("CANCEL", branch="oneINVITE1"), 200),
        (request("MESSAGE", call="two"), 405),
        (request("INVITE", call="two", headers=["Require: precondition"]), 420),
    ],
    ids=lambda value: str(value)[:9],
)
def test_other_requests_are_answered_and_leave_the_call_alone(datagram, code):
    network = Network()
    callee, _ = network.answered()
    assert codes(network.put(datagram) + network.put(datagram, seconds=0.1)) == [code, code]
    assert callee.signalling.was_up and not callee.signalling.has_ended


def test_a_listener_with_a_user_takes_no_other():
    network = Network()
    network.listen(user="b")
    assert codes(network.put(request("INVITE", body=description(), user="c"))) == [404]


@pytest.mark.parametrize(("via", "port"), [(":5070", 5070), (":5070;rport", 40_000), ("", 5060)])
def test_an_answer_goes_to_the_requests_source_host(via, port):
    network = Network()
    network.listen()
    datagram = request("OPTIONS").replace(f"UDP {A[0]}".encode(), f"UDP far.example{via}".encode())
    (answer,) = network.put(datagram, (A[0], 40_000))
    assert (network.log[-1][2], messages.parameter(answer.headers["Via"], "received")) == ((A[0], port), A[0])


@pytest.mark.parametrize("stops", ["by the user", "by the timer"])
def test_a_call_that_rings_is_cancelled(stops):
    network = Network()
    network.listen(ring_s=10)
    caller = network.caller(ring_s=2)
    if stops == "by the user":
        caller.hang_up()
    network.run(20)
    (callee,) = network.calls
    assert network.names() == ["INVITE", 100, 180, "CANCEL", 200, 487, "ACK"]
    assert (caller.idle, caller.signalling.status, callee.signalling.was_up) == (True, 487, False)
    assert caller.signalling.failure == (
        None if stops == "by the user" else "the call was not picked up within 2 s"
    )


def test_an_early_answer_a_route_set_and_a_second_answerer():
    network = Network()
    caller = network.caller()
    routes = [
        ("Record-Route", "<sip:192.0.2.8;lr>, <sip:192.0.2.9:5080;lr>"),
        ("Contact", "<sip:far@gw.example>"),
    ]
    network.reply(183, body=description(8000, host=B[0]))
    ack, again = network.reply(200, headers=routes) + network.reply(200, headers=routes)
    assert (caller.media.rtp, bytes(ack), network.log[-1][2]) == (
        (B[0], 8000),
        bytes(again),
        ("192.0.2.9", 5080),
    )
    assert (str(ack.uri), ack.headers.getlist("Route")[1]) == ("sip:far@gw.example", "<sip:192.0.2.8;lr>")
    assert codes(network.reply(200, tag="other")) == ["ACK", "BYE"]
    assert not caller.signalling.has_ended


@pytest.mark.parametrize(
    ("code", "headers", "body", "words"),
    [
        (486, [], "", "the peer refused the call: 486 Bu?sy"),
        (302, [("Contact", "sip:c@gw.example;q=1")], "", "it says to call sip:c@gw.example"),
        (401, [("WWW-Authenticate", 'Digest nonce="n"')], "", "set EMU324_SIP_PASSWORD"),
        (200, [], description(encoding="AMR/8000"), "the peer answered without CLEARMODE (type 8, AMR/8000)"),
    ],
)
def test_a_failed_call_says_why(code, headers, body, words):
    network = Network()
    caller = network.caller()
    assert codes(network.reply(code, "Bu\x1bsy", headers, body))[0] == "ACK"
    assert words in caller.signalling.failure


@pytest.mark.parametrize("wrong", [Credentials("guess", "alice"), Credentials(SECRET.password, "bob")])
def test_a_wrong_user_or_password_is_refused(wrong):
    network = Network()
    network.listen(SECRET)
    caller = network.caller(wrong)
    network.run()
    assert network.names() == ["INVITE", 401, "ACK", "INVITE", 403, "ACK"]
    assert (caller.signalling.cause, network.calls) == ("refused", [])


def test_a_proxys_challenge_is_met_once_and_also_for_the_bye():
    network = Network()
    caller = network.caller(SECRET)
    challenge = [("Proxy-Authenticate", 'Digest realm="a, b",nonce="n",qop="auth-int, auth",opaque="o"')]
    fields = digest.read_fields(network.reply(407, headers=challenge)[1].headers["Proxy-Authorization"])
    assert (fields["realm"], fields["qop"], fields["opaque"]) == ("a, b", "auth", "o")
    network.reply(200, body=description())
    caller.hang_up()
    assert network.reply(407, headers=challenge, to="BYE")[0].headers.get("Proxy-Authorization")
    assert network.reply(407, headers=challenge, to="BYE") == []


@pytest.mark.parametrize(
    ("algorithm", "response"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_digests_match_rfc_7616s_examples_and_are_kept_out_of_captures(algorithm, response):
    header = (
        f'Digest username="Mufasa", realm="http-auth@example.org", uri="/dir/index.html", '
        f'algorithm={algorithm}, nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", nc=00000001, '
        f'qop=auth, cnonce="f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", response="{response}"'
    )
    assert digest.proof(digest.read_fields(header), "Circle of Life", "GET", b"") == response
    assert response.encode() not in digest.without_proofs(
        request("INVITE", headers=[f"Authorization: {header}"])
    )


def test_addresses():
    address = parse_sip_address("sip:+4412@[::1]?pt=99&order=logical&local=5062&rtp=4000")
    assert (*address.place, address.uri.user, address.local) == (
        "::1",
        5060,
        "+4412",
        (None, 5062),
    )
    assert str(parse_sip_address("sip:5070")) == "sip:127.0.0.1:5070"


@pytest.mark.parametrize(
    "text",
    [
        "sip:",
        "sips:a@b",
        "sip:b;transport=tls",
        "sip:b:99999",
        "sip:b?pt=8",
        "sip:b?rtp=5",
        "sip:b?ring=nan",
        "sip:a:pw?1@b",
    ],
)
def test_a_bad_address_is_refused_without_its_password(text):
    with pytest.raises(ChannelError) as refusal:
        parse_sip_address(text)
    assert "pw" not in str(refusal.value)


def test_a_report_counts_loss_across_a_wrap_and_returns_the_peers_time():
    reporter, peer = Reporter("us", 8000), Reporter("them", 8000)
    for number in range(65_500, 65_600):
        packet = RtpPacket(number & 0xFFFF, 160 * number, bytes(160), ssrc=7)
        reporter.note_sent(RtpPacket(number, 160 * number, bytes(160), ssrc=9), number / 50)
        peer.note_sent(packet, number / 50)
        if number % 4 != 1:
            reporter.note_received(packet, number / 50)
    theirs = peer.report(1312.0)
    reporter.note_report(theirs, 1312.0)
    report = reporter.report(1312.5)
    assert (report[:2], struct.unpack_from("!2I", report, 20)) == (b"\x81\xc8", (100, 16_000))
    assert struct.unpack_from("!6I", report, 28) == (
        7,
        64 << 24 | 25,
        65_599,
        0,
        int.from_bytes(theirs[10:14]),
        32_768,
    )
