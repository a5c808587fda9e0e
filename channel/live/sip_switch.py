"""Runs a SIP agent on its sockets and the real clock, and gives each of its calls a leg."""

import asyncio
import math
import secrets
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

from sipmessage import URI, Request, Response

from channel.errors import ChannelError
from channel.live import sockets
from channel.live.address import Address
from channel.live.capture import LiveCapture
from channel.live.leg import FAREWELL_S, Leg
from channel.live.link import LegCommand, Link, Passed, Standing
from channel.live.lobby import Lobby
from channel.live.rtp_ports import RtpPorts
from channel.live.sip_transport import SipTransport
from channel.sip.address import SipAddress
from channel.sip.agent import Agent, Listening
from channel.sip.call import SipCall, Terms
from channel.sip.callee import Callee
from channel.sip.digest import Credentials, without_proofs
from channel.sip.outcome import Signalling
from channel.sip.places import Hop, host_and_port
from channel.sip.sdp import Describer
from channel.sip.stack import Destination, Surroundings

MAX_UNHEARD = 64
CALLER_RING_S = 60.0
CALLEE_RING_S = 0.2
"""Long enough for a CANCEL that follows our 180 to find the call unanswered."""


@dataclass(eq=False)
class _Line:
    """The signalling's side of a leg."""

    leg: Leg
    describer: Describer
    call: SipCall | None = None
    """A caller's is made when its leg is opened."""
    link: Link | None = None
    told: Standing | None = None
    leave_by_s: float | None = None
    unheard: list[Passed] | None = field(default_factory=list)
    """Its messages so far, until the leg is opened. If it never is, they are the exchange's to record."""

    @property
    def is_live(self) -> bool:
        return self.leave_by_s is None and not (self.call and self.call.signalling.has_ended)


class SipSwitch:
    def __init__(
        self,
        transport: SipTransport,
        bitrate: int,
        credentials: Credentials | None,
        capture: LiveCapture | None,
        tell: Callable[[str], None],
    ) -> None:
        self.local_address = f"sip:{host_and_port(transport.place)}"
        self._transport, self._bitrate, self._capture = transport, bitrate, capture
        self._loop = asyncio.get_running_loop()
        self._own_place = partial(sockets.seen_from, transport.place)
        self.agent = Agent(
            Surroundings(self._send, self._own_place, credentials, tell, transport.is_connected)
        )
        self._lines: list[_Line] = []
        self._lobby = Lobby(0)
        self._ports: dict[range | None, RtpPorts] = {}
        self._passed: list[tuple[str, Passed]] = []
        self._alarm: asyncio.TimerHandle | None = None
        self._turned = asyncio.Event()
        self._depth = 0
        transport.on_message, transport.on_lost = self._receive, self._lose

    def listen(self, address: SipAddress, lobby: Lobby, demanded: Credentials | None) -> None:
        self._lobby = lobby
        self._prepare_ports(address)
        terms = self._terms(address, CALLEE_RING_S)
        self.agent.listen(Listening(terms, partial(self._take_call, address), address.uri.user, demanded))
        user, over = (
            f"{address.uri.user}@" * bool(address.uri.user),
            "?transport=tcp" * (address.transport == "tcp"),
        )
        self.local_address = f"sip:{user}{host_and_port(self._transport.place)}{over}"

    def aim(self, address: SipAddress, called: Destination, own: URI | None) -> None:
        """Where our calls go, and whom they are from if that is a registered user."""
        sockets.check_reach(self._transport.place[0], called.first_hop.place[0], f"call {address}")
        self._address, self._called, self._own = address, called, own
        self._prepare_ports(address)

    async def register(self, record: Destination, expires_s: int) -> None:
        sockets.check_reach(self._transport.place[0], record.first_hop.place[0], f"register as {record.uri}")
        with self._turn():
            registration = self.agent.register(record, expires_s)
        await self._until(lambda: registration.is_registered or registration.failure is not None)
        if registration.failure is not None:
            raise ChannelError(registration.failure)
        # Not at once: a command that listens prints its address first.
        self._loop.call_soon(
            self.agent.stack.around.tell, f"Registered as {record.uri} for {registration.granted_s} s"
        )

    def place(self, label: str) -> Leg:
        with sockets.trying_to(f"call {self._address}"):
            return self._new_line(self._address, str(self._address), label, None).leg

    async def close(self) -> None:
        try:
            with self._turn():
                for line in self._lines:
                    self._obey(line, LegCommand("leave"))
            await self._until(lambda: not self._lines)
            if (registration := self.agent.registration) is not None:
                with self._turn():
                    registration.end()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._until(lambda: registration.idle), FAREWELL_S)
        finally:
            for each in (*(line.link for line in self._lines), *self._ports.values(), self._transport):
                if each is not None:
                    each.close()
            self._lines.clear()
            self._depth = 1
            if self._alarm is not None:
                self._alarm.cancel()

    def _terms(self, address: SipAddress, usual_ring_s: float) -> Terms:
        ring_s = usual_ring_s if address.ring_s is None else address.ring_s
        return Terms(ring_s, self._bitrate // 8, address.session_s, address.prack)

    def _prepare_ports(self, address: SipAddress) -> None:
        if address.rtp_ports not in self._ports:
            self._ports[address.rtp_ports] = RtpPorts(self._transport.place[0], address.rtp_ports)

    def _new_line(self, address: SipAddress, peer: str, label: str, callee: Callee | None) -> _Line:
        in_use = {line.leg.address.port for line in self._lines if line.is_live}
        pair = self._ports[address.rtp_ports].take(in_use)
        own = Address(
            "rtp", self._transport.place[0], pair[0].getsockname()[1], address.mirrored, address.payload_type
        )
        leg = Leg(own, self._bitrate, callee is None, peer, self.local_address, is_sip=True, label=label)
        line = _Line(
            leg, Describer(secrets.randbits(31), own.port, own.payload_type, self._bitrate // 8), callee
        )
        near, far = socket.socketpair()
        leg.ends, leg.abandon = [far, *pair], partial(self._obey, line, LegCommand("leave"))
        line.link = Link(near, partial(self._hear, line), leg.abandon)
        self._lines.append(line)
        return line

    def _take_call(self, address: SipAddress, callee: Callee) -> None:
        if obstacle := self._lobby.obstacle(
            sum(line.is_live and not line.leg.is_outgoing for line in self._lines)
        ):
            callee.refuse(486, obstacle)
            return
        try:
            line = self._new_line(address, str(callee.dialog.peer), callee.label, callee)
        except OSError as error:
            callee.refuse(503, f"there is no port for its RTP: {sockets.describe_error(error)}")
        else:
            callee.ring(line.describer)
            self._lobby.add(line.leg)

    def _hear(self, line: _Line, order: LegCommand) -> None:
        assert line.link is not None
        for passed in line.unheard or ():
            line.link.send(passed)
        line.unheard = None
        self._obey(line, order)

    def _obey(self, line: _Line, order: LegCommand) -> None:
        if line.leave_by_s is not None:
            return
        with self._turn():
            if order.action == "leave":
                line.leave_by_s = self.agent.timers.after(FAREWELL_S, lambda: None).due_s
                if order.refusal and isinstance(line.call, Callee):
                    line.call.refuse(*order.refusal)
                if line.call is not None:
                    line.call.hang_up()
            elif isinstance(line.call, Callee):
                line.call.pick_up()
            elif line.call is None:
                terms = self._terms(self._address, CALLER_RING_S)
                line.call = self.agent.call(self._called, terms, line.describer, self._own, line.leg.label)

    def _send(self, message: Request | Response, hop: Hop) -> None:
        octets = bytes(message)
        self._transport.send(octets, hop)
        passed = Passed(
            self._own_place(hop.place), hop.place, without_proofs(octets), time.time(), hop.is_tcp
        )
        self._passed.append((self.agent.stack.own_tag(message, is_sent=True), passed))

    def _receive(self, octets: bytes, source: Hop) -> None:
        own = self._own_place(source.place)
        passed = Passed(source.place, own, without_proofs(octets), time.time(), source.is_tcp)
        with self._turn():
            position, message = len(self._passed), self.agent.receive(octets, source)
            own_tag = "" if message is None else self.agent.stack.own_tag(message, is_sent=False)
            self._passed.insert(position, (own_tag, passed))

    def _lose(self, hop: Hop, error: str, was_connected: bool) -> None:
        with self._turn():
            self.agent.lose(hop, error, was_connected=was_connected)

    def _ring_alarm(self) -> None:
        with self._turn():
            self.agent.timers.run()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Around each use of the agent: it is told the time, and the legs are then told what came of it."""
        timers = self.agent.timers
        timers.now_s = self._loop.time()
        self._depth += 1
        try:
            yield
            if self._depth == 1:
                self._pass_on()
        finally:
            self._depth -= 1
            if self._alarm is not None:
                self._alarm.cancel()
            if not self._depth and timers.next_s < math.inf:
                self._alarm = self._loop.call_at(timers.next_s, self._ring_alarm)
            self._turned.set()

    def _pass_on(self) -> None:
        for line in self._lines:
            if not line.is_live:
                self._lobby.drop(line.leg)
        by_tag = {line.call.tag: line for line in self._lines if line.call}
        passed_now, self._passed = self._passed, []
        for own_tag, passed in passed_now:
            owner = by_tag.get(own_tag)
            if owner and owner.unheard is not None and len(owner.unheard) < MAX_UNHEARD:
                owner.unheard.append(passed)
            elif owner and owner.link and owner.link.is_open:
                owner.link.send(passed)
            else:
                self._record([passed])
        self._lines = [line for line in self._lines if self._update(line)]

    def _update(self, line: _Line) -> bool:
        """Returns whether the line is still needed."""
        call, told = line.call, line.told
        assert line.link is not None
        if call is None and not line.is_live:
            line.link.send(Standing(Signalling(ended_by="us")))
        elif call and not (told and told.signalling is call.signalling and told.media is call.media):
            line.told = Standing(
                call.signalling, call.media, call.dialog.peer.place[0] if call.dialog else None
            )
            line.link.send(line.told)
        if line.leave_by_s is None or (call and not call.idle and self.agent.timers.now_s < line.leave_by_s):
            return True
        line.link.close()
        self._record(line.unheard or [])
        return False

    def _record(self, passed: list[Passed]) -> None:
        if self._capture is not None:
            for each in passed:
                self._capture.record(each)
            self._capture.flush()

    async def _until(self, is_done: Callable[[], bool]) -> None:
        while not is_done():
            self._turned.clear()
            await self._turned.wait()
