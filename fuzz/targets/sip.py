"""SIP, SDP and digest fields, as a caller, a callee and a registered user hear them, over UDP and TCP.

The first record chooses the role, whether there is a password, and the transport and terms. Each other's
knobs are the pause before its octets, and what else then happens. Words in braces stand for what the agent
drew at random.
"""

import re

from sipmessage import URI, Request, Response

from channel.sip.agent import Agent, Listening
from channel.sip.call import SipCall, Terms
from channel.sip.callee import Callee
from channel.sip.digest import Credentials
from channel.sip.framing import MessageSplitter
from channel.sip.places import Hop
from channel.sip.sdp import Describer
from channel.sip.stack import Destination, Surroundings
from fuzz.records import pause_s, split

OWN, PEER = ("192.0.2.1", 5060), ("192.0.2.2", 5060)
CALLEE, CALLER, REGISTERED = range(3)
TCP, SESSION, PRACK = 1, 2, 4
LOSE_CONNECTION, WAIT_A_MINUTE, HANG_UP = 253, 254, 255
DRAWN = {
    b"{branch}": rb"^(?!ACK|PRACK)[A-Z]+ [^\n]*\nVia: [^\n]*branch=(\w+)",
    b"{cseq}": rb"^(?!ACK|PRACK)[A-Z]+ (?s:.*?)\nCSeq: (\d+)",
    b"{tag}": rb"tag=([0-9a-f]{16})\b",
    b"{call}": rb"Call-ID: ([0-9a-f]{24})\b",
    b"{nonce}": rb'nonce="([0-9a-f]{32})"',
    b"{rseq}": rb"RSeq: (\d+)",
}


def run(data: bytes) -> None:
    (_, (role_knob, password_knob, terms_knob, *_)), *records = split(data)
    drawn: dict[bytes, bytes] = {}
    calls: list[SipCall] = []

    def send(message: Request | Response, hop: Hop) -> None:
        head = bytes(message).partition(b"\r\n\r\n")[0]
        assert 0 < hop.place[1] < 65_536 and not re.search(rb"\r(?!\n)|(?<!\r)\n", head)
        drawn.update({word: found[1] for word, where in DRAWN.items() if (found := re.search(where, head))})

    def tell(words: str) -> None:
        assert words.isprintable()

    def take(callee: Callee) -> None:
        calls.append(callee)
        callee.ring(Describer(1, 6000, 97, 8000))
        callee.pick_up()

    credentials = Credentials("secret") if password_knob % 2 else None
    agent = Agent(Surroundings(send, lambda _: OWN, credentials, tell))
    peer, role = Hop(PEER, bool(terms_knob & TCP)), role_knob % 3
    to, ring_s = Destination(URI("sip", PEER[0], "us"), peer), 60.0 * (role == CALLER)
    terms = Terms(
        ring_s, 8000, 90 if terms_knob & SESSION else None, "require" if terms_knob & PRACK else "allow"
    )
    if role == CALLER:
        calls.append(agent.call(to, terms, Describer(1, 6000, 97, 8000)))
    else:
        agent.listen(Listening(terms, take, None, credentials))
    registration = agent.register(to, 60) if role == REGISTERED else None
    framer = MessageSplitter()
    for octets, (pause_knob, action_knob, *_) in records:
        _wait(agent, pause_s(pause_knob) + 60 * (action_knob == WAIT_A_MINUTE))
        for word, value in drawn.items():
            octets = octets.replace(word, value)
        for message in framer.feed(octets) if peer.is_tcp else [octets]:
            agent.receive(message, peer)
        if action_knob == LOSE_CONNECTION and peer.is_tcp:
            framer = MessageSplitter()
            agent.lose(peer, "gone", was_connected=bool(pause_knob % 2))
        elif action_knob == HANG_UP:
            _hang_up(agent, calls)
    _hang_up(agent, calls)
    # Whatever a peer has said, a few timeouts later nothing of it is left.
    _wait(agent, 200.0)
    assert not agent.calls and not agent.stack.clients and not agent.stack.servers
    assert all(call.idle for call in calls)
    for words in (*(call.signalling.failure for call in calls), registration and registration.failure):
        tell(words or "")


def _wait(agent: Agent, seconds: float) -> None:
    timers, until_s = agent.timers, agent.timers.now_s + seconds
    while timers.next_s <= until_s:
        timers.now_s = max(timers.now_s, timers.next_s)
        timers.run()
    timers.now_s = until_s


def _hang_up(agent: Agent, calls: list[SipCall]) -> None:
    for call in calls:
        call.hang_up()
    if agent.registration is not None:
        agent.registration.end()
