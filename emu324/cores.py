"""How many processes a batch of work may use."""

import os

from emu324.errors import InputError

MAX_JOBS = 1024


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def job_count(wanted: int | None) -> int:
    jobs = usable_cores() if wanted is None else wanted
    if not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"--jobs is 1 to {MAX_JOBS}, not {jobs}")
    return jobs
