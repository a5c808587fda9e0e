"""Prints the tables of docs/figures/speed.md. It needs an idle machine, and about three minutes.

It uses the outside test data if EMU324_TEST_DATA names its folder, and otherwise the built-in scene.
"""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from benchmarks import device
from benchmarks.commands import timed_commands
from benchmarks.timing import best_seconds, our_decode, pyav_decode, sent_pictures, soak_scenario
from codec.media.packets import padded_packet
from emu324 import MediaCache, load_scenario, run_call

CODECS = {"h263": "H.263", "mpeg4": "MPEG-4"}
PASSES = 5
DEVICE_CALL_S = 5.0
PARTS = ("commands", "codecs", "device")


def print_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def command_rows(other: Path | None) -> Iterator[list[str]]:
    for timed in timed_commands(other):
        ours, tshark = timed.ours, "" if timed.tshark is None else f"{timed.tshark.wall_s:.1f} s"
        row = [timed.work, f"{ours.wall_s:.1f} s", f"{ours.cpu_s:.1f} s", f"{ours.peak_mb:.0f} MB", tshark]
        if theirs := timed.other:
            row += [f"{theirs.wall_s:.1f} s", f"{theirs.cpu_s:.1f} s", f"{theirs.wall_s / ours.wall_s:.2f}"]
        yield row


def codec_column(codec: str) -> dict[str, str]:
    clean, cache = soak_scenario(codec), MediaCache()
    pictures = sent_pictures(clean, cache)
    edge = {f"channel.{key}": value for key, value in load_scenario("wcdma-edge").channel.given().items()}
    channels = {"a clean channel": {}, "`wcdma-edge`'s channel": edge, "BER 5e-4": {"channel.ber": 5e-4}}
    ours_s, pyav_s, *calls_s = best_seconds(
        partial(our_decode, codec, pictures),
        partial(pyav_decode, codec, list(map(padded_packet, pictures)), to_arrays=True),
        *(partial(run_call, clean.with_keys(keys), cache=cache) for keys in channels.values()),
        passes=PASSES,
    )
    return {
        "pictures decoded a second": f"{round(len(pictures) / ours_s, -3):,.0f}",
        "the same by PyAV": f"{round(len(pictures) / pyav_s, -3):,.0f}",
    } | {
        f"a call without feedback, on {name}": f"{clean.call.duration_s / call_s:.0f} times real time"
        for name, call_s in zip(channels, calls_s, strict=True)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="another install's emu324, to time in turns")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    given = parser.parse_args()
    if "commands" in given.only:
        heads = ["Command", "Time", "Processor time", "Largest process", "tshark"]
        heads += ["The other's time", "Its processor time", "Times as fast"] if given.other else []
        print_table(heads, command_rows(given.other))
    if "codecs" in given.only:
        columns = list(map(codec_column, CODECS))
        rows = ([work, *(column[work] for column in columns)] for work in columns[0])
        print_table(["On one core", *CODECS.values()], rows)
    if "device" in given.only:
        for kind, calls in device.CALLS_AT_ONCE.items():
            device.load(kind, calls, DEVICE_CALL_S)


if __name__ == "__main__":
    main()
