"""Our own terminal as a device, on a virtual clock, so that a whole probe takes seconds."""

import asyncio
import selectors
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass, field
from unittest.mock import patch

from channel.blocks import BLOCK_S, Block
from channel.sip.outcome import Signalling
from emu324.call.cache import MediaCache
from emu324.call.options import RunOptions
from emu324.device.roles import Addresses, Role, open_terminal
from emu324.probe.checks import SHORT_CALL, choose_checks
from emu324.probe.run import ProbePlan, run_probe
from scenarios import Scenario

CACHE = MediaCache()


class VirtualLoop(asyncio.SelectorEventLoop):
    """Time jumps to whatever is due next."""

    def __init__(self):
        self.now_s = 0.0
        selector = selectors.DefaultSelector()
        selector.select = self._jump
        super().__init__(selector)

    def time(self):
        return self.now_s

    def _jump(self, timeout):
        self.now_s += timeout
        return []


@dataclass
class Device:
    """A leg to a terminal with these scenario keys. `spoil` gets each new terminal."""

    keys: dict = field(default_factory=dict)
    spoil: object = lambda terminal: None
    each_block: object = lambda bearer: None
    rest_s: float = 0.0
    """It is busy for so long after each call."""
    is_thrifty: bool = True
    """Both ends send fewer pictures, which is most of a test's time."""
    is_sip = False
    calls: int = 0
    free_s: float = 0.0

    async def place(self):
        return self

    @asynccontextmanager
    async def open(self, buffer_ms, recorder):
        loop = asyncio.get_running_loop()
        if loop.time() < self.free_s:
            yield Bearer(
                self, None, Signalling(486, ended_by="peer", cause="refused", failure="486 Busy Here")
            )
            return
        self.calls += 1
        scenario = Scenario().with_keys(
            {"receiver.method": "none", "audio.codec": "g723"}
            | {"video.fps": 10 if self.is_thrifty else 15}
            | self.keys
        )
        with ExitStack() as resources:
            terminal = open_terminal(
                scenario,
                Role(),
                RunOptions(cache=CACHE),
                resources,
                answers=True,
                source_started_s=lambda: None,
            )
            self.spoil(terminal)
            yield Bearer(self, terminal, Signalling(was_up=True))
        self.free_s = loop.time() + self.rest_s

    def probe(self, *names, files=(), folder=None, **plan):
        addresses = Addresses("tcp://127.0.0.1:9")
        base = Scenario().with_keys(SHORT_CALL | {"video.fps": 3 if self.is_thrifty else 15})
        checks = choose_checks(names, files, base)
        with patch("emu324.probe.dialler.rehearse"), asyncio.Runner(loop_factory=VirtualLoop) as runner:
            return runner.run(
                run_probe(ProbePlan(addresses, checks, base, **plan), self.place, CACHE, folder=folder)
            )


class Bearer:
    is_circuit = True
    closed = is_held = peer_hung_up = is_mute = is_deaf = False

    def __init__(self, device, terminal, signalling):
        self.device, self.terminal, self.signalling = device, terminal, signalling
        self.now_s, self.heard = 0.0, b""

    async def connected(self):
        pass

    def send(self, octets, sequence=None):
        self.heard = octets

    def receive(self, now_s):
        self.now_s = now_s
        self.device.each_block(self)
        octets = self.terminal.transmit(now_s - BLOCK_S)
        self.terminal.receive([] if self.is_deaf else [Block(0, self.heard, now_s)], now_s)
        return [] if self.is_mute else [Block(0, octets, now_s)]
