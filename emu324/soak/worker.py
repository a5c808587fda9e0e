"""What runs in an executor's thread, here or on a Dask worker: it hands a call to a child process."""

import json
import os
import select
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, cast

from emu324.soak.record import CallRecord
from scenarios.keys import assign

STARTUP_S = 60.0
"""Allowed on top of the timeout for a new child's imports."""

OnProgress = Callable[[float], None]


@dataclass(frozen=True, slots=True)
class Job:
    soak: str
    """Names the soak, whose children and files no other shares."""
    scenario: dict[str, Any]
    shipped: dict[str, str]
    """For each key that names a file, the name under which it was sent to the worker."""
    timeout_s: float
    longest_bearer_s: float
    parcel: str | None = None
    """The user's own method, among the files: its name there, and then its path on the worker."""


class _Child:
    def __init__(self) -> None:
        # In a session of its own, it is out of reach of the terminal's Ctrl-C.
        self._process = subprocess.Popen(
            (sys.executable, "-P", "-m", "emu324.soak.child"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)
        self._grace_s = STARTUP_S

    def call(self, job: Job, on_progress: OnProgress | None) -> CallRecord:
        with suppress(BrokenPipeError):
            self._requests.write(json.dumps([job.scenario, job.parcel]).encode() + b"\n")
            self._requests.flush()
        poller, unread = select.poll(), b""
        poller.register(self._answers, select.POLLIN)
        while poller.poll(1000 * (job.timeout_s + self._grace_s)):
            self._grace_s = 0.0
            if not (octets := os.read(self._answers.fileno(), 1 << 16)):
                return CallRecord("crashed", _cause_of_death(self._process.wait()))
            *lines, unread = (unread + octets).split(b"\n")
            for answer in map(json.loads, lines):
                if isinstance(answer, dict):
                    return CallRecord(**answer)
                if answer > job.longest_bearer_s:
                    return CallRecord("hung", f"the call had not ended after {answer:.0f} s on the bearer")
                if on_progress is not None:
                    on_progress(answer)
        return CallRecord("hung", f"the call made no progress for {job.timeout_s:g} s")

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        self._answers.close()
        with suppress(BrokenPipeError):
            self._requests.close()


class _Nursery:
    """One soak's children and files on this machine. A child is reused, and with it what it has encoded."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Child] = []
        self._busy: set[_Child] = set()
        self._closed = False
        self._folder = TemporaryDirectory(prefix="emu324-soak-") if files else None
        for name, content in files.items():
            self.path_of(name).parent.mkdir(exist_ok=True)
            self.path_of(name).write_bytes(content)

    def path_of(self, name: str) -> Path:
        assert self._folder is not None
        return Path(self._folder.name, name)

    def call(self, job: Job, on_progress: OnProgress | None) -> CallRecord:
        with self._lock:
            if self._closed:
                return CallRecord("crashed", "the soak was stopped")
            child = self._idle.pop() if self._idle else _Child()
            self._busy.add(child)
        record = child.call(job, on_progress)
        with self._lock:
            self._busy.remove(child)
            if self._closed or record.status in ("crashed", "hung"):
                child.close()
            else:
                self._idle.append(child)
        return record

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._busy:
                child.kill()
            while self._idle:
                self._idle.pop().close()
        if self._folder is not None:
            self._folder.cleanup()


# A Dask task has no other place to keep what the next task should find.
_nurseries: dict[str, _Nursery] = {}
_nurseries_lock = threading.Lock()


def run_job(job: Job, files: Mapping[str, bytes], on_progress: OnProgress | None = None) -> CallRecord:
    with _nurseries_lock:
        if job.soak not in _nurseries:
            _nurseries[job.soak] = _Nursery(files)
        nursery = _nurseries[job.soak]
    for key, name in job.shipped.items():
        assign(job.scenario, key, str(nursery.path_of(name)))
    if job.parcel is not None:
        job = replace(job, parcel=str(nursery.path_of(job.parcel)))
    record = nursery.call(job, on_progress)
    # A fault of the call's own comes again; a process killed from outside does not.
    return nursery.call(job, on_progress) if record.status == "crashed" else record


def end_soak(soak: str) -> None:
    """Ends the soak's processes on this machine, and removes its files."""
    with _nurseries_lock:
        nursery = _nurseries.pop(soak, None)
    if nursery is not None:
        nursery.close()


def _cause_of_death(status: int) -> str:
    return (
        f"its process was killed by signal {-status}" if status < 0 else f"its process exited with {status}"
    )
