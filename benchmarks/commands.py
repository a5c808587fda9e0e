"""Whole commands as users type them, timed in turns with whatever else does the same job."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.cost import Cost, cost_of
from benchmarks.replay import generate
from benchmarks.timing import DATA

REPLAYED_MINUTES = 5
QUICK_ROUNDS = 3
"""For the replay of a few seconds of a call, which is nearly all start-up."""

Words = Sequence[str | Path]


@dataclass(frozen=True, slots=True)
class Timed:
    work: str
    ours: Cost
    tshark: Cost | None
    other: Cost | None
    """Of another install of emu324."""


def timed_commands(other: Path | None) -> Iterator[Timed]:
    handset, clip = DATA / "captures" / "rtp.pcap", DATA / "clips" / "foreman_qcif.mkv"
    with TemporaryDirectory() as scratch:
        capture, out = Path(scratch, "long.pcap"), ("--out", Path(scratch, "out"))
        generate(capture, REPLAYED_MINUTES)
        call = "call", "wcdma-edge", "--fast", "--duration", "60"
        soak = "soak", "wcdma-edge", "--calls", "20", *(("--source", clip) if clip.exists() else ())
        if handset.exists():
            yield _timed("`replay` of a handset's short call", ("replay", handset), other, QUICK_ROUNDS)
        yield _timed("`replay` of a two-way call of five minutes", ("replay", capture), other)
        yield _timed("`call wcdma-edge --fast --duration 60`", call, other)
        yield _timed("the same with `--keep`", (*call, "--keep", *out), other)
        yield _timed("`soak wcdma-edge --calls 20`", (*soak, *out), other)


def _timed(work: str, words: Words, other: Path | None, rounds: int = 1) -> Timed:
    is_tsharks_job = words[0] == "replay" and shutil.which("tshark")
    commands = (
        (Path(sys.executable).with_name("emu324"), *words),
        ("tshark", "-n", "-r", words[1]) if is_tsharks_job else None,
        None if other is None else (other, *words),
    )
    turns = [[command and _cost_afresh(command) for command in commands] for _ in range(rounds)]
    ours, tshark, others = (
        min(filter(None, costs), key=lambda cost: cost.wall_s, default=None)
        for costs in zip(*turns, strict=True)
    )
    assert ours is not None
    return Timed(work, ours, tshark, others)


def _cost_afresh(command: Words) -> Cost:
    """A soak would otherwise find the last one's journal."""
    if "--out" in command:
        shutil.rmtree(command[command.index("--out") + 1], ignore_errors=True)
    return cost_of(*command)
