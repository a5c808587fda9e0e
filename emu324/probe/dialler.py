"""Holds a probe's calls, one at a time, and keeps their captures."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from pathlib import Path

from channel.live.leg import Leg
from emu324.call.cache import MediaCache
from emu324.call.options import RunOptions
from emu324.controls import Controls
from emu324.device.call import DeviceCall
from emu324.device.rehearsal import rehearse
from emu324.device.roles import Addresses, Role, terminal_command
from emu324.probe.heard import Heard, Timings
from scenarios import Scenario

CAPTURES = "captures"
BUSY_S = 8.0
"""A device that takes one call at a time may need so long to be ready for the next."""
FIRST_REDIAL_S = 0.2


class ProbeDialler:
    def __init__(
        self,
        addresses: Addresses,
        place: Callable[[], Awaitable[Leg]],
        cache: MediaCache,
        controls: Controls,
        folder: Path | None,
    ) -> None:
        self.calls = 0
        self._addresses, self._place, self._folder = addresses, place, folder
        self._options = RunOptions(controls=controls, cache=cache)
        self._cache = cache
        self._rehearsed: set[tuple[object, ...]] = set()

    async def reach(self, scenario: Scenario, name: str) -> Heard:
        """Dials again for a while if nothing is heard of the device."""
        clock = asyncio.get_running_loop().time
        last_try_s, pause_s = clock() + BUSY_S, FIRST_REDIAL_S
        self.calls += 1
        while True:
            heard = await self._hold(scenario, name)
            if heard.was_reached or clock() >= last_try_s or self._options.controls.stopped:
                return heard
            await asyncio.sleep(pause_s)
            pause_s *= 1.5

    async def _hold(self, scenario: Scenario, name: str) -> Heard:
        role = Role(impair=scenario.channel != type(scenario.channel)())
        media = scenario.video, scenario.audio, scenario.call.duration_s
        if media not in self._rehearsed:
            self._rehearsed.add(media)
            rehearse(scenario, Role(), self._cache)
        trace, capture, file = Timings(), None, None
        with (
            DeviceCall(scenario, role, self._options, answers=False, brisk=True) as call,
            ExitStack() as files,
        ):
            if self._folder is not None:
                capture = f"{CAPTURES}/{self.calls:02}-{name}.pcap"
                (self._folder / CAPTURES).mkdir(exist_ok=True)
                file = files.enter_context((self._folder / capture).open("wb"))
            call.witness.on_events = trace.take
            await call.hold(await self._place(), file)
            summary = call.finish(
                self._addresses.connect or "", terminal_command(scenario, role, self._addresses)
            )
        if self._folder is not None and capture is not None and not (self._folder / capture).stat().st_size:
            (self._folder / capture).unlink()
            capture = None
        return Heard(scenario, summary, call.witness.ours, call.witness.peer, trace, capture)
