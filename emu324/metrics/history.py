"""What a report needs of a stream beyond its totals: a timeline, the worst moments and the ladder.

Each has a fixed greatest size, so a call of any length leaves files of about the same size.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from emu324.events import FrameShown
from emu324.metrics.excerpt import SoundExcerpt
from emu324.metrics.macroblocks import macroblocks_of
from emu324.metrics.quality import loss_db
from emu324.stored.faults import FAULT_RUNG, FaultLog
from emu324.stored.folder import write_json
from emu324.stored.history import HISTORY, MOMENTS, MessageArrived
from emu324.stored.summary import FORMAT, StreamSummary

FINEST_STEP_S = 0.2
MAX_STEPS = 600
MAX_MOMENTS = 4
MOMENTS_APART_S = 1.0
"""Damage lingers, so the frames after the worst one would otherwise take every place."""
INHERITED_SHARE = 0.5
"""A frame that only inherits damage counts for less: the one that was hit shows the cause."""
MAX_MESSAGES = 200


@dataclass(slots=True)
class _Step:
    frames: int = 0
    frozen: int = 0
    concealed: int = 0
    refreshed: int = 0
    mended_late: int = 0
    bits: int = 0
    bits_flipped: int = 0
    blocks: int = 0
    blocks_lost: int = 0
    sdus: int = 0
    crc_failed: int = 0
    psnr_sum: float = 0.0
    clean_sum: float = 0.0
    psnr_min: float = math.inf

    def absorb(self, other: "_Step") -> None:
        lowest = min(self.psnr_min, other.psnr_min)
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name) + getattr(other, field.name))
        self.psnr_min = lowest

    def point(self, start_s: float) -> dict[str, float | None]:
        counts = asdict(self)
        psnr_sum, clean_sum, psnr_min = (counts.pop(key) for key in ("psnr_sum", "clean_sum", "psnr_min"))
        scored = psnr_min != math.inf
        return {
            "bearer_s": round(start_s, 3),
            "psnr_y": round(psnr_sum / self.frames, 2) if scored else None,
            "psnr_y_min": round(psnr_min, 2) if scored else None,
            "psnr_y_clean": round(clean_sum / self.frames, 2) if clean_sum else None,
        } | counts


class History:
    def __init__(self, name: str) -> None:
        self.name = name
        self.step_s = FINEST_STEP_S
        self.messages: list[MessageArrived] = []
        self.messages_omitted = 0
        self.sound: SoundExcerpt | None = None
        self.faults: FaultLog | None = None
        """What the terminal that receives this stream has spoilt of the other."""
        self._steps: dict[int, _Step] = {}
        self._totals = _Step()
        self._worst: list[tuple[float, FrameShown]] = []

    def add_message(self, message: MessageArrived) -> None:
        if len(self.messages) < MAX_MESSAGES:
            self.messages.append(message)
        else:
            self.messages_omitted += 1

    def add_frame(self, frame: FrameShown) -> None:
        step, macroblocks = self._step_at(frame.bearer_s), macroblocks_of(frame)
        step.frames += 1
        step.frozen += frame.frozen
        step.concealed += macroblocks.concealed
        step.refreshed += macroblocks.refreshed
        step.mended_late += macroblocks.mended_late
        if frame.psnr_y is not None:
            step.psnr_sum += frame.psnr_y
            step.clean_sum += frame.psnr_y_clean or 0.0
            step.psnr_min = min(step.psnr_min, frame.psnr_y)
        unusable = macroblocks.lost + macroblocks.broken + macroblocks.found_bad
        share = 1.0 if unusable or frame.frozen else INHERITED_SHARE
        self._consider(unusable if frame.psnr_y is None else share * loss_db(frame), frame)

    def add_totals(self, bearer_s: float, stream: StreamSummary) -> None:
        """Books what the counts have gained since last time to the step that holds `bearer_s`."""
        step = self._step_at(bearer_s)
        totals = {
            key: getattr(stream.channel, key) for key in ("bits", "bits_flipped", "blocks", "blocks_lost")
        }
        totals |= {"sdus": stream.sdus.received, "crc_failed": stream.sdus.crc_failed}
        for key, total in totals.items():
            setattr(step, key, getattr(step, key) + total - getattr(self._totals, key))
            setattr(self._totals, key, total)

    def timeline(self) -> list[dict[str, float | None]]:
        return [step.point(index * self.step_s) for index, step in sorted(self._steps.items())]

    def worst_frames(self) -> list[FrameShown]:
        """The worst first."""
        return [frame for _, frame in self._worst]

    def _step_at(self, bearer_s: float) -> _Step:
        index = int(bearer_s / self.step_s)
        while index not in self._steps and len(self._steps) >= MAX_STEPS:
            self._coarsen()
            index //= 2
        if index not in self._steps:
            self._steps[index] = _Step()
        return self._steps[index]

    def _coarsen(self) -> None:
        fine, self._steps = self._steps, {}
        for index, step in fine.items():
            self._steps.setdefault(index // 2, _Step()).absorb(step)
        self.step_s *= 2

    def _consider(self, badness: float, frame: FrameShown) -> None:
        if len(self._worst) == MAX_MOMENTS and badness <= self._worst[-1][0]:
            return
        others = []
        for rival in self._worst:
            if abs(rival[1].bearer_s - frame.bearer_s) >= MOMENTS_APART_S:
                others.append(rival)
            elif rival[0] >= badness:
                return
        self._worst = sorted([*others, (badness, frame)], key=lambda moment: -moment[0])[:MAX_MOMENTS]


def write_history(folder: Path, histories: Sequence[History]) -> None:
    """Writes history.json, and the pictures and sound that it names into moments.npz."""
    arrays: dict[str, Any] = {}
    streams = [
        {
            "name": history.name,
            "step_s": history.step_s,
            "timeline": history.timeline(),
            "worst": [_moment(frame, arrays) for frame in history.worst_frames()],
            "messages_omitted": history.messages_omitted,
            "sound": None if history.sound is None else _moment(history.sound, arrays),
        }
        for history in histories
    ]
    messages = (asdict(message) for history in histories for message in history.messages)
    ladder = sorted(messages, key=lambda message: (message["bearer_s"], message["name"] == FAULT_RUNG))
    np.savez_compressed(folder / MOMENTS, **arrays)
    write_json(folder / HISTORY, {"format": FORMAT, "streams": streams, "ladder": ladder}, indent=None)


def _moment(frame: FrameShown | SoundExcerpt, arrays: dict[str, Any]) -> dict[str, Any]:
    """Its fields, with each array replaced by its name in `arrays`."""
    moment = {field.name: getattr(frame, field.name) for field in fields(frame)}
    for key, value in moment.items():
        if isinstance(value, np.ndarray):
            moment[key] = f"{key}{len(arrays)}"
            arrays[moment[key]] = value
    return moment
