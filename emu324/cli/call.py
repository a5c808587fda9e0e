"""`emu324 call`."""

from typing import Annotated

import typer

from emu324.cli import options


def call(
    name: options.ScenarioName = "clean",
    source: options.Source = None,
    duration: options.Duration = None,
    seed: options.Seed = None,
    fast: Annotated[bool, typer.Option("--fast", help="Use the virtual clock instead of real time.")] = False,
    view: options.View = False,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    keep: options.Keep = False,
    force: options.Force = False,
) -> None:
    """Hold a call between two terminals, through the channel."""
    from emu324.api.calls import run_call
    from emu324.cli.watching import close_with, watching

    scenario = options.chosen_scenario(
        name, settings, source=source, duration_s=duration, seed=seed, plugins=plugins
    )
    with watching(scenario.name, scenario.call.duration_s, scenario if view else None) as watch:
        summary = run_call(
            scenario,
            live=not fast,
            out=out,
            keep=keep,
            force=force,
            baseline=view,
            sound=view,
            listener=watch.listener,
            controls=watch.controls,
        )
    close_with(summary, out)
