"""Requests that the standards allow, or that are plainly faulty: each gets its proper answer."""

import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.sip_network import A, B, Network, codes, description, request, tag_of

from channel.sip import digest, messages
from channel.sip.digest import Credentials
from channel.sip.framing import MessageSplitter

OFFER = description()
INVITE = request("INVITE", body=OFFER)
HOPS = [f"SIP/2.0/UDP 192.0.2.{n};branch=z9hG4bK{n:0>200}" for n in range(10, 80)]
ISUP = ["Content-Type: application/ISUP"]
OPTIONAL = "Content-Disposition: signal;handling=optional"


def invite(*headers, body=OFFER, **more):
    return request("INVITE", body=body, headers=headers, **more)


def called(uri):
    return INVITE.replace(f"sip:b@{B[0]} SIP".encode(), f"{uri} SIP".encode())


REQUESTS = {
    "seventy hops on a line": (invite("Via: " + ", ".join(HOPS)), 200),
    "a header of 40 kB": (invite("Subject: " + "x" * 40_000), 200),
    "bare line feeds": (request("INVITE").replace(b"\r\n", b"\n"), 200),
    "no blank line": (request("OPTIONS").removesuffix(b"\r\n"), 200),
    "folded and spaced": (INVITE.replace(b"CSeq: 1 ", b"cseq \t:\r\n 0001\r\n\t"), 200),
    "a scheme in capitals": (called(f"SIP:b@{B[0]}"), 200),
    "an escaped user": (called(f"sip:%62@{B[0]}"), 200),
    "a user with parameters": (called(f"sip:b;npdi@{B[0]};user=phone"), 200),
    "a host with an underscore": (called("sip:b@gw_1.example;self=1?Subject=x"), 200),
    "a telephone number": (called("tel:b;phone-context=example"), 200),
    "octets after the body": (INVITE + b"\0\0", 200),
    "an optional body": (invite(*ISUP, OPTIONAL, body="\x01"), 200),
    "requirements that we meet": (invite("Require: Timer"), 200),
    "any type accepted": (invite("Accept: text/plain, application/*;q=0.5"), 200),
    "no hops left": (invite("Max-Forwards: 0"), 200),
    "other streams, oddly written": (
        invite(body=OFFER + "m=application 9 TCP/X-Y a+b\r\nm=text 0 RTP/AVP\r\n"),
        200,
    ),
    "a service code": (called(f"sip:*21#@{B[0]}"), 404),
    "an unknown scheme": (called("urn:service:sos"), 416),
    "TLS": (called(f"sips:b@{B[0]}"), 416),
    "another version": (INVITE.replace(b" SIP/2.0\r\n", b" SIP/3.0\r\n"), 505),
    "an unknown method": (request("WAVE"), 501),
    "a method that we lack": (request("SUBSCRIBE"), 405),
    "a body that we must read": (invite(*ISUP, body="\x01"), 415),
    "a packed body": (invite("Content-Encoding: gzip"), 415),
    "no SDP accepted": (invite("Accept: text/plain"), 406),
    "an unknown requirement": (invite("Require: timer, precondition"), 420),
    "a short body": (INVITE[:-5], 400),
    "another method in CSeq": (INVITE.replace(b"1 INVITE", b"1 BYE"), 400),
    "no Call-ID": (INVITE.replace(b"Call-ID", b"X"), 400),
    "a line that is no header": (invite("nonsense"), 400),
    "a thousand headers": (invite(*["X: y"] * 1000), 513),
    "a PRACK of no call": (request("PRACK"), 481),
    "SRTP": (invite(body=OFFER.replace("AVP", "SAVP")), 488),
}


@pytest.mark.parametrize(("octets", "code"), REQUESTS.values(), ids=REQUESTS)
def test_a_request_gets_its_answer_and_a_refusal_is_told(octets, code):
    network = Network()
    network.listen(user="b")
    assert codes(network.put(octets))[-1] == code
    refusals = [words for words in network.told if words.startswith("Refused")]
    assert [f" with {code} " in words for words in refusals] == [True] * (code > 200)


@pytest.mark.parametrize(
    ("offer", "words"),
    [
        (OFFER.replace("AVP", "SAVP"), "with CLEARMODE over RTP/SAVP only"),
        (description(host="2001:db8::1"), "with CLEARMODE that we cannot use (2001:db8::1, port 7000)"),
        (description(encoding="CLEARMODE/16000"), "without CLEARMODE/8000 (type 8, CLEARMODE/16000)"),
    ],
)
def test_a_refused_offer_is_not_said_to_lack_what_it_has(offer, words):
    network = Network()
    network.listen()
    network.put(invite(body=offer))
    assert words in network.told[-1]
    assert network.agents[B].stack.refusals == {488: 1}


@pytest.mark.parametrize("filler", ['"\\', "<", " ", ";tag", "\r\n ", "\r\n\r", "response=", "0", "a,"])
def test_no_long_header_takes_long(filler):
    """A pattern whose work grew with the square of its text would take minutes."""
    network, started_s = Network(), time.process_time()
    network.listen(Credentials("secret"))
    for header in ("Via", "From", "To", "Contact", "Authorization", "Content-Length", "Require"):
        octets = INVITE.replace(
            b"\r\nCall-ID", f"\r\n{header}: {filler * (60_000 // len(filler))}\r\nCall-ID".encode()
        )
        for each in (octets, octets.replace(f"\r\n{header}:".encode(), b"\r\nX:", 1)):
            network.agents[B].receive(digest.without_proofs(each), network.hop(A))
            MessageSplitter().feed(each)
    assert time.process_time() - started_s < 10


def test_a_bye_while_it_rings_ends_the_call_unanswered():
    network = Network()
    network.listen(ring_s=3)
    ringing = network.put(INVITE)[-1]
    answers = network.put(request("BYE", 2, to_tag=tag_of(ringing)))
    assert [(each.code, each.cseq.method) for each in answers] == [(200, "BYE"), (487, "INVITE")]
    assert network.put(request("ACK", to_tag=tag_of(ringing)), seconds=5) == []


@pytest.mark.parametrize(("is_acknowledged", "bye_s"), [(True, 2.3), (False, 32.2)])
def test_a_callees_bye_waits_for_the_ack(is_acknowledged, bye_s):
    network = Network()
    network.listen()
    answer = network.put(INVITE)[-1]
    network.calls[0].hang_up()
    network.run(2)
    assert not network.calls[0].idle
    network.put(request("ACK", to_tag=tag_of(answer)) if is_acknowledged else b"", seconds=31)
    assert network.times("BYE")[0] == pytest.approx(bye_s, abs=0.06)


def test_what_may_come_while_it_rings():
    network = Network()
    network.listen(ring_s=200)
    trying, ringing = network.put(invite("Expires: 70", "Timestamp: 54.2"))
    tag = tag_of(ringing)
    assert (trying.headers["Timestamp"], codes(network.put(request("UPDATE", 2, to_tag=tag)))) == (
        "54.2",
        [200],
    )
    for sequence, method in enumerate(("UPDATE", "INVITE"), 3):
        (refusal,) = network.put(request(method, sequence, OFFER, tag))
        assert (refusal.code, 0 <= int(refusal.headers["Retry-After"]) <= 10) == (500, True)
    network.run(70)
    assert (network.times(180), network.times(487)[0]) == ([0, 60], 70)


def test_an_offer_that_crosses_ours_gets_491():
    network = Network()
    callee, answer = network.answered()
    tag = tag_of(answer)
    assert b"CLEARMODE" in network.put(request("INVITE", 2, to_tag=tag), seconds=0.1)[0].body
    assert codes(network.put(request("UPDATE", 3, description(7100), tag), seconds=0.1)) == [491]
    network.put(request("ACK", 2, description(7200), tag))
    assert callee.media.rtp == (A[0], 7200)


def test_the_answer_repeats_the_offers_times_and_a_stream_may_be_removed_and_put_back():
    network = Network()
    callee, answer = network.answered(OFFER.replace("t=0 0", "t=3034423619 0"))
    assert b"t=3034423619 0\r\n" in answer.body
    (removed,) = network.put(request("UPDATE", 2, description(port=0), tag_of(answer)))
    assert (removed.code, b"m=audio 0 " in removed.body, callee.media.is_held) == (200, True, True)
    (restored,) = network.put(request("UPDATE", 3, OFFER, tag_of(answer)))
    assert (b"m=audio 6000 " in restored.body, callee.media.is_held) == (True, False)


def test_a_caller_whose_nonce_is_old_is_told_that_it_is_stale():
    network = Network()
    network.listen(Credentials("secret"))
    (first,), (second,) = (
        network.put(invite(*headers, call=f"c{len(headers)}"), seconds=0.1)
        for headers in ([], ['Authorization: Digest realm="emu324", nonce="old", response="0"'])
    )
    assert ["stale=true" in each.headers["WWW-Authenticate"] for each in (first, second)] == [False, True]


@pytest.mark.parametrize(
    ("via", "ended_by", "failure"),
    [
        ("192.0.2.8", "proxy", "the proxy at 192.0.2.8:5060 ended the call (Q.850;cause=102)"),
        (f"192.0.2.8;branch=z9hG4bKp, SIP/2.0/UDP {A[0]}", "peer", None),
        (A[0], "peer", None),
    ],
    ids=["its own", "one that it passes on", "one that goes round it"],
)
def test_a_proxys_bye_is_told_from_the_peers(via, ended_by, failure):
    network = Network()
    callee, answer = network.answered(headers=["Record-Route: <sip:192.0.2.8;lr>"])
    bye = request("BYE", 2, to_tag=tag_of(answer), headers=["Reason: Q.850;cause=102"])
    assert codes(network.put(bye.replace(f"UDP {A[0]}".encode(), f"UDP {via}".encode()))) == [200]
    assert (callee.signalling.ended_by, callee.signalling.failure) == (ended_by, failure)


STREAM = [
    INVITE,
    request("ACK").replace(b"Content-Length: 0", b"X: y"),
    request("INVITE", 2, OFFER).replace(b"Content-Length:", b"L :\r\n"),
]


@given(st.lists(st.integers(0, 1500), max_size=40))
def test_a_stream_gives_the_same_messages_however_it_is_cut(cuts):
    octets, framer = b"\r\n\r\n" + b"\r\n".join(STREAM) + b"\r\n\r\n", MessageSplitter()
    edges = [0, *sorted(cuts), None]
    assert [
        each for n in range(len(cuts) + 1) for each in framer.feed(octets[edges[n] : edges[n + 1]])
    ] == STREAM
    assert (framer.pings, framer.is_broken) == (2, False)
    assert all(map(messages.parse, STREAM))


@pytest.mark.parametrize("length", [b"-1", b"many", b"70000", b"9" * 5000])
def test_a_length_that_cannot_be_breaks_the_framing_and_the_head_is_still_given(length):
    framer, head = MessageSplitter(), request("OPTIONS").replace(b"Length: 0", b"Length: " + length)
    assert (framer.feed(head + INVITE), framer.feed(INVITE), framer.is_broken) == ([head], [], True)
    assert messages.read(head)[1] == 400
