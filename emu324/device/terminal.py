"""One call to an address, or from the first caller at one."""

from collections.abc import Callable
from contextlib import AsyncExitStack, ExitStack

from channel.live.address import is_sip
from channel.live.exchange import open_exchange
from channel.traces.datagrams import DatagramWriter
from emu324.call.options import RunOptions
from emu324.device.call import DeviceCall
from emu324.device.roles import Addresses, Role, terminal_command
from emu324.device.waiting import Teller, unless_stopped
from emu324.stored.summary import Summary
from scenarios import Scenario


async def run_terminal(
    scenario: Scenario,
    address: str,
    options: RunOptions | None = None,
    *,
    listen: bool = False,
    role: Role | None = None,
    register: str | None = None,
    on_ready: Callable[[str], object] = lambda local_address: None,
    on_signalling: Callable[[str], None] = lambda progress: None,
) -> Summary:
    """Bad input raises a ValueError. A call that fails returns a summary with its `cause` and `failure`."""
    options, role = options or RunOptions(), role or Role()
    addresses = Addresses(None, address, register) if listen else Addresses(address, None, register)
    teller = Teller(on_signalling)

    def is_stopped() -> bool:
        return options.controls.stopped

    with DeviceCall(scenario, role, options, answers=listen) as call, ExitStack() as files:
        kept = options.kept("call.pcap")
        file = files.enter_context(kept.open("wb")) if kept else None
        # The registration and any refusals go into the same capture.
        datagrams = DatagramWriter(file) if file and is_sip(address) else None
        opening = open_exchange(
            addresses.connect,
            addresses.listen,
            register,
            bitrate=scenario.bearer.bitrate,
            limit=1,
            recorder=datagrams,
            tell=teller.tell,
        )
        async with AsyncExitStack() as stack:
            if exchange := await unless_stopped(stack.enter_async_context(opening), is_stopped):
                on_ready(str(exchange.local_address))
                teller.release()
            if exchange and not listen:
                await call.hold(await exchange.place(), datagrams or file)
            while exchange and listen and (leg := await unless_stopped(exchange.answer(), is_stopped)):
                if await call.hold(leg, datagrams or file):
                    break
        files.close()
        return call.finish(address, terminal_command(scenario, role, addresses))
