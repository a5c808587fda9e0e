"""Whether the flaws of a capture get a terminal accused: python -m benchmarks.blame

It takes healthy calls, ours and the real ones, and applies seeded flaws of capturing to them.
"""

import argparse
import os
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support import capturing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="also print what is held against the line")
    arguments = parser.parse_args()
    accusing, split, of_the_line = 0, 0, Counter[str]()
    with TemporaryDirectory() as scratch:
        path = Path(scratch) / "variant.pcap"
        calls = capturing.own_calls(Path(scratch), capturing.OWN_CALLS, duration_s=10)
        calls |= capturing.real_calls(Path(os.environ.get("EMU324_TEST_DATA", "../shared")))
        originals = {name: capturing.checked(packets, path) for name, packets in calls.items()}
        started_s = time.process_time()
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.variants):
            name, variant = capturing.variant(calls, seed)
            (trace, findings), (whole, true_findings) = (
                capturing.checked(variant.packets, path),
                originals[name],
            )
            accused = capturing.accusations(findings, true_findings)
            known = {each.kind for each in capturing.faults(true_findings)}
            new = [each for each in capturing.faults(findings) if each.kind not in known]
            accusing, split = accusing + bool(accused), split + (len(trace.calls) > len(whole.calls))
            of_the_line.update({each.kind for each in new if each not in accused})
            for each in new if arguments.verbose else accused:
                print(f"{variant.story}: {each.kind}, {each.place}: {each.text}")
            for text in capturing.nonsense(findings):
                print(f"{variant.story}: a figure makes no sense: {text}")
            if len(trace.calls) > len(whole.calls):
                print(f"{variant.story}: {len(trace.calls)} calls")
    spent_s = time.process_time() - started_s
    print(f"{arguments.variants} variants of {len(calls)} calls in {spent_s:.0f} CPU seconds")
    print(f"with a new error or warning against a terminal: {accusing}; taken for more calls: {split}")
    print(f"with a new warning against the line: {dict(of_the_line.most_common())}")
    raise SystemExit(bool(accusing))


if __name__ == "__main__":
    main()
