"""The process that makes a soak's calls, one after another, so that a crash or a hang ends only itself.

Each line of its input has a scenario, and the file that holds its method if that is a user's. It answers
in lines of JSON: a number now and then, for the seconds of the bearer done so far, and then the record.
"""

from emu324.start_up import take_over_process

if __name__ == "__main__":
    take_over_process()

import json
import os
import sys
import threading
from dataclasses import asdict
from pathlib import Path
from queue import SimpleQueue
from time import monotonic
from typing import TextIO

from emu324.call.cache import MediaCache
from emu324.call.options import RunOptions
from emu324.call.virtual import run_virtual
from emu324.processes import fault_of, peak_memory_mb
from emu324.soak.record import CallRecord, record_of
from scenarios import Scenario

HEARTBEAT_S = 0.25


def serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    # Whatever a library prints must not land among the answers.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    requests: SimpleQueue[str] = SimpleQueue()
    threading.Thread(target=_read_requests, args=(requests,), daemon=True).start()
    cache = MediaCache()
    while True:
        record = _make_call(requests.get(), cache, answers)
        answers.write(json.dumps(asdict(record)) + "\n")


def _read_requests(requests: SimpleQueue[str]) -> None:
    """The input closes when the parent ends, however it ends, and then so does even a long call."""
    for line in sys.stdin:
        requests.put(line)
    os._exit(0)


def _make_call(request: str, cache: MediaCache, answers: TextIO) -> CallRecord:
    last_beat_s = monotonic()

    def beat(bearer_s: float) -> None:
        nonlocal last_beat_s
        if monotonic() - last_beat_s >= HEARTBEAT_S:
            last_beat_s = monotonic()
            answers.write(f"{bearer_s}\n")

    try:
        keys, parcel = json.loads(request)
        if parcel is not None:
            from emu324.plugins.shipping import unpack

            unpack(Path(parcel).read_bytes())
        scenario = _without_unheard_work(Scenario.from_keys(keys))
        options = RunOptions(cache=cache, heartbeat=beat, checked=False)
        summary = run_virtual(scenario, options)
    except Exception as error:
        return CallRecord(*fault_of(error))
    return record_of(summary, peak_memory_mb())


def _without_unheard_work(scenario: Scenario) -> Scenario:
    """Of a soak's figures only STOI depends on mending the sound."""
    if scenario.asks_for_stoi:
        return scenario
    return scenario.model_copy(update={"audio": scenario.audio.model_copy(update={"mending": False})})


if __name__ == "__main__":
    serve()
