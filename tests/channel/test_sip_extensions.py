"""Registration, an outbound proxy, TCP's timers, session timers and PRACK, each in both roles."""

from random import Random

import pytest
from support.sip_network import A, B, Network, codes, description, name, request, tag_of

from channel.sip import digest
from channel.sip.digest import Credentials

SECRET = Credentials("correct horse", "alice")
PROXY = "192.0.2.9", 5080
OFFER = description()
RELIABLE = [("Require", "100rel"), ("Contact", f"<sip:far@{B[0]}>")]


def headers_of(message, *names):
    return tuple(message.headers.get(each) for each in names)


def test_a_registration_meets_423_and_a_challenge_and_keeps_to_the_time_granted():
    network = Network()
    registration = network.register(SECRET, 60)
    network.reply(423, headers=[("Min-Expires", "600")], to="REGISTER")
    (proved,) = network.reply(
        401, headers=[("WWW-Authenticate", 'Digest realm="r", nonce="n"')], to="REGISTER"
    )
    assert (str(proved.uri), *headers_of(proved, "Expires", "CSeq")) == (f"sip:{B[0]}", "600", "3 REGISTER")
    assert digest.read_fields(proved.headers["Authorization"])["uri"] == f"sip:{B[0]}"
    contacts = f"<sip:alice@{A[0]}:5070>;expires=3000, <sip:alice@{A[0]}>;q=1;expires=40"
    network.reply(200, headers=[("Contact", contacts), ("Expires", "900")], to="REGISTER")
    network.run(20)
    assert (registration.granted_s, network.times("REGISTER")[3]) == (40, pytest.approx(20.6, abs=0.06))
    registration.end()
    (last,) = network.reply(200, to="REGISTER")
    assert headers_of(last, "Expires", "Call-ID", "Contact") == (
        "0",
        *headers_of(proved, "Call-ID", "Contact"),
    )
    assert not registration.idle
    network.reply(200, to="REGISTER")
    network.run(40)
    assert (registration.idle, registration.is_registered, network.log[-1][3].headers["Expires"]) == (
        True,
        False,
        "0",
    )


def test_a_lost_registration_is_told_of_once_and_tried_until_it_is_back():
    network = Network()
    registration = network.register(expires_s=10)
    network.reply(200, to="REGISTER")
    network.run(80)
    assert not registration.is_registered
    network.reply(503, "Busy", [("Retry-After", "20 (soon)")], to="REGISTER")
    sent = len(network.log)
    network.run(19.5)
    assert len(network.log) == sent
    network.run(0.5)
    network.reply(200, to="REGISTER")
    assert [words.replace(f" as sip:alice@{B[0]}", "") for words in network.told] == [
        f"Cannot register: nothing answered at {B[0]}:5060 within 32 s; trying again",
        "Cannot register: the registrar answered 503 Busy; trying again",
        "Registered again",
    ]


def test_an_outbound_proxy_gets_the_invite_and_its_cancel_and_ack():
    network = Network()
    caller = network.caller(proxy=PROXY)
    network.reply(180)
    caller.hang_up()
    network.reply(487)
    assert [
        (name(each), target, each.headers["Route"], str(each.uri)) for _, _, target, each in network.log
    ] == [
        (method, PROXY, "<sip:192.0.2.9:5080;lr>", f"sip:b@{B[0]}") for method in ("INVITE", "CANCEL", "ACK")
    ]


def test_two_proxies_challenges_are_both_met():
    network = Network()
    network.caller(SECRET)
    for realm in "ab":
        network.reply(407, headers=[("Proxy-Authenticate", f'Digest realm="{realm}", nonce="{realm}"')])
    proofs = network.last("INVITE").headers.getlist("Proxy-Authorization")
    assert [digest.read_fields(each)["realm"] for each in proofs] == ["a", "b"]


def test_over_tcp_only_the_200_is_repeated_and_a_lost_connection_gets_one_more_try():
    network = Network(tcp=True)
    caller = network.caller()
    network.run(5)
    for _ in range(2):
        network.agents[A].lose(network.hop(B), "it closed the connection", was_connected=True)
    assert network.times("INVITE") == [0, 5]
    assert caller.signalling.failure == f"cannot reach {B[0]}:5060 over TCP: it closed the connection"
    assert "/TCP " in network.last("INVITE").headers["Via"]
    network = Network(tcp=True)
    network.listen(user="b")
    assert codes(network.put(request("INVITE", user="c"), seconds=2)) == [404]
    assert codes(network.put(request("INVITE", call="two"), seconds=2)) == [100, 180, 200, 200, 200]
    assert network.last(200).headers["Contact"].endswith(";transport=tcp>")


@pytest.mark.parametrize("seed", range(5))
def test_prack_and_timers_hold_a_call_through_the_loss_of_a_fifth_of_its_messages(seed):
    random = Random(seed)
    network = Network(loses=lambda _: random.random() < 0.2)
    network.listen()
    caller = network.caller(prack="require", session_s=90, label='7 "x"')
    network.run(200)
    for call in (caller, *network.calls):
        assert (call.signalling.was_up, call.signalling.has_ended) == (True, False)
    assert ({"PRACK", "UPDATE"} <= set(network.names()), network.calls[0].label) == (True, '7 "x"')


@pytest.mark.parametrize(
    ("asked", "wanted_s", "granted", "required"),
    [
        ([], None, None, None),
        ([], 100, "100;refresher=uas", None),
        (["Supported: timer", "Min-SE: 150"], 100, "150;refresher=uac", "timer"),
        (["k: timer", "x: 1800"], 100, "100;refresher=uac", "timer"),
        (["Require: timer", "Session-Expires: 90;refresher=uas"], 100, "90;refresher=uas", "timer"),
        (["Session-Expires: 30"], None, "30;refresher=uas", None),
    ],
)
def test_a_callee_grants_a_session_as_rfc_4028s_table_has_it(asked, wanted_s, granted, required):
    _, answer = Network().answered(terms={"session_s": wanted_s}, headers=asked)
    assert headers_of(answer, "Session-Expires", "Require") == (granted, required)


def test_a_callee_refuses_a_brief_session_and_ends_one_that_is_not_refreshed():
    network = Network()
    callee, answer = network.answered(headers=["Supported: timer", "Session-Expires: 90"])
    (refusal,) = network.put(
        request("UPDATE", 2, "", tag_of(answer), ["Supported: timer", "x: 89"]), seconds=49.4
    )
    assert (refusal.code, refusal.headers["Min-SE"]) == (422, "90")
    network.put(request("UPDATE", 3, "", tag_of(answer), ["Supported: timer", "x: 120"]), seconds=90)
    assert network.times("BYE")[0] == pytest.approx(50 + 120 - 32, abs=0.06)
    assert callee.signalling.failure == "the session of 120 s expired: no refresh came"


def test_a_callee_refreshes_by_reinvite_where_the_caller_has_no_update():
    network = Network()
    callee, answer = network.answered(headers=["Session-Expires: 90"])
    network.run(45)
    refresh = network.last("INVITE")
    assert (refresh.body, refresh.headers["Session-Expires"]) == (answer.body, "90;refresher=uac")
    assert codes(network.put(request("INVITE", 2, OFFER, tag_of(answer)), seconds=0.05)) == [491]
    network.put(request("ACK", 2, to_tag=tag_of(answer)), seconds=0.05)
    accepted = {"headers": [("Session-Expires", "90;refresher=uac")], "body": description(7100), "by": A}
    assert [codes(network.reply(200, **accepted)) for _ in range(2)] == [["ACK"], ["ACK"]]
    assert callee.media.rtp == (A[0], 7100)
    network.run(45)
    assert codes(network.reply(481, "Gone", by=A)) == ["ACK", "BYE"]
    assert callee.signalling.failure == "the session could not be refreshed: 481 Gone"


def test_a_caller_lengthens_its_session_and_keeps_refreshing_through_refusals():
    network = Network()
    caller = network.caller(session_s=90)
    _, again = network.reply(422, headers=[("Min-SE", "200")])
    assert headers_of(again, "Session-Expires", "Min-SE", "CSeq") == ("200", "200", "2 INVITE")
    network.reply(200, headers=[("Session-Expires", "200;refresher=uac"), ("Allow", "UPDATE")], body=OFFER)
    network.run(100)
    (longer,) = network.reply(422, headers=[("Min-SE", "300")], to="UPDATE")
    assert longer.headers["Session-Expires"] == "300;refresher=uac"
    assert codes(network.reply(405, to="UPDATE")) == ["INVITE"]
    network.reply(491)
    network.run(4)
    assert (network.last("INVITE").cseq.sequence, caller.signalling.has_ended) == (6, False)


def test_a_proxy_that_is_never_content_is_given_up_on():
    network = Network()
    caller = network.caller()
    for seconds in range(100, 104):
        network.reply(422, headers=[("Min-SE", str(seconds))])
    assert (len(network.times("INVITE")), caller.signalling.status) == (4, 422)


def test_a_caller_acknowledges_each_reliable_answer_once_and_in_order():
    network = Network()
    caller = network.caller()

    def progress(sequence, tag="b", body=""):
        sent = network.reply(183, headers=[*RELIABLE, ("RSeq", str(sequence))], body=body, tag=tag)
        if sent:
            network.reply(200, to="PRACK")
        return [(tag_of(each), *headers_of(each, "RAck", "CSeq")) for each in sent]

    assert progress(7, body=description(8000, host=B[0])) == [("b", "7 1 INVITE", "2 PRACK")]
    assert progress(7) + progress(9) == []
    assert progress(8) + progress(1, "c", OFFER) == [
        ("b", "8 1 INVITE", "3 PRACK"),
        ("c", "1 1 INVITE", "2 PRACK"),
    ]
    invite = network.last("INVITE")
    update = request("UPDATE", 1, description(8100, host=B[0]), caller.tag, call=invite.call_id).replace(
        b"tag=a+1", b"tag=b"
    )
    assert b"CLEARMODE" in network.put(update, B, A)[0].body
    (ack,) = network.reply(200)
    caller.hang_up()
    assert (ack.cseq.sequence, network.last("BYE").cseq.sequence, caller.media.rtp) == (1, 4, (B[0], 8100))


@pytest.mark.parametrize("offer", [OFFER, ""])
def test_a_callee_rings_reliably_and_picks_up_only_after_the_prack(offer):
    network = Network()
    network.listen()
    ringing = network.put(request("INVITE", body=offer, headers=["Require: 100rel"]), seconds=4)[-1]
    assert (network.times(180), network.times(200), bool(ringing.body)) == ([0, 0.5, 1.5, 3.5], [], not offer)
    tag, rseq = tag_of(ringing), int(ringing.headers["RSeq"])
    assert codes(network.put(request("PRACK", 2, "", tag, [f"RAck: {rseq + 1} 1 INVITE"]))) == [481]
    _, answer = network.put(request("PRACK", 3, "" if offer else OFFER, tag, [f"RAck: {rseq} 1 INVITE"]))
    network.put(request("ACK", to_tag=tag))
    (callee,) = network.calls
    assert (bool(answer.body), callee.signalling.was_up, callee.media.rtp) == (
        bool(offer),
        True,
        (A[0], 7000),
    )


@pytest.mark.parametrize(
    ("prack", "header", "code"),
    [("require", "Supported: 100rel", 504), ("require", "X: y", 421), ("off", "Require: 100rel", 420)],
)
def test_a_call_without_the_prack_that_one_end_needs_is_refused(prack, header, code):
    network = Network()
    network.listen(prack=prack)
    assert codes(network.put(request("INVITE", body=OFFER, headers=[header]), seconds=32.2))[-1] == code
