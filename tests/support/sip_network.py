"""SIP agents on a network that exists only in memory."""

from collections import deque

from sipmessage import URI

from channel.sip import messages
from channel.sip.agent import Surroundings
from channel.sip.callee import Callee
from channel.sip.caller import Caller
from channel.sip.sdp import Describer

A, B = ("192.0.2.1", 5060), ("192.0.2.2", 5060)
STEP_S = 0.05


def description(port=7000, encoding="CLEARMODE/8000", host=A[0], more=""):
    return (
        f"v=0\r\no=- 1 1 IN IP4 {host}\r\ns=-\r\nc=IN IP4 {host}\r\nt=0 0\r\n"
        f"m=audio {port} RTP/AVP 8 99\r\na=rtpmap:99 {encoding}\r\n{more}"
    )


def request(method, sequence=1, body="", to_tag="", headers=(), branch=None, call="one", user="b"):
    """From A."""
    lines = [
        f"{method} sip:{user}@{B[0]} SIP/2.0",
        f"Via: SIP/2.0/UDP {A[0]};branch=z9hG4bK{branch or f'{call}{method}{sequence}'}",
        f'From: "A; <or> B" <sip:a@{A[0]};tag=not>;tag=a+1',
        f"To: <sip:{user}@{B[0]}>" + (f";tag={to_tag}" if to_tag else ""),
        f"Call-ID: {call}",
        f"CSeq: {sequence} {method}",
        f"Contact: <sip:a@{A[0]}:5062>",
        *headers,
        f"Content-Length: {len(body)}",
    ]
    return "\r\n".join([*lines, "", body]).encode()


class Network:
    """`log` has (time, source, target, message) for everything sent, lost or not."""

    def __init__(self, loses=lambda message: False):
        self.now_s = 0.0
        self.log, self.told = [], []
        self.loses = loses
        self._agents, self._in_flight = {}, deque()

    def caller(self, credentials=None, ring_s=60):
        agent = self._agents[A] = Caller(self._around(A, credentials), URI.parse(f"sip:b@{B[0]}"), B, ring_s)
        agent.call(self.now_s)
        return agent

    def callee(self, credentials=None, user=None, ring_s=0.2):
        agent = self._agents[B] = Callee(self._around(B, credentials), user, ring_s)
        return agent

    def run(self, seconds=0.5):
        for _ in range(round(seconds / STEP_S)):
            while self._in_flight:
                source, target, datagram = self._in_flight.popleft()
                if target in self._agents:
                    self._agents[target].receive(datagram, source, self.now_s)
            self.now_s = round(self.now_s + STEP_S, 6)
            for agent in self._agents.values():
                agent.tick(self.now_s)

    def put(self, datagram, source=A, target=B, seconds=0.3):
        """Returns what is sent in the time that follows."""
        before = len(self.log)
        self._in_flight.append((source, target, datagram))
        self.run(seconds)
        return [message for *_, message in self.log[before:]]

    def names(self):
        return [name(message) for *_, message in self.log]

    def _around(self, place, credentials):
        def send(datagram, target):
            message = messages.parse(datagram)
            assert message is not None, datagram
            self.log.append((self.now_s, place, target, message))
            if not self.loses(message):
                self._in_flight.append((place, target, datagram))

        return Surroundings(
            send, lambda _: place, Describer(1, 6000, 97, 8000), credentials, self.told.append
        )


def name(message):
    return getattr(message, "method", None) or message.code
