"""`emu324 terminal`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emu324.cli import options
from emu324.errors import InputError

if TYPE_CHECKING:
    from emu324.device.roles import Addresses, Role
    from scenarios import Scenario

ECHO_S = 3600.0
"""An echo leaves it to the peer to hang up, unless it is given a duration."""
NO_ERRORS = "The scenario's channel is not applied: add --impair for that."


def terminal(
    name: options.ScenarioName = "clean",
    listen: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help=f"Wait for a call at sip:HOST:PORT, {options.ADDRESS_FORMS}."),
    ] = None,
    connect: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help=f"Call sip:USER@HOST:PORT, {options.ADDRESS_FORMS}.")
    ] = None,
    register: options.Register = None,
    impair: Annotated[
        bool, typer.Option("--impair", help="Apply the scenario's channel to both directions.")
    ] = False,
    peer_source: options.PeerSource = None,
    echo: Annotated[bool, typer.Option("--echo", help="Send back what is received, encoded again.")] = False,
    light: options.Light = False,
    like: options.Like = None,
    stream: options.LikeStream = None,
    calls: Annotated[
        int, typer.Option(metavar="N", help="Answer N calls, several at once; 0 is until it is stopped.")
    ] = 1,
    concurrent: Annotated[
        int | None, typer.Option(metavar="M", help="The most at once; by default what the cores can hold.")
    ] = None,
    source: options.Source = None,
    duration: options.Duration = None,
    seed: options.Seed = None,
    view: options.View = False,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    keep: options.Keep = False,
    force: options.Force = False,
) -> None:
    """Run one end of a call, against other equipment.

    SIP gives the password in EMU324_SIP_PASSWORD, as the user in EMU324_SIP_USER. A listener demands the
    one in EMU324_SIP_LISTEN_PASSWORD.
    """
    from emu324.device.roles import Addresses, Role

    if not (listen or connect) or (listen and connect):
        raise InputError("give one of --listen and --connect")
    scenario = options.chosen_scenario(
        name, settings, source=source, duration_s=duration, seed=seed, plugins=plugins
    )
    if echo and duration is None and scenario.call.duration_s == type(scenario)().call.duration_s:
        scenario = scenario.with_keys({"call.duration_s": ECHO_S})
    role = Role(impair=impair, peer_source=peer_source, echo=echo, light=light, like=like, like_stream=stream)
    scenario = role.timed(scenario) if duration is None else scenario
    addresses = Addresses(connect or None, listen or None, register)
    if view and (light or calls != 1):
        raise InputError(
            f"--view shows the pictures of one call, so it cannot go with --{'light' if light else 'calls'}"
        )
    if connect and (calls != 1 or concurrent is not None):
        raise InputError(
            "--calls and --concurrent are for a listener: emu324 soak --connect makes many calls"
        )
    if calls == 1:
        _hold_one(scenario, role, addresses, view, out, keep, force)
    else:
        from emu324.cli.answering import answer_many
        from emu324.device.listener import Service

        answer_many(
            Service(scenario, role, addresses, calls, concurrent, keep), out, force, _advice(scenario, role)
        )


def _advice(scenario: "Scenario", role: "Role") -> str | None:
    return None if role.impair or scenario.channel == type(scenario.channel)() else NO_ERRORS


def _hold_one(
    scenario: "Scenario",
    role: "Role",
    addresses: "Addresses",
    view: bool,
    out: Path | None,
    keep: bool,
    force: bool,
) -> None:
    import asyncio
    from dataclasses import replace

    from channel.live.address import is_sip
    from emu324.call.options import RunOptions
    from emu324.cli.watching import close_with, watching
    from emu324.device.terminal import run_terminal
    from emu324.showing.console.tables import plain
    from emu324.showing.report import illustrated
    from emu324.stored.folder import results_folder

    advice = _advice(scenario, role)
    if view and not role.impair:
        # The viewer's controls then act on a line that starts clean.
        clean = type(scenario.channel)(buffer_ms=scenario.channel.buffer_ms)
        scenario = scenario.model_copy(update={"channel": clean} | ({"name": "terminal"} if advice else {}))
        role = replace(role, impair=True)
    with (
        watching(scenario.name, scenario.call.duration_s, scenario if view else None, "terminal") as watch,
        results_folder(out, force=force, keep=keep) as folder,
    ):

        def tell(words: str) -> None:
            watch.console.print(plain(words), soft_wrap=True)

        def announce(local: str) -> None:
            tell(f"Listening on {local}" if addresses.listen else f"Calling {addresses.connect}")
            if watch.viewer_line:
                tell(watch.viewer_line)
            if advice:
                tell(advice)

        run = RunOptions(folder, keep, view, watch.listener, watch.controls, sound=view)
        summary = asyncio.run(
            run_terminal(
                scenario,
                addresses.listen or addresses.connect or "",
                run,
                listen=bool(addresses.listen),
                role=role,
                register=addresses.register,
                on_ready=announce,
                on_signalling=tell,
            )
        )
        if summary.cause == "transport" and not summary.bearer_s and not is_sip(addresses.connect or "sip:"):
            # Nothing listens there, which is most likely a wrong address.
            raise InputError(summary.failure)
        illustrated(summary, folder, keep=keep)
    close_with(summary, out)
