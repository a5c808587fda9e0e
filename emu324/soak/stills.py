"""The worst frame of each of a soak's worst real calls, which could not be had by making the call again."""

from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from emu324.events import FrameShown
from emu324.stored.folder import stand_in_for
from emu324.stored.history import MOMENTS
from emu324.stored.soak import still_name


def pack_still(frames: Iterable[FrameShown | None]) -> bytes | None:
    """The worst of them, for the journal."""
    frame = min(filter(None, frames), key=lambda each: each.psnr_y or 0.0, default=None)
    if frame is None or frame.source is None or frame.psnr_y is None:
        return None
    file = BytesIO()
    np.savez(file, received=frame.pixels, source=frame.source, about=[frame.bearer_s, frame.psnr_y])
    return file.getvalue()


def write_stills(folder: Path, stills: Iterable[tuple[int, int, bytes]]) -> None:
    """Takes each one's seed and case number."""
    arrays: dict[str, Any] = {}
    for seed, case_number, octets in stills:
        with np.load(BytesIO(octets)) as still:
            arrays |= {f"{still_name(seed, case_number)} {part}": still[part] for part in still.files}
    if arrays:
        with stand_in_for(folder / MOMENTS) as unfinished, unfinished.open("wb") as file:
            np.savez_compressed(file, **arrays)
