"""What feedback gains over none on each bundled scenario, by round trip, as in docs/figures/recovery.md.

python -m benchmarks.feedback [--data DIR] [--seeds N] [--duration S] [--round-trips MS...] [SCENARIO...]

Each call with feedback is paired with one without, which meets the same errors.
"""

import argparse
from itertools import product
from pathlib import Path

from benchmarks.conversation import CLIPS
from benchmarks.timing import DATA
from emu324 import MediaCache, Scenario, load_scenario, run_call
from emu324.stored.estimates import Sample
from scenarios import bundled_names

ROUND_TRIPS_MS = (100, 400, 800)


def gain_db(scenario: Scenario, cache: MediaCache) -> float:
    calls = (
        run_call(scenario.with_keys({"call.feedback": each}), cache=cache, findings=False)
        for each in (True, False)
    )
    helped, alone = (summary.streams[0].video.psnr_y or 0.0 for summary in calls)
    return helped - alone


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=bundled_names())
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--seeds", type=int, default=2, help="for each clip")
    parser.add_argument("--duration", type=float, default=10)
    parser.add_argument("--round-trips", type=int, nargs="+", default=ROUND_TRIPS_MS)
    arguments = parser.parse_args()
    cache, round_trips_ms = MediaCache(), arguments.round_trips
    print(f"| Scenario | {' | '.join(f'{each} ms' for each in round_trips_ms)} |")
    print("| --- |" + " ---: |" * len(round_trips_ms))
    for name in arguments.scenarios:
        samples = {round_trip_ms: Sample() for round_trip_ms in round_trips_ms}
        for seed, (clip, _) in enumerate(product(CLIPS, range(arguments.seeds)), 1):
            keys = {"seed": seed, "video.source": arguments.data / "clips" / clip, "call.one_way": True}
            keys |= {"call.duration_s": arguments.duration, "audio.score": False}
            for round_trip_ms, sample in samples.items():
                sample.add(
                    gain_db(
                        load_scenario(name).with_keys(keys | {"channel.delay_ms": round_trip_ms / 2}), cache
                    )
                )
        cells = [estimate.text("+.2f") for sample in samples.values() if (estimate := sample.estimate())]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
