"""What runs in an executor's thread, here or on a Dask worker: it hands a call to a child process."""

import json
import os
import select
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, TYPE_CHECKING, Any, cast

from emu324.processes import cause_of_death
from emu324.soak.record import CallRecord, Finished
from scenarios.keys import assign

if TYPE_CHECKING:
    from emu324.soak.device import Device
    from emu324.soak.dialler import Dialler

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
    device: "Device | None" = None
    wants_capture: bool = False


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
                return CallRecord("crashed", cause_of_death(self._process.wait()))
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


class _Children:
    """A child is reused, and with it what it has encoded."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Child] = []
        self._busy: set[_Child] = set()
        self._closed = False

    def call(self, job: Job, on_progress: OnProgress | None) -> Finished:
        record = self._try(job, on_progress)
        # A fault of the call's own comes again; a process killed from outside does not.
        return Finished(self._try(job, on_progress) if record.status == "crashed" else record)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._busy:
                child.kill()
            while self._idle:
                self._idle.pop().close()

    def _try(self, job: Job, on_progress: OnProgress | None) -> CallRecord:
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


class Nursery:
    """One soak's processes and files on this machine."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self._caller: _Children | Dialler = _Children()
        self._is_closed = False
        self._lock = threading.Lock()
        self._folder = TemporaryDirectory(prefix="emu324-soak-") if files else None
        for name, content in files.items():
            self._path_of(name).parent.mkdir(parents=True, exist_ok=True)
            self._path_of(name).write_bytes(content)

    def prepare(self, jobs: Sequence[Job], processes: int) -> str | None:
        """For calls to a device, which `jobs` stand for. Returns the address that it listens on, if any."""
        from emu324.soak.dialler import Dialler

        with self._lock:
            if self._is_closed:
                return None
            if not isinstance(dialler := self._caller, Dialler):
                dialler = self._caller = Dialler([self._located(job) for job in jobs], processes)
        return dialler.ready.result()

    def call(self, job: Job, on_progress: OnProgress | None = None) -> Finished:
        if job.device is not None:
            self.prepare([job], 1)
        return self._caller.call(self._located(job), on_progress)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        self._caller.close()
        if self._folder is not None:
            self._folder.cleanup()

    def _path_of(self, name: str) -> Path:
        assert self._folder is not None
        return Path(self._folder.name, name)

    def _located(self, job: Job) -> Job:
        """With the paths of its files on this machine."""
        keys, device = deepcopy(job.scenario), job.device
        for key, name in job.shipped.items():
            assign(keys, key, str(self._path_of(name)))
        if device is not None:
            device = replace(device, role=replace(device.role, **keys.pop("role", {})))
        return replace(
            job, scenario=keys, device=device, parcel=job.parcel and str(self._path_of(job.parcel))
        )


# A Dask task has no other place to keep what the next task should find.
_nurseries: dict[str, Nursery] = {}
_nurseries_lock = threading.Lock()


def _nursery_of(soak: str, files: Mapping[str, bytes]) -> Nursery:
    with _nurseries_lock:
        if soak not in _nurseries:
            _nurseries[soak] = Nursery(files)
        return _nurseries[soak]


def prepare_worker(jobs: Sequence[Job], files: Mapping[str, bytes], processes: int) -> None:
    _nursery_of(jobs[0].soak, files).prepare(jobs, processes)


def run_job(job: Job, files: Mapping[str, bytes]) -> Finished:
    """A Dask task."""
    if job.device is not None:
        from distributed import secede

        # A real call mostly waits, so it gives up its thread's place to the next.
        secede()  # type: ignore[no-untyped-call]
    return _nursery_of(job.soak, files).call(job)


def end_soak(soak: str) -> None:
    """Ends the soak's processes on this Dask worker, and removes its files."""
    with _nurseries_lock:
        nursery = _nurseries.pop(soak, None)
    if nursery is not None:
        nursery.close()
