"""One call at an exchange. Its bearer may be held in the exchange's process, or in another on the machine."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field, replace
from multiprocessing import ProcessError
from multiprocessing.resource_sharer import DupFd

from channel.blocks import block_octets
from channel.live import sockets
from channel.live.address import Address
from channel.live.bearer import Bearer, jitter_buffer
from channel.live.capture import LiveCapture
from channel.live.link import LegCommand, Link, Passed, Standing
from channel.live.negotiated import NegotiatedPort
from channel.live.ports import Port, RtpPort, TcpPort
from channel.sip.outcome import Signalling
from channel.traces.datagrams import DatagramWriter

FAREWELL_S = 4.0
"""For our BYE or CANCEL, and three repeats of it, to be answered."""
_ORPHANED = "the process that held the call's signalling has gone"


@dataclass(eq=False)
class Leg:
    address: Address
    """The user's, with an IP address for its host; for SIP, that of our RTP."""
    bitrate: int
    is_outgoing: bool
    peer: str
    local_address: str
    is_sip: bool = False
    label: str = ""
    patient: bool = True
    ends: list[socket.socket] = field(default_factory=list, repr=False)
    """The link's, then any that the bearer starts with."""
    abandon: Callable[[], None] | None = field(default=None, repr=False)
    _claims: list[DupFd] = field(default_factory=list, repr=False)

    def handed_over(self) -> "Leg":
        """A copy to pickle, for a process that has our `multiprocessing` authkey.

        If that process dies before it opens the copy, `close` this one.
        """
        sent = replace(self, ends=[], abandon=None, _claims=[DupFd(end.fileno()) for end in self.ends])
        self._close_ends()
        return sent

    def close(self) -> None:
        """For a leg that will not be opened. It does no harm after one that was."""
        if self.abandon is not None:
            self.abandon()
        self._collect()
        self._close_ends()

    @asynccontextmanager
    async def open(
        self, buffer_ms: float | None = None, recorder: DatagramWriter | None = None, *, go: bool = True
    ) -> AsyncIterator["LegBearer"]:
        """Dials or picks up; without `go`, not until the bearer's `go`. Leaving hangs up.

        `recorder` is given a SIP call's datagrams.
        """
        try:
            if self._claims:
                await asyncio.to_thread(self._collect)
            bearer = LegBearer(self, buffer_ms, recorder)
            try:
                if go:
                    bearer.go()
                yield bearer
            finally:
                await bearer.leave()
        finally:
            self._close_ends()

    def _collect(self) -> None:
        claims, self._claims = self._claims, []
        try:
            for claim in claims:
                self.ends.append(socket.socket(fileno=claim.detach()))
        except (OSError, EOFError, ProcessError):
            self._close_ends()

    def _close_ends(self) -> None:
        while self.ends:
            self.ends.pop().close()


class LegBearer(Bearer):
    """It carries the call once `connected` has returned and `signalling.was_up`."""

    def __init__(self, leg: Leg, buffer_ms: float | None, recorder: DatagramWriter | None) -> None:
        self.signalling = Signalling()
        self._leg = leg
        self._capture = LiveCapture(recorder) if recorder and leg.is_sip else None
        self._settled, self._ended, self._unlinked = (asyncio.Event() for _ in range(3))
        self._starting: asyncio.Task[None] | None = None
        super().__init__(self._make_port(), jitter_buffer(leg.bitrate, buffer_ms))
        self._link = Link(leg.ends.pop(0), self._hear, self._lose_link) if leg.ends else None
        if self._link is None:
            self._lose_link()

    @property
    def local_address(self) -> str:
        return self._leg.local_address

    @property
    def closed(self) -> bool:
        return self.signalling.has_ended or super().closed

    @property
    def peer_hung_up(self) -> bool:
        return self.signalling.was_up and self.signalling.ended_by == "peer" and self._leg.is_sip

    @property
    def is_held(self) -> bool:
        media = self.port.standing.media if isinstance(self.port, NegotiatedPort) else None
        return media is not None and media.is_held

    @property
    def failure(self) -> str | None:
        return self.signalling.failure

    def go(self) -> None:
        if self._link and self._leg.is_sip:
            self._link.send(LegCommand("go"))
        elif self._link:
            self._starting = asyncio.create_task(self._start_plainly())

    async def settled(self) -> None:
        """Waits until the call is up, or has ended."""
        await self._settled.wait()

    async def connected(self) -> None:
        """As `settled`, and what the peer sends is then taken."""
        await self.settled()
        self.port.poll()
        if isinstance(self.port, NegotiatedPort):
            self.port.is_flowing = True
        elif self.is_circuit:
            self.port.watch()

    async def ended(self) -> None:
        await first_of(self._ended.wait(), self.port.closed.wait())

    def hang_up(self, refusal: tuple[int, str] | None = None) -> None:
        """A caller who is still ringing gets the `refusal`: a status, and why."""
        if self._link:
            self._link.send(LegCommand("leave", refusal))

    async def leave(self) -> None:
        try:
            if self._starting:
                self._starting.cancel()
            if not self._leg.is_sip:
                self._note(replace(self.signalling, ended_by="peer" if super().closed else "us"))
            self.hang_up()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._unlinked.wait(), FAREWELL_S * self._leg.is_sip)
        finally:
            self._note(replace(self.signalling, ended_by="us"))
            self.port.close()
            if self._link:
                self._link.close()

    def _make_port(self) -> Port:
        leg = self._leg
        if leg.is_sip and leg.ends:
            pair, leg.ends[1:] = leg.ends[1:], []
            return NegotiatedPort(
                leg.address, pair, leg.bitrate // 8, self._capture, is_caller=leg.is_outgoing
            )
        is_tcp = leg.address.scheme == "tcp"
        return TcpPort(leg.address, block_octets(leg.bitrate)) if is_tcp else RtpPort(leg.address)

    async def _start_plainly(self) -> None:
        leg, port, clock = self._leg, self.port, asyncio.get_running_loop().time
        place, started_s = (leg.address.host, leg.address.port), clock()
        try:
            if isinstance(port, TcpPort):
                await port.adopt(
                    leg.ends.pop() if leg.ends else await sockets.connect(place, patient=leg.patient)
                )
            elif isinstance(port, RtpPort) and leg.ends:
                port.adopt(leg.ends.pop())
            elif isinstance(port, RtpPort):
                port.adopt(sockets.bind((sockets.host_toward(place[0]), 0)))
                port.fix_peer(place)
        except OSError as error:
            failure = f"cannot connect to {leg.peer}: {sockets.describe_error(error)}"
            self._note(Signalling(ended_by="transport", cause="transport", failure=failure))
        else:
            self._note(Signalling(setup_s=clock() - started_s, was_up=True))

    def _hear(self, message: Standing | Passed) -> None:
        if isinstance(message, Passed):
            if self._capture is not None:
                self._capture.record(message)
                # Until the call is up, nobody else reads the port.
                if not self.signalling.was_up:
                    self.port.poll()
        elif isinstance(self.port, NegotiatedPort):
            self.port.standing = message
            self._note(message.signalling)
        else:
            self._note(replace(self.signalling, ended_by=message.signalling.ended_by))

    def _lose_link(self) -> None:
        self._note(replace(self.signalling, ended_by="transport", cause="transport", failure=_ORPHANED))
        self._unlinked.set()

    def _note(self, signalling: Signalling) -> None:
        """Of an end, the first word stands; only the status may come later, as after a CANCEL."""
        known = self.signalling
        self.signalling = replace(known, status=signalling.status) if known.has_ended else signalling
        if signalling.was_up or signalling.has_ended:
            self._settled.set()
        if signalling.has_ended:
            self._ended.set()


async def first_of(*awaited: Awaitable[object]) -> None:
    """The others are cancelled."""
    waits = [asyncio.ensure_future(each) for each in awaited]
    try:
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for wait in waits:
            wait.cancel()
        await asyncio.wait(waits)
