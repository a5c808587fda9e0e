"""`emu324 probe`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from emu324.cli import options
from emu324.errors import InputError


def probe(
    address: Annotated[
        str | None,
        typer.Argument(metavar="ADDRESS", help=f"The device: sip:USER@HOST:PORT, {options.ADDRESS_FORMS}."),
    ] = None,
    checks: Annotated[
        str | None,
        typer.Option(metavar="NAME,...", help="Only these checks, or the groups supports, obeys, survives."),
    ] = None,
    add: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.toml", help="Also run the checks in this file.")
    ] = None,
    list_checks: Annotated[bool, typer.Option("--list", help="Name the checks, and call nobody.")] = False,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Skip what is left after so long; by default 165.")
    ] = None,
    register: options.Register = None,
    settings: options.Settings = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write summary.json, report.html and the captures here."),
    ] = None,
    force: options.Force = False,
) -> None:
    """Find out what a device supports, obeys and survives, in a series of short calls."""
    started_s = time.monotonic()
    import asyncio
    import math
    import shlex
    from contextlib import closing
    from dataclasses import asdict

    from rich.console import Console

    from channel.live.exchange import open_exchange
    from emu324.call.cache import MediaCache
    from emu324.cli.watching import raise_for_outcome, stopping_on_signal
    from emu324.controls import Controls
    from emu324.device.roles import Addresses
    from emu324.probe.checks import SHORT_CALL, choose_checks
    from emu324.probe.run import TIME_LIMIT_S, ProbePlan, run_probe
    from emu324.showing.console.probe import print_checks, print_probe, probe_progress
    from emu324.showing.report import write_report
    from emu324.stored.folder import SUMMARY, results_folder, write_json
    from emu324.stored.probe import ProbeSummary
    from scenarios import Scenario, parse_settings

    base = Scenario().with_keys(SHORT_CALL | parse_settings(settings or ()))
    names = [name.strip().lower() for name in (checks or "").split(",") if name.strip()]
    if checks is not None and not names:
        raise InputError("--checks names no check; --list names them")
    chosen, console = choose_checks(names, add or (), base), Console()
    if list_checks:
        print_checks(console, chosen)
        return
    if not address:
        raise InputError("give the device's address, such as sip:USER@HOST:PORT")
    if time_limit is not None and not 0 < time_limit < math.inf:
        raise InputError(f"--time-limit must be a number of seconds above 0, not {time_limit:g}")
    given = [("--checks", checks), ("--time-limit", time_limit), ("--register", register)]
    given += [("--add", str(path)) for path in add or ()] + [("--set", each) for each in settings or ()]
    words = [str(word) for pair in given if pair[1] is not None for word in pair]
    command = shlex.join(["emu324", "probe", address, *words])
    plan = ProbePlan(
        Addresses(address, None, register), chosen, base, time_limit or TIME_LIMIT_S, command, started_s
    )
    controls, cache = Controls(), MediaCache()

    async def run(folder: Path | None) -> ProbeSummary:
        async with open_exchange(
            address, None, register, bitrate=base.bearer.bitrate, patient=False
        ) as exchange:
            with probe_progress(console, address, len(chosen)) as on_row, stopping_on_signal(controls.stop):
                return await run_probe(plan, exchange.place, cache, controls, folder, on_row)

    with results_folder(out, force=force) as folder, closing(cache):
        summary = asyncio.run(run(folder))
        if folder is not None:
            write_json(folder / SUMMARY, asdict(summary))
            write_report(folder)
    print_probe(console, summary, out)
    raise_for_outcome(summary.status, summary.fault)
