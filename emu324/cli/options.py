"""Arguments and options that mean the same in several commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from scenarios import Scenario

ADDRESS_FORMS = "rtp://HOST:PORT or tcp://HOST:PORT"

ScenarioName = Annotated[
    str, typer.Argument(metavar="[SCENARIO]", help="A bundled name, a .toml file or a run's summary.json.")
]
Source = Annotated[
    str | None, typer.Option("--source", metavar="FILE", help="Video to send; else the built-in scene.")
]
Duration = Annotated[
    float | None, typer.Option("--duration", metavar="S", help="Seconds of media, after set-up.")
]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="The same seed gives the same errors.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in channel.ber=5e-4."),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Load receiver methods of your own from this file."),
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write summary.json and report.html here.")
]
Keep = Annotated[bool, typer.Option("--keep", help="Also write the capture and the media; needs --out.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the results already in DIR.")]
View = Annotated[bool, typer.Option("--view", help="Show the call in a browser as it runs.")]
Register = Annotated[
    str | None, typer.Option("--register", metavar="sip:USER@HOST", help="Register there while it runs.")
]
PeerSource = Annotated[
    str | None,
    typer.Option(
        "--peer-source",
        metavar="FILE|same",
        help="Score the peer's media against this; same is our own source.",
    ),
]
Like = Annotated[
    str | None,
    typer.Option("--like", metavar="CAPTURE", help="Behave as an end of this captured call, with its media."),
]
LikeStream = Annotated[
    int | None,
    typer.Option("--stream", metavar="N", help="Which end, as replay --list numbers them; else the first A."),
]
Light = Annotated[
    bool, typer.Option("--light", help="Encode beforehand and decode nothing: more calls, and no scores.")
]


def chosen_scenario(
    name: str,
    settings: list[str] | None = None,
    *,
    source: str | None = None,
    duration_s: float | None = None,
    seed: int | None = None,
    plugins: list[Path] | None = None,
) -> "Scenario":
    """The scenario with the command line's changes; a named option wins over `--set`."""
    from emu324.plugins.loading import load_plugins
    from scenarios import load_scenario, parse_settings

    load_plugins(plugins or ())
    named = {"video.source": source, "call.duration_s": duration_s, "seed": seed}
    changes = parse_settings(settings or ()) | {
        key: value for key, value in named.items() if value is not None
    }
    return load_scenario(name).with_keys(changes)
