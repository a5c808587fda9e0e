"""Whether long and repeated calls stay in bounds: python -m benchmarks.endurance {memory,leaks,variety}"""

import argparse
import gc
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from emu324 import MediaCache, Scenario, load_scenario, run_call
from emu324.soak.plan import Plan
from emu324.soak.run import SoakOptions, run_soak
from scenarios import bundled_names

MEMORY_MARGIN = 1.1
SHORT_CALLS = 1000
WARM_UP_CALLS = 100
"""Until the allocator's pools and the libraries' own caches have filled."""
LEAK_MARGIN_MB = 2.0
VARIETY_HOURS = 20
VARIETY_CALL_S = 30
CODECS = ("h263", "mpeg4", "h264", "avs")
GROWTH_MARGIN = 1.1


def memory() -> bool:
    """Peak memory of a 100-minute call under bursty loss against a 10-minute one, each in a new process."""
    peaks_mb = []
    for minutes in (10, 100):
        scenario = load_scenario("bursty").with_keys({"call.duration_s": 60 * minutes, "call.one_way": True})
        with TemporaryDirectory() as folder:
            summary = run_soak(Plan(scenario, 1, {}), Path(folder), SoakOptions(jobs=1))
        if summary.fault or summary.peak_memory_mb is None:
            sys.exit(f"the call failed: {summary.faults[0].fault}")
        peaks_mb.append(summary.peak_memory_mb)
        psnr_y = summary.cases[0].figures["psnr_y"].mean
        print(f"{minutes} minutes: peak {summary.peak_memory_mb} MB, {psnr_y:.2f} dB", flush=True)
    return peaks_mb[1] <= MEMORY_MARGIN * peaks_mb[0]


def leaks() -> bool:
    """Memory and descriptors of this process before and after many short calls, encoded afresh each time."""
    scenario, cache = load_scenario("bursty").with_keys({"call.duration_s": 0.5}), MediaCache()
    process = psutil.Process()

    def usage_after(seeds: range) -> tuple[float, int]:
        for seed in seeds:
            run_call(scenario.with_keys({"seed": seed}), cache=cache)
        gc.collect()
        usage = process.memory_info().rss / (1 << 20), process.num_fds()
        print(f"after {seeds.stop} calls: {usage[0]:.1f} MB, {usage[1]} descriptors", flush=True)
        return usage

    before_mb, descriptors_before = usage_after(range(WARM_UP_CALLS))
    after_mb, descriptors_after = usage_after(range(WARM_UP_CALLS, WARM_UP_CALLS + SHORT_CALLS))
    return after_mb - before_mb <= LEAK_MARGIN_MB and descriptors_after <= descriptors_before


def variety() -> bool:
    """Rounds of one-way calls in this process: each bundled channel under each codec, then each scenario.

    Only the last kind has feedback, and so encodes afresh; one round in four has it.
    """
    bundled = [load_scenario(name) for name in bundled_names()]
    usual = {"call.duration_s": VARIETY_CALL_S, "call.one_way": True}
    open_loop = [
        Scenario(channel=scenario.channel).with_keys(usual | {"video.codec": codec, "call.feedback": False})
        for codec in CODECS
        for scenario in bundled
    ]
    closed_loop = [scenario.with_keys(usual) for scenario in bundled]
    cache, process, sizes_mb = MediaCache(), psutil.Process(), []
    seed = faults = 0
    while seed * VARIETY_CALL_S < VARIETY_HOURS * 3600:
        for scenario in open_loop + closed_loop * (len(sizes_mb) % 4 == 0):
            seed += 1
            if fault := run_call(scenario.with_keys({"seed": seed}), cache=cache).fault:
                faults += 1
                print(f"seed {seed}: {fault}")
        gc.collect()
        sizes_mb.append(process.memory_info().rss / (1 << 20))
        print(
            f"{seed * VARIETY_CALL_S / 3600:.1f} hours, {seed} calls, {faults} faults: {sizes_mb[-1]:.0f} MB",
            flush=True,
        )
    return not faults and sizes_mb[-1] <= GROWTH_MARGIN * sizes_mb[len(sizes_mb) // 4]


if __name__ == "__main__":
    checks = {"memory": memory, "leaks": leaks, "variety": variety}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    sys.exit(0 if checks[parser.parse_args().check]() else 1)
