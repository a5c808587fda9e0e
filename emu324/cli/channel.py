"""`emu324 channel`: the channel alone, between two outside endpoints."""

import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from emu324.cli.options import ADDRESS_FORMS, ScenarioName, Seed, Settings, chosen_scenario
from emu324.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Sequence

    from channel.live.relay import Relay


def channel(
    scenario_name: ScenarioName = "clean",
    listen: Annotated[
        list[str] | None,
        typer.Option(
            "--listen", metavar="ADDRESS", help=f"Wait for a terminal at sip:HOST:PORT, {ADDRESS_FORMS}."
        ),
    ] = None,
    connect: Annotated[
        list[str] | None,
        typer.Option(
            "--connect", metavar="ADDRESS", help=f"Reach a terminal at sip:USER@HOST:PORT, {ADDRESS_FORMS}."
        ),
    ] = None,
    duration_s: Annotated[
        float | None, typer.Option("--duration", metavar="S", min=0, help="Stop after this long.")
    ] = None,
    calls: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, help="Relay this many calls, several at once; 0 means until stopped."
        ),
    ] = 1,
    register: Annotated[
        str | None, typer.Option(metavar="sip:USER@HOST", help="Register there, and unregister at the end.")
    ] = None,
    seed: Seed = None,
    settings: Settings = None,
) -> None:
    """Relay a call between two outside terminals, through the scenario's channel.

    Give two addresses in all. Terminal A is at the first --listen, or else at the first --connect.
    """
    import asyncio

    from channel.blocks import DIRECTIONS
    from channel.line import Channel
    from channel.live.relay import End, Relay

    ends = [End(text, listens=True) for text in listen or ()] + [
        End(text, listens=False) for text in connect or ()
    ]
    if len(ends) != len(DIRECTIONS):
        raise InputError(f"a relay needs two addresses, by --listen or --connect, and {len(ends)} were given")
    scenario = chosen_scenario(scenario_name, settings, seed=seed)
    bitrate = scenario.bearer.bitrate

    def make_channels(number: int) -> list[Channel]:
        return [
            Channel(scenario.channel.direction(name), scenario.seed + number, name, bitrate=bitrate)
            for name in DIRECTIONS
        ]

    def print_counts(number: int, channels: "Sequence[Channel]") -> None:
        call = f"call {number + 1}, " * (calls != 1)
        for name, each in zip(DIRECTIONS, channels, strict=True):
            if (counts := each.counts).bits:
                print(
                    f"{call}{name}: {counts.blocks} blocks, {counts.blocks_lost / counts.blocks:.2%} lost; "
                    f"{counts.bits} bits, {counts.bits_flipped / counts.bits:.2e} flipped",
                    flush=True,
                )

    if scenario.faults:
        print("emu324: a relay has no terminal, so it ignores the scenario's faults", file=sys.stderr)
    # A pattern file that cannot be read must be found before a caller is.
    make_channels(0)
    relay = Relay(ends, bitrate, make_channels, print_counts, calls, register, partial(print, flush=True))
    try:
        asyncio.run(_relay(relay, duration_s))
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


async def _relay(relay: "Relay", duration_s: float | None) -> None:
    import asyncio
    from contextlib import suppress

    from channel.live.relay import run_relay
    from emu324.cli.watching import stopping_on_signal

    def announce(addresses: list[str]) -> None:
        for terminal, end, address in zip("AB", relay.ends, addresses, strict=True):
            relay.tell(f"{terminal}: {'listening on' if end.listens else 'connecting to'} {address}")

    task = asyncio.create_task(run_relay(relay, announce))
    with (
        stopping_on_signal(partial(task.get_loop().call_soon_threadsafe, task.cancel)),
        suppress(TimeoutError),
    ):
        await asyncio.wait_for(task, duration_s)
