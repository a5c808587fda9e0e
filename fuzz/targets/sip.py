"""SIP, SDP, digest fields and RTCP, as a caller and a callee hear them.

The first record chooses the role and whether there is a password. Each other's knobs are the pause before
its datagram, and whether our user then hangs up. Words in braces stand for what the agent drew at random.
"""

import re

from sipmessage import URI

from channel.rtp.packet import RtpPacket, parse_rtp
from channel.rtp.rtcp import Reporter
from channel.sip.agent import Agent, Surroundings
from channel.sip.callee import Callee
from channel.sip.caller import Caller
from channel.sip.digest import Credentials, without_proofs
from channel.sip.sdp import Describer
from fuzz.records import pause_s, split

OWN, PEER = ("192.0.2.1", 5060), ("192.0.2.2", 5060)
HANG_UP = 255
DRAWN = {
    b"{branch}": rb"^[A-Z]+ [^\n]*\nVia: [^\n]*branch=(\w+)",
    b"{tag}": rb"tag=([0-9a-f]{12})\b",
    b"{call}": rb"Call-ID: ([0-9a-f]{24})\b",
    b"{nonce}": rb'nonce="([0-9a-f]{32})"',
}


def run(data: bytes) -> None:
    (_, (role_knob, password_knob, *_)), *records = split(data)
    drawn: dict[bytes, bytes] = {}

    def send(datagram: bytes, place: tuple[str, int]) -> None:
        head = datagram.partition(b"\r\n\r\n")[0]
        assert 0 < place[1] < 65_536 and not re.search(rb"\r(?!\n)|(?<!\r)\n", head)
        drawn.update({word: found[1] for word, where in DRAWN.items() if (found := re.search(where, head))})

    def tell(words: str) -> None:
        assert words.isprintable()

    credentials = Credentials("secret") if password_knob % 2 else None
    around = Surroundings(send, lambda _: OWN, Describer(1, 6000, 97, 8000), credentials, tell)
    agent: Agent = Callee(around, None, 0.0)
    if role_knob % 2:
        agent = Caller(around, URI("sip", PEER[0]), PEER, 60.0)
        agent.call(0.0)
    reporter, now_s = Reporter("fuzz", 8000), 0.0
    for datagram, (pause_knob, action_knob, *_) in records:
        now_s += pause_s(pause_knob)
        for word, value in drawn.items():
            datagram = datagram.replace(word, value)
        agent.receive(datagram, PEER, now_s)
        if action_knob == HANG_UP:
            agent.hang_up(now_s)
        agent.tick(now_s)
        assert len(without_proofs(datagram)) == len(datagram)
        reporter.note_sent(RtpPacket(0, 0, b""), now_s)
        reporter.note_report(datagram, now_s)
        if packet := parse_rtp(datagram):
            reporter.note_received(packet, now_s)
        assert len(reporter.report(now_s)) % 4 == 0
    tell(agent.failure or "")
