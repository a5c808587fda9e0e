"""`emu324 replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emu324.cli import options
from emu324.errors import InputError

if TYPE_CHECKING:
    from channel.traces.trace import Trace


def replay(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="TRACE...",
            help="A capture or a raw dump, compressed or not; the files of a ring; or - for standard input.",
        ),
    ],
    only_list: Annotated[bool, typer.Option("--list", help="Show the streams, and stop.")] = False,
    stream: Annotated[
        int | None, typer.Option(metavar="N", help="Replay only this stream of the list.")
    ] = None,
    fit: Annotated[
        Path | None,
        typer.Option(
            metavar="SCENARIO.toml", help="Write the call's settings and its line's faults as a scenario."
        ),
    ] = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Keep to the trace's own pace.")] = False,
    view: options.View = False,
    name: Annotated[
        str, typer.Option("--scenario", metavar="SCENARIO", help="Take the channel and the receiver from it.")
    ] = "clean",
    seed: options.Seed = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    keep: options.Keep = False,
    force: options.Force = False,
) -> None:
    """Find the calls in a capture or a dump, play them through the receiver, and say what is wrong."""
    from rich.console import Console

    from channel.traces.survey import survey
    from emu324.api.replays import run_replay
    from emu324.cli.watching import close_with, watching
    from emu324.replay.session import choose_streams, span_s
    from emu324.showing.console.replay import print_calls, print_notes, print_streams
    from emu324.stored.replay import Origin

    scenario = options.chosen_scenario(name, settings, seed=seed, plugins=plugins)
    trace = survey(paths, scenario.bearer.bitrate, needs_media=only_list or fit is not None)
    streams, console = choose_streams(trace, stream), Console()
    print_notes(console, trace.notes)
    if fit is not None:
        _fit(trace, stream, fit)
    if only_list:
        print_streams(console, map(Origin.of, streams))
        return
    with watching(paths[0].name, span_s(streams), scenario if view else None, "replay") as watch:
        summary = run_replay(
            trace,
            scenario,
            stream=stream,
            realtime=realtime or view,
            adjustable=view,
            baseline=view,
            sound=view,
            out=out,
            keep=keep,
            force=force,
            listener=watch.listener,
            controls=watch.controls,
        )
    print_calls(console, summary)
    close_with(summary, out)


def _fit(trace: "Trace", stream: int | None, target: Path) -> None:
    from emu324.replay.fitting import fit_trace
    from emu324.stored.folder import write_text
    from scenarios.files import stated_toml

    if target.suffix.lower() != ".toml":
        # Most likely the scenario's name was forgotten, and this is a trace.
        raise InputError(f"{target}: the scenario that --fit writes must end in .toml")
    if target.exists() and any(file.name.exists() and target.samefile(file.name) for file in trace.files):
        raise InputError(f"--fit would write over the trace {target}")
    fitted = fit_trace(trace, stream)
    write_text(target, stated_toml(fitted.keys))
    for remark in fitted.remarks:
        typer.echo(f"fit: {remark}")
    typer.echo(f"The fitted scenario is in {typer.format_filename(target)}")
