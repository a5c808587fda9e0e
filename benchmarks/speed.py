"""The speed table of docs/speed.md: python -m benchmarks.speed

Each figure is taken in turns with its peer, and the best of several passes counts. It uses the outside
test data if EMU324_TEST_DATA names its folder, and otherwise the built-in scene and a call of our own.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console

from benchmarks.commands import timed_commands
from benchmarks.demultiplexing import megabytes_per_second
from benchmarks.timing import DATA, best_seconds, our_decode, pyav_decode, sent_pictures, soak_scenario
from codec.media.packets import padded_packet
from emu324 import MediaCache, load_scenario, run_call
from emu324.cores import usable_cores
from emu324.showing.console.tables import plain_table
from emu324.soak.plan import Plan
from emu324.soak.run import SoakOptions, run_soak

CODECS = ("h263", "mpeg4")
SCALING_CALLS = 800
"""Enough that starting the workers, which takes two seconds however many there are, is a small part."""
SCALING_PASSES = 2


@dataclass(frozen=True, slots=True)
class Row:
    work: str
    detail: str
    measured: float
    unit: str
    bar: float
    more_is_better: bool

    @property
    def holds(self) -> bool:
        return self.measured >= self.bar if self.more_is_better else self.measured <= self.bar


def decoding_rows(codec: str) -> Iterator[Row]:
    clean, cache = soak_scenario(codec), MediaCache()
    pictures = sent_pictures(clean, cache)
    packets = list(map(padded_packet, pictures))
    edge = {f"channel.{key}": value for key, value in load_scenario("wcdma-edge").channel.given().items()}
    channels = {"clean": ({}, 5), "wcdma-edge": (edge, 15), "BER 5e-4": ({"channel.ber": 5e-4}, 40)}
    ours_s, arrays_s, bare_s, *calls_s = best_seconds(
        partial(our_decode, codec, pictures),
        partial(pyav_decode, codec, packets, to_arrays=True),
        partial(pyav_decode, codec, packets, to_arrays=False),
        *(partial(run_call, clean.with_keys(keys), cache=cache) for keys, _ in channels.values()),
    )
    rates = f"{len(pictures) / ours_s:.0f} against {len(pictures) / arrays_s:.0f} pictures/s"
    yield Row(f"{codec} decode to arrays", rates, arrays_s / ours_s, "x PyAV's speed", 1, True)
    for (channel, (_, bar)), call_s in zip(channels.items(), calls_s, strict=True):
        direction_s = call_s / 2
        real_time = clean.call.duration_s / direction_s
        detail = f"{real_time:.0f} x real time, {direction_s / arrays_s:.1f} x decode to arrays"
        yield Row(f"{codec} soak call, {channel}", detail, direction_s / bare_s, "x bare decode", bar, False)


def demultiplexing_row() -> Row:
    captures, detail = sorted((DATA / "captures").glob("*.pcap")), "handset captures"
    with TemporaryDirectory() as folder:
        if not captures:
            run_call("clean", out=folder, keep=True)
            captures, detail = [Path(folder, "call.pcap")], "our own call"
        return Row("demultiplexing to SDUs", detail, megabytes_per_second(captures), "MB/s", 60, True)


def scaling_row() -> Row:
    def soak(jobs: int) -> None:
        with TemporaryDirectory() as folder:
            run_soak(Plan(soak_scenario(), SCALING_CALLS, {}), Path(folder), SoakOptions(jobs))

    walls_s = best_seconds(partial(soak, 1), partial(soak, 2), clock=time.perf_counter, passes=SCALING_PASSES)
    detail = f"{SCALING_CALLS} calls in {walls_s[0]:.1f} and {walls_s[1]:.1f} s"
    return Row("two workers against one", detail, walls_s[0] / walls_s[1], "x", 1.8, True)


def help_row() -> Row:
    ask = partial(subprocess.run, [sys.executable, "-m", "emu324", "--help"], capture_output=True, check=True)
    (seconds,) = best_seconds(ask, clock=time.perf_counter)
    return Row("emu324 --help", "", seconds, "s", 0.3, False)


def command_rows() -> Iterator[Row]:
    for timed in timed_commands():
        detail = f"{timed.now_s:.1f} against {timed.before_s:.1f} CPU-s"
        yield Row(timed.work, detail, timed.before_s / timed.now_s, "x 0.1.0's speed", timed.bar, True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--one-core", action="store_true", help="leave out the row that needs two idle cores")
    parser.add_argument(
        "--no-release", action="store_true", help="leave out the rows that build version 0.1.0"
    )
    arguments = parser.parse_args()
    scales = not arguments.one_core and usable_cores() > 1
    rows = [row for codec in CODECS for row in decoding_rows(codec)]
    rows += [demultiplexing_row(), *([scaling_row()] if scales else []), help_row()]
    rows += [] if arguments.no_release else command_rows()
    table = plain_table("work", "measured", "bar", "holds", "")
    for row in rows:
        bar = f"{'>=' if row.more_is_better else '<='} {row.bar:g}"
        table.add_row(
            row.work, f"{row.measured:.2f} {row.unit}", bar, "yes" if row.holds else "NO", row.detail
        )
    Console(width=120).print(table)
    return 0 if all(row.holds for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
