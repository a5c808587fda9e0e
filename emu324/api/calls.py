"""Running a call from Python."""

from pathlib import Path

from emu324.api import as_scenario
from emu324.call.cache import MediaCache
from emu324.call.options import RunOptions
from emu324.call.virtual import run_virtual
from emu324.controls import Controls
from emu324.events import Listener
from emu324.showing.report import illustrated
from emu324.stored.folder import results_folder
from emu324.stored.summary import Summary
from scenarios import Scenario


def run_call(
    scenario: Scenario | str | Path = "clean",
    *,
    live: bool = False,
    out: str | Path | None = None,
    keep: bool = False,
    force: bool = False,
    baseline: bool = False,
    listener: Listener | None = None,
    controls: Controls | None = None,
    cache: MediaCache | None = None,
    sound: bool = False,
    findings: bool | None = None,
) -> Summary:
    """Runs a call to its end, on the virtual clock unless `live`.

    Bad input raises a ValueError. A call that fails or misses an expectation returns a summary with a
    `fault`. Calls that share a `cache` reuse each other's source frames and encoding. Like a soak's,
    they leave out the findings, for speed, unless `findings`, `out` or an expectation asks for them.
    """
    scenario = as_scenario(scenario)
    with results_folder(out, force=force, keep=keep) as folder:
        if findings is None:
            findings = cache is None or folder is not None
        options = RunOptions(
            folder, keep, baseline, listener, controls or Controls(), cache, sound=sound, checked=findings
        )
        summary = (_run_live if live else run_virtual)(scenario, options)
        return illustrated(summary, folder, keep=keep)


def _run_live(scenario: Scenario, options: RunOptions) -> Summary:
    import asyncio

    from emu324.call.live import run_live

    return asyncio.run(run_live(scenario, options))
