"""Running a replay from Python."""

from collections.abc import Sequence
from pathlib import Path

from channel.traces.survey import Trace
from emu324.call.options import RunOptions
from emu324.controls import Controls
from emu324.events import Listener
from emu324.replay.session import replay
from emu324.showing.report import illustrated
from emu324.stored.folder import results_folder
from emu324.stored.replay import ReplaySummary
from scenarios import Scenario, load_scenario


def run_replay(
    trace: Trace | str | Path | Sequence[str | Path],
    scenario: Scenario | str | Path | None = None,
    *,
    stream: int | None = None,
    realtime: bool = False,
    adjustable: bool = False,
    out: str | Path | None = None,
    keep: bool = False,
    force: bool = False,
    baseline: bool = False,
    sound: bool = False,
    listener: Listener | None = None,
    controls: Controls | None = None,
) -> ReplaySummary:
    """Replays every stream of a file or ring, or the one numbered `stream`. Bad input raises a ValueError.

    If the scenario's channel is not clean, or is to be `adjustable` by the controls, the streams go
    through it, and are scored against their own untouched decode.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario or "clean")
    with results_folder(out, force=force, keep=keep) as folder:
        options = RunOptions(folder, keep, baseline, listener, controls or Controls(), sound=sound)
        summary = replay(trace, scenario, options, stream=stream, realtime=realtime, adjustable=adjustable)
        return illustrated(summary, folder, keep=keep)
