"""Makes a soak's jobs into real calls to its device, and their results into records."""

import time
from collections.abc import Sequence
from concurrent.futures import wait
from pathlib import Path

from emu324.device.orders import TerminalPart
from emu324.device.station import Station
from emu324.soak.device import device_record
from emu324.soak.record import Finished
from emu324.soak.stills import pack_still
from emu324.soak.worker import Job, OnProgress

PROGRESS_S = 0.5


class Dialler:
    def __init__(self, jobs: Sequence[Job], processes: int) -> None:
        """`jobs` stand for the kinds of call to come."""
        assert jobs[0].device is not None
        self._station = Station(jobs[0].device.addresses, processes, [*map(_part, jobs)], jobs[0].timeout_s)
        self.ready = self._station.ready

    def call(self, job: Job, on_progress: OnProgress | None) -> Finished:
        assert job.device is not None
        started_at, call = time.time(), self._station.place(_part(job), job.wants_capture)
        while not wait([call], PROGRESS_S).done:
            if on_progress is not None:
                on_progress(time.time() - started_at)
        ends = call.result()
        record = device_record(ends, job.scenario, job.device, started_at)
        captures = {"": ends.near.capture, "-far": ends.far and ends.far.capture}
        kept = {ending: octets for ending, octets in captures.items() if octets and record.fault}
        return Finished(record, kept, pack_still(end.worst_frame for end in (ends.near, ends.far) if end))

    def close(self) -> None:
        self._station.close()


def _part(job: Job) -> TerminalPart:
    assert job.device is not None
    return TerminalPart(
        job.scenario, job.device.role, None if job.parcel is None else Path(job.parcel).read_bytes()
    )
