"""SIP agents on a network that exists only in memory."""

from collections import deque

from sipmessage import URI

from channel.sip import messages
from channel.sip.agent import Agent, Listening
from channel.sip.call import Terms
from channel.sip.places import Hop
from channel.sip.sdp import Describer
from channel.sip.stack import Destination, Surroundings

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
    """`log` has (time, source, target, message) for everything sent, lost or not; `calls` has B's."""

    def __init__(self, loses=lambda message: False, tcp=False):
        self.now_s = 0.0
        self.log, self.told, self.calls = [], [], []
        self.loses, self.tcp = loses, tcp
        self.agents, self._in_flight = {}, deque()

    def agent(self, place, credentials=None):
        def send(message, hop):
            assert messages.parse(bytes(message)) or message.code in (400, 505, 513), message
            self.log.append((self.now_s, place, hop.place, messages.read(bytes(message))[0]))
            if not self.loses(message):
                self._in_flight.append((place, hop.place, bytes(message)))

        if place not in self.agents:
            self.agents[place] = Agent(Surroundings(send, lambda _: place, credentials, self.told.append))
            self.agents[place].timers.now_s = self.now_s
        return self.agents[place]

    def hop(self, place):
        return Hop(place, self.tcp)

    def caller(self, credentials=None, ring_s=60, proxy=None, label="", **terms):
        to = Destination(URI.parse(f"sip:b@{B[0]}"), self.hop(proxy or B), proxy is not None)
        return self.agent(A, credentials).call(
            to, Terms(ring_s, **terms), Describer(1, 6000, 97, 8000), label=label
        )

    def listen(self, credentials=None, user=None, ring_s=0.2, **terms):
        def take(callee):
            self.calls.append(callee)
            callee.ring(Describer(1, 6000, 97, 8000))
            callee.pick_up()

        self.agent(B).listen(Listening(Terms(ring_s, **terms), take, user, credentials))

    def register(self, credentials=None, expires_s=300):
        record = Destination(URI.parse(f"sip:alice@{B[0]}"), self.hop(B))
        return self.agent(A, credentials).register(record, expires_s)

    def run(self, seconds=0.5):
        for _ in range(round(seconds / STEP_S)):
            while self._in_flight:
                source, target, datagram = self._in_flight.popleft()
                if target in self.agents:
                    self.agents[target].receive(datagram, self.hop(source))
            self.now_s = round(self.now_s + STEP_S, 6)
            for agent in self.agents.values():
                agent.timers.now_s = self.now_s
                agent.timers.run()

    def put(self, datagram, source=A, target=B, seconds=0.3):
        """Returns what is sent in the time that follows."""
        before = len(self.log)
        self._in_flight.append((source, target, datagram))
        self.run(seconds)
        return [message for *_, message in self.log[before:]]

    def answered(self, body=None, terms=None, **more):
        """A call from a scripted A. Returns the callee and its 200."""
        self.listen(**terms or {})
        answer = self.put(request("INVITE", body=body or description(), **more))[-1]
        self.put(request("ACK", to_tag=tag_of(answer)))
        return self.calls[-1], answer

    def last(self, kind):
        return [message for *_, message in self.log if name(message) == kind][-1]

    def reply(self, code, phrase="Phrase", headers=(), body="", tag="b", to="INVITE", by=B):
        """From a scripted peer, to our latest request of that kind."""
        us = A if by == B else B
        response = messages.response_to(self.last(to), us, 200, tag, headers, body.encode())
        response.code, response.phrase = code, phrase
        return self.put(bytes(response), by, us)

    def names(self):
        return [name(message) for *_, message in self.log]

    def times(self, kind):
        return [time_s for time_s, *_, message in self.log if name(message) == kind]


def name(message):
    return getattr(message, "method", None) or message.code


def codes(answers):
    return [name(answer) for answer in answers]


def tag_of(answer):
    return messages.tag(answer, "To")
