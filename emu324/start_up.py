"""What makes a command or a worker start and end sooner. A user's own program is left as it is."""

import atexit
import gc
import os
import sys


def take_over_process() -> None:
    """Call it before importing much.

    What imports make lives to the end, so the cycle collector is spared it. Looking it over would take a
    tenth of a second at the start and as long at the exit, and would stall a live call.
    """
    modules = 0

    def set_aside_after_imports(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) != modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(set_aside_after_imports)
    atexit.register(gc.freeze)
    # Our matrices are small, and idle threads spin on the cores that the calls need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
