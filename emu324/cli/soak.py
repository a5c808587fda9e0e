"""`emu324 soak` and `emu324 compare`, which is a soak over the receiver's methods."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emu324.cli import options

if TYPE_CHECKING:
    from emu324.soak.plan import Plan
    from emu324.soak.run import SoakOptions

_Calls = Annotated[int, typer.Option(metavar="N", help="Seeds for each combination of swept values.")]
_Sweeps = Annotated[
    list[str] | None,
    typer.Option("--sweep", metavar="KEY=A,B,...", help="Run every value of a scenario key."),
]
_Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes; by default one for each core.")]
_Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")]
_Timeout = Annotated[float, typer.Option(metavar="S", help="A call this long without progress has hung.")]


def soak(
    calls: _Calls,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For the journal and the results; a soak resumes there.")
    ],
    name: options.ScenarioName = "clean",
    source: options.Source = None,
    duration: options.Duration = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    sweeps: _Sweeps = None,
    connect: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help=f"Make real calls to the device at sip:USER@HOST, {options.ADDRESS_FORMS}.",
        ),
    ] = None,
    concurrent: Annotated[
        int | None, typer.Option(metavar="M", help="Real calls at once; 1 by default.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="R", help="New real calls a second; 1 by default.")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Also answer those calls, beyond the device.")
    ] = None,
    register: options.Register = None,
    peer_source: options.PeerSource = None,
    light: options.Light = False,
    like: options.Like = None,
    stream: options.LikeStream = None,
    plugins: options.Plugins = None,
    jobs: _Jobs = None,
    scheduler: _Scheduler = None,
    timeout: _Timeout = 120,
    force: Annotated[
        bool, typer.Option("--force", help="Discard the results in DIR and start afresh.")
    ] = False,
) -> None:
    """Run many seeded calls, sweeping any scenario keys: emulated ones, or real ones to a device."""
    from emu324.api.batches import as_device
    from emu324.soak.plan import Plan
    from emu324.soak.run import SoakOptions
    from scenarios import parse_sweeps

    scenario = options.chosen_scenario(
        name, settings, source=source, duration_s=duration, seed=seed, plugins=plugins
    )
    device = as_device(
        connect,
        listen=listen,
        register=register,
        concurrent=concurrent,
        rate=rate,
        peer_source=peer_source,
        light=light,
        like=like,
        stream=stream,
    )
    scenario = device.role.timed(scenario) if device is not None and duration is None else scenario
    plan = Plan(scenario, calls, parse_sweeps(sweeps or ()), device=device)
    _run(plan, out, SoakOptions(jobs, scheduler, timeout, force))


def compare(
    name: options.ScenarioName = "urban",
    methods: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...", help="Receiver methods, or all; else your own, best, kong, ffmpeg, none."
        ),
    ] = None,
    configurations: Annotated[
        list[str] | None,
        typer.Option(
            "--config",
            metavar="'NAME: KEY=VALUE ...'",
            help="Instead of methods: whole configurations, feedback included. A scenario's name is one too.",
        ),
    ] = None,
    calls: _Calls = 5,
    source: options.Source = None,
    duration: options.Duration = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    sweeps: _Sweeps = None,
    plugins: options.Plugins = None,
    jobs: _Jobs = None,
    scheduler: _Scheduler = None,
    timeout: _Timeout = 120,
    out: options.Out = None,
    force: options.Force = False,
) -> None:
    """Compare receiver methods on the same damaged bits, or configurations on the same errors."""
    from emu324.soak.comparison import compared_methods
    from emu324.soak.configurations import read_configurations
    from emu324.soak.plan import Plan
    from emu324.soak.run import SoakOptions
    from emu324.stored.soak import METHOD_KEY
    from scenarios import parse_settings, parse_sweeps

    if not configurations:
        # With feedback, each method would ask for different pictures, and so meet different bits.
        settings = ["call.feedback=false", *(settings or ())]
    scenario = options.chosen_scenario(
        name, settings, source=source, duration_s=duration, seed=seed, plugins=plugins
    )
    if methods is not None or not configurations:
        names = compared_methods(None if methods is None else methods.split(","))
        sweeps = [*(sweeps or ()), f"{METHOD_KEY}={','.join(names)}"]
    configured = read_configurations(configurations or (), parse_settings(settings or ()))
    _run(
        Plan(scenario, calls, parse_sweeps(sweeps or ()), configured),
        out,
        SoakOptions(jobs, scheduler, timeout, force),
    )


def _run(plan: "Plan", out: Path | None, settings: "SoakOptions") -> None:
    from contextlib import nullcontext
    from dataclasses import replace
    from tempfile import TemporaryDirectory

    from rich.console import Console

    from emu324.cli.watching import raise_for_outcome, stopping_on_signal
    from emu324.showing.console.soak import print_soak, soak_progress
    from emu324.showing.console.tables import plain, print_location
    from emu324.showing.report import write_report
    from emu324.soak.outputs import write_outputs
    from emu324.soak.run import soaked

    console = Console()

    def announce(address: str) -> None:
        console.print(plain(f"Listening on {address}"), soft_wrap=True)

    with (
        TemporaryDirectory(prefix="emu324-") if out is None else nullcontext(str(out)) as folder,
        stopping_on_signal(settings.controls.stop),
        soak_progress(console, len(plan)) as on_progress,
        soaked(plan, Path(folder), replace(settings, on_progress=on_progress, on_listening=announce)) as (
            journal,
            summary,
        ),
    ):
        if out is not None:
            write_outputs(out, journal, summary)
            write_report(out)
    print_soak(console, summary)
    if out is not None:
        resumes = "; the same command resumes the soak" if summary.status == "interrupted" else ""
        print_location(console, out, resumes)
    raise_for_outcome(summary.status, summary.fault)
