"""`emu324 replay`."""

from pathlib import Path
from typing import Annotated

import typer

from emu324.cli import options


def replay(
    path: Annotated[
        Path, typer.Argument(metavar="TRACE", help="A pcap, pcapng or raw dump, gzipped or not.")
    ],
    only_list: Annotated[bool, typer.Option("--list", help="Show the streams, and stop.")] = False,
    stream: Annotated[
        int | None, typer.Option(metavar="N", help="Replay only this stream of the list.")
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
    """Find the calls in a capture or a dump, and play them through the receiver."""
    from rich.console import Console

    from channel.traces.survey import survey
    from emu324.cli.watching import close_with, watching
    from emu324.replay.session import choose_streams, run_replay, span_s
    from emu324.replay.summary import Origin
    from emu324.replay.tables import print_calls, print_notes, print_streams

    scenario = options.chosen_scenario(name, settings, seed=seed, plugins=plugins)
    trace = survey(path, scenario.bearer.bitrate)
    streams, console = choose_streams(trace, stream), Console()
    print_notes(console, trace.notes)
    if only_list:
        print_streams(console, map(Origin.of, streams))
        return
    with watching(path.name, span_s(streams), scenario if view else None, "replay") as watch:
        summary = run_replay(
            trace,
            scenario,
            stream=stream,
            realtime=realtime or view,
            adjustable=view,
            baseline=view,
            out=out,
            keep=keep,
            force=force,
            listener=watch.listener,
            controls=watch.controls,
        )
    print_calls(console, summary)
    close_with(summary, out)
