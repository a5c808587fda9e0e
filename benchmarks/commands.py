"""Whole commands as users type them, timed in turns with the first release's."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.release import built_release, seconds_then_and_now
from benchmarks.replay import generate

ROUNDS = 3
REPLAYED_MINUTES = 20


@dataclass(frozen=True, slots=True)
class Timed:
    work: str
    bar: float
    """How many times faster than the release it should be."""
    before_s: float
    now_s: float


def timed_commands() -> Iterator[Timed]:
    """In processor time, a soak's worker included."""
    with built_release() as release, TemporaryDirectory() as scratch:
        capture, out = Path(scratch, "long.pcap"), ("--out", Path(scratch, "out"), "--force")
        generate(capture, REPLAYED_MINUTES)
        kept_call = "call", "--fast", "--keep", "--duration", "30", *out
        commands: dict[str, tuple[float, tuple[str | Path, ...]]] = {
            "soak bursty --calls 30 --jobs 1": (
                1.5,
                ("soak", "bursty", "--calls", "30", "--jobs", "1", *out),
            ),
            f"replay of {REPLAYED_MINUTES} minutes": (2, ("replay", capture)),
            "call --fast --keep of 30 s": (2, kept_call),
        }
        for work, (bar, words) in commands.items():
            yield Timed(work, bar, *seconds_then_and_now(release, *words, rounds=ROUNDS))
        # As it is without the `speech` extra. The release has no speech score.
        unscored = seconds_then_and_now(
            release, *kept_call, rounds=ROUNDS, newer=("--set", "audio.score=false")
        )
        yield Timed("the same, with no speech score", 2, *unscored)
