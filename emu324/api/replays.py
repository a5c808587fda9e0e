"""Running a replay from Python."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from channel.traces.survey import Trace, survey
from emu324.api import as_scenario
from emu324.call.options import RunOptions
from emu324.controls import Controls
from emu324.events import Listener
from emu324.replay.session import replay
from emu324.showing.report import illustrated
from emu324.stored.folder import results_folder
from emu324.stored.replay import ReplaySummary
from scenarios import Scenario

if TYPE_CHECKING:
    from scapy.packet import Packet

PACKETS = "packets.pcap"


def run_replay(
    trace: "Trace | str | Path | Sequence[str | Path] | Iterable[Packet]",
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
    """Replays every stream of a file, a ring or a list of scapy packets, or the one numbered `stream`.

    Bad input raises a ValueError. If the scenario's channel is not clean, or is to be `adjustable` by the
    controls, the streams go through it, and are scored against their own untouched decode.
    """
    scenario = as_scenario(scenario or "clean")
    with (
        results_folder(out, force=force, keep=keep) as folder,
        _as_files(trace, folder, Path(out or ""), scenario.bearer.bitrate) as files,
    ):
        options = RunOptions(folder, keep, baseline, listener, controls or Controls(), sound=sound)
        summary = replay(files, scenario, options, stream=stream, realtime=realtime, adjustable=adjustable)
        return illustrated(summary, folder, keep=keep)


@contextmanager
def _as_files(
    trace: Any, folder: Path | None, out: Path, bitrate: int
) -> Iterator[Trace | Sequence[str | Path]]:
    """Packets are written into `folder`, which becomes `out`, so that its command repeats the run."""
    if isinstance(trace, Trace):
        yield trace
        return
    items: list[Any] = [trace] if isinstance(trace, str | os.PathLike) else list(trace)
    if all(isinstance(each, str | os.PathLike) for each in items):
        yield items
        return
    from emu324.packets import write

    with TemporaryDirectory(prefix="emu324-") as scratch:
        write(path := (folder or Path(scratch)) / PACKETS, items)
        found = survey(path, bitrate)
        found.files[0].name = out / PACKETS
        yield replace(found, path=out / PACKETS)
