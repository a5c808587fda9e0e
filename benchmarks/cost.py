"""What a command costs in time and memory, optionally under a cap on processor time and memory.

A child's peak memory starts from its parent's, so commands are started from a small process.
"""

import json
import os
import resource
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

CAP_CPU_S = 30
CAP_OCTETS = 1 << 30


@dataclass(frozen=True, slots=True)
class Cost:
    status: int
    wall_s: float
    cpu_s: float
    peak_mb: float
    errors: str

    def __str__(self) -> str:
        return f"{self.cpu_s:.1f} CPU-s, {self.peak_mb:.0f} MB"


def attempt(*command: str | Path, capped: bool = False) -> Cost:
    launcher = [sys.executable, "-m", "benchmarks.cost", "capped" if capped else "free"]
    done = subprocess.run([*launcher, *command], capture_output=True, text=True, check=True)
    return Cost(**json.loads(done.stdout), errors=done.stderr)


def cost_of(*command: str | Path) -> Cost:
    cost = attempt(*command)
    if cost.status:
        raise SystemExit(f"{' '.join(map(str, command))} failed: {cost.errors}")
    return cost


def _launch(mode: str, *command: str) -> None:
    if mode == "capped":
        resource.setrlimit(resource.RLIMIT_CPU, (CAP_CPU_S, CAP_CPU_S))
        resource.setrlimit(resource.RLIMIT_DATA, (CAP_OCTETS, CAP_OCTETS))
    started_s = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - started_s
    cost = {"cpu_s": usage.ru_utime + usage.ru_stime, "peak_mb": usage.ru_maxrss / 1000}
    print(json.dumps({"status": os.waitstatus_to_exitcode(status), "wall_s": wall_s, **cost}))


if __name__ == "__main__":
    _launch(*sys.argv[1:])
