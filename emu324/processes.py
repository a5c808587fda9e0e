"""What the processes that make calls for another say of themselves, and what is said of them."""

import resource
import sys
import traceback
from pathlib import Path
from typing import Literal

from emu324.errors import is_bad_input
from receiver.errors import StageError

MAX_FAULT_CHARACTERS = 1000


def fault_of(error: Exception) -> tuple[Literal["failed", "refused", "crashed"], str]:
    """A plugin's error fails a call, bad input refuses it, and anything else is a bug of ours."""
    if isinstance(error, StageError):
        return "failed", " ".join(str(error).splitlines())[:MAX_FAULT_CHARACTERS]
    if is_bad_input(error):
        return "refused", str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return "crashed", f"{error!r} in {Path(place.filename).name}, line {place.lineno}"


def cause_of_death(status: int) -> str:
    return (
        f"its process was killed by signal {-status}" if status < 0 else f"its process exited with {status}"
    )


def peak_memory_mb() -> float:
    """Linux's own count where there is one, because getrusage's starts from the parent's size."""
    status = Path("/proc/self/status")
    for line in status.read_text().splitlines() if status.exists() else ():
        if line.startswith("VmHWM:"):
            return round(int(line.split()[1]) / 1024, 1)
    unit = 1 << 20 if sys.platform == "darwin" else 1 << 10
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit, 1)
