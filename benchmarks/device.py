"""Many real calls: python -m benchmarks.device {scored,light,leaks}

`scored` and `light` hold so many SIP calls at once on one core, under bursty loss, and give our lag and the
processor time. The far end is a light listener on the other cores, so they need two. `leaks` makes short
calls and follows the memory, descriptors and ports of both ends.
"""

import argparse
import csv
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from signal import SIGINT
from tempfile import TemporaryDirectory

import psutil

CALLS_AT_ONCE = {"scored": 15, "light": 50}
CALL_S = 60.0
CALLS_A_SECOND = 10
MOST_LAG_MS = 100.0
SHORT_CALLS, SHORT_AT_ONCE = 1000, 10
WARM_UP_SHARE = 0.3
"""Until the allocator's pools have filled."""
LEAK_MARGIN_MB = 5.0


@contextmanager
def emu324(words: Sequence[object], cores: set[int] | None = None) -> Iterator[subprocess.Popen[str]]:
    command = [sys.executable, "-u", "-m", "emu324", *map(str, words)]
    pin = None if cores is None else lambda: os.sched_setaffinity(0, cores)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=pin) as process:
        try:
            yield process
        finally:
            process.send_signal(SIGINT)
            process.communicate()


@contextmanager
def far_end(duration_s: float, cores: set[int] | None = None) -> Iterator[tuple[str, psutil.Process]]:
    words = ["terminal", "--listen", "sip:127.0.0.1:0", "--calls", 0, "--concurrent", 100, "--light"]
    with emu324([*words, "--duration", duration_s + 5], cores) as listener:
        assert listener.stdout is not None
        address = listener.stdout.readline().split()[-1]
        # What it says of each call would fill the pipe.
        with subprocess.Popen(["cat"], stdin=listener.stdout, stdout=subprocess.DEVNULL):
            try:
                yield address, psutil.Process(listener.pid)
            finally:
                listener.send_signal(SIGINT)


def family(process: psutil.Process) -> list[psutil.Process]:
    return [process, *process.children(recursive=True)]


def rows(folder: str) -> list[dict[str, str]]:
    with Path(folder, "calls.csv").open() as file:
        return list(csv.DictReader(file))


def load(kind: str, calls: int, call_s: float) -> bool:
    first, *others = sorted(os.sched_getaffinity(0))
    ramp_s = calls / CALLS_A_SECOND + 2
    with far_end(call_s + ramp_s, set(others) or None) as (address, _), TemporaryDirectory() as folder:
        words = ["soak", "bursty", "--connect", address, "--calls", calls, "--concurrent", calls]
        words += ["--rate", CALLS_A_SECOND, "--duration", call_s + ramp_s, "--out", folder]
        with emu324(
            [*words, *(["--light"] if kind == "light" else ["--peer-source", "same"])], {first}
        ) as soak:
            ours = psutil.Process(soak.pid)
            while (
                soak.poll() is None
                and sum(len(each.net_connections("udp")) for each in family(ours)) < 2 * calls
            ):
                time.sleep(0.2)
            time.sleep(2)
            before_s = _cpu_s(ours)
            time.sleep(call_s)
            share = (_cpu_s(ours) - before_s) / call_s
            soak.wait()
        made = rows(folder)
    lag_ms = max(float(row["max_lag_ms"] or "inf") for row in made)
    passed = sum(row["status"] == "passed" for row in made)
    scores = [float(row["psnr_y"]) for row in made if row["psnr_y"]]
    scored = f", {len(scores)} scored at {sum(scores) / len(scores):.1f} dB" if scores else ""
    print(f"{calls} {kind} calls on one core for {call_s:g} s: {passed} passed{scored}")
    print(f"worst lag {lag_ms:.0f} ms; {share:.0%} of the core, which is {share / calls:.2%} a call")
    return passed == calls and lag_ms < MOST_LAG_MS and len(scores) == calls * (kind == "scored")


def _cpu_s(process: psutil.Process) -> float:
    return sum(sum(each.cpu_times()[:2]) for each in family(process))


def _usage(process: psutil.Process) -> tuple[float, int, int]:
    """Megabytes, descriptors and bound ports."""
    members = family(process)
    return (
        sum(each.memory_info().rss for each in members) / 2**20,
        sum(each.num_fds() for each in members),
        sum(len(each.net_connections()) for each in members),
    )


def leaks(calls: int, at_once: int) -> bool:
    """The soak's calls under way hold some of each, so its early and late peaks are compared."""
    samples: list[tuple[tuple[float, int, int], ...]] = []
    with far_end(1) as (address, listener), TemporaryDirectory() as folder:
        idle = _usage(listener)
        words = ["soak", "bursty", "--connect", address, "--calls", calls, "--concurrent", at_once]
        with emu324(
            [*words, "--rate", 20, "--duration", 0.5, "--peer-source", "same", "--out", folder]
        ) as soak:
            while soak.poll() is None:
                with suppress(psutil.Error):
                    samples.append((_usage(psutil.Process(soak.pid)), _usage(listener)))
                time.sleep(0.5)
        time.sleep(2)
        after, made = _usage(listener), rows(folder)
    print(f"{len(made)} calls: {dict(Counter(row['cause'] or 'passed' for row in made))}")
    samples, is_flat = samples[round(WARM_UP_SHARE * len(samples)) :], True
    for end, name in enumerate(("soak", "listener")):
        halves = samples[: len(samples) // 2], samples[len(samples) // 2 :]
        early, late = ([max(sample[end][which] for sample in half) for which in range(3)] for half in halves)
        print(f"{name}, early and late: {early[0]:.1f} and {late[0]:.1f} MB, ", end="")
        print(f"{early[1]} and {late[1]} descriptors, {early[2]} and {late[2]} ports")
        is_flat &= late[0] - early[0] < LEAK_MARGIN_MB and late[1] - early[1] < at_once
    print(f"idle listener, before and after: {idle[1]} and {after[1]} files, {idle[2]} and {after[2]} ports")
    # The first call starts the thread that hands sockets to the other processes, which has one of its own.
    return is_flat and len(made) == calls and after[1] <= idle[1] + 1 and after[2] == idle[2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=[*CALLS_AT_ONCE, "leaks"])
    parser.add_argument("--calls", type=int)
    parser.add_argument("--seconds", type=float, default=CALL_S)
    parser.add_argument("--at-once", type=int, default=SHORT_AT_ONCE, help="of the short calls")
    given = parser.parse_args()
    if given.kind == "leaks":
        sys.exit(not leaks(given.calls or SHORT_CALLS, given.at_once))
    sys.exit(not load(given.kind, given.calls or CALLS_AT_ONCE[given.kind], given.seconds))


if __name__ == "__main__":
    main()
