"""`emu324 terminal`."""

from typing import Annotated

import typer

from emu324.cli import options
from emu324.errors import InputError


def terminal(
    name: options.ScenarioName = "clean",
    listen: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help=f"Wait for a call at sip:HOST:PORT, {options.ADDRESS_FORMS}."),
    ] = None,
    connect: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help=f"Call sip:USER@HOST:PORT, {options.ADDRESS_FORMS}.")
    ] = None,
    source: options.Source = None,
    duration: options.Duration = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    keep: options.Keep = False,
    force: options.Force = False,
) -> None:
    """Run one end of a call, against other equipment.

    SIP takes its password from EMU324_SIP_PASSWORD, and its user from EMU324_SIP_USER.
    """
    import asyncio

    from emu324.call.options import RunOptions
    from emu324.call.outside import run_terminal
    from emu324.cli.watching import close_with, watching
    from emu324.showing.console.tables import plain
    from emu324.showing.report import illustrated
    from emu324.stored.folder import results_folder
    from scenarios import Scenario

    address = listen or connect
    if address is None or (listen and connect):
        raise InputError("give one of --listen and --connect")
    scenario = options.chosen_scenario(
        name, settings, source=source, duration_s=duration, seed=seed, plugins=plugins
    )
    with (
        watching(scenario.name, scenario.call.duration_s) as watch,
        results_folder(out, force=force, keep=keep) as folder,
    ):

        def tell(words: str) -> None:
            watch.console.print(plain(words), soft_wrap=True)

        def announce(local: str) -> None:
            tell(f"Listening on {local}" if listen else f"Calling {address}")
            if scenario.channel != Scenario().channel:
                watch.console.print("A terminal adds no errors: put `emu324 channel` between the two ends.")

        run = RunOptions(folder, keep, listener=watch.listener, controls=watch.controls)
        summary = asyncio.run(
            run_terminal(scenario, address, run, listen=bool(listen), on_ready=announce, on_signalling=tell)
        )
        illustrated(summary, folder, keep=keep)
    close_with(summary, out)
