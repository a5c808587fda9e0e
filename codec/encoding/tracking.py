"""Error tracking: how far the receiver's picture is thought to be from the encoder's, and what that costs.

A macroblock that is reported bad gets the error that concealing it would have left. That error is carried
forward through the vectors of each later picture, and ends at an intra macroblock that arrived. Mode
decision then pays for the error that a prediction would inherit, so it refreshes the worst damage first,
steers vectors round the rest, and leaves what is not worth the bits.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from codec.encoder import EncoderSettings
from codec.encoding.drift import carried, mismatch

Cells = NDArray[np.float32]
"""A value for each 4x4 cell of luma."""
Flags = NDArray[np.bool_]
"""One for each macroblock."""

_CELLS_A_SIDE = 4
_GREY = 128
_HISTORY_S = 4.0
"""Several round trips of any line that people can talk across."""
_LOSS_MEMORY_S = 3.0
# A bad macroblock's error, as fitted to what `best` left in calls. It may have been concealed with motion,
# copied, or kept with a wrong vector or DC value, so there is some even where concealment would be perfect.
_CONCEALED_SHARE = 0.6
_COPIED_SHARE = 0.25
_SHIFTED_SHARE = 0.03
_INTRA_HARM = 150.0
_LEAST_HARM = 25.0
_ONE_PIXEL = 4
_WHOLE_GAIN = 1.02
"""Damage that stays put grows more pressing with each picture, so that in the end all of it is mended."""
_BLURRED_GAIN = 0.97
"""Interpolation wears errors down."""
_MOST_DRIFT = 16 * 128.0**2
_DRIFT_WEIGHT = 4.0
"""Against the encoder's own error, which later pictures correct."""
_RISK_WEIGHT = 1.5
"""Of the damage to be expected in pictures that are too recent to have been reported."""
_RISK_S = 0.4
_FUTILITY = 4
"""A refresh lasts only until the next loss, so costs fall as the share that arrives, to this power."""
_MOST_INTRA_SHARE = 0.2
"""Costs fade to nothing as the recent share of intra macroblocks goes from half of this to all of it."""
_INTRA_MEMORY_S = 1.5
_LEAST_MEMORY_PICTURES = 15
"""At low frame rates, one intra picture must not count as a flood."""
_LEAST_LOSS = 0.002
"""Below this share of macroblocks, the line counts as clean."""
_SOUND_SHARE = 0.3
"""An older picture is worth predicting from if it has no more than this share of the present damage."""
_FORGOTTEN = 1.0
"""Errors are dropped once no cell has more."""
_REQUEST_SHARE = 0.2
"""Of the line, at most, goes to requested macroblocks in the long run."""
_REQUEST_BURST_PICTURES = 2.0
_INTRA_BITS = (150, 6.0)
"""An intra macroblock takes about the larger of so many bits and so many times the mean macroblock's."""


@dataclass(frozen=True, slots=True)
class Older:
    """A second reference, so many pictures back, and the macroblocks that were predicted from it."""

    age: int
    users: Flags


@dataclass(frozen=True, slots=True)
class Motion:
    """How a picture was predicted, by macroblock."""

    intra: Flags
    vectors: NDArray[np.int16]
    """Four of (x, y) each, in quarter pixels; zero where intra."""
    older: Older | None = None

    @property
    def fresh(self) -> Flags:
        """The macroblocks that owe nothing to the picture before."""
        return self.intra if self.older is None else self.intra | self.older.users


@dataclass(slots=True)
class _Picture:
    index: int
    luma: NDArray[np.uint8]
    motion: Motion
    bad: Flags | None = None
    concealed: Cells | None = None
    harm: Cells | None = None
    """What concealing each part would leave, and what losing it would do, once they have been worked out."""
    drift: Cells | None = None
    """None where there is none."""


class DamageTracker:
    """Work and memory are bounded by the history's length, however many reports come."""

    def __init__(self, settings: EncoderSettings) -> None:
        self._shape = rows, columns = settings.size_in_macroblocks[::-1]
        self._count = count = rows * columns
        self._fps = float(settings.fps)
        still = Motion(np.zeros(count, np.bool_), np.zeros((count, 4, 2), np.int16))
        before = _Picture(-1, np.full((16 * rows, 16 * columns), _GREY, np.uint8), still)
        blocks = np.arange(4 * count).reshape(rows, columns, 4)
        self._nearby_blocks = np.append(blocks[min(1, rows - 1), :, 0], blocks[:-1, :, 2])
        """For each macroblock the block above it, or in the first row the one below."""
        # The oldest is kept only as the reference of the next.
        self._pictures = deque([before], 1 + math.ceil(_HISTORY_S * self._fps))
        self._outdated = 0
        """How many of the latest pictures' drift must be worked out again."""
        self._risk: Cells | None = None
        self._loss = self._intra_share = 0.0
        self._requested: dict[int, None] = {}
        frame_bits = settings.bitrate / self._fps
        self._intra_bits = max(_INTRA_BITS[0], _INTRA_BITS[1] * frame_bits / count)
        self._allowance_per_picture = _REQUEST_SHARE * frame_bits / self._intra_bits
        self._allowance = self._most_allowance = max(
            _REQUEST_BURST_PICTURES * frame_bits / self._intra_bits, 1
        )

    @property
    def loss_rate(self) -> float:
        """The share of recent macroblocks that were reported bad, or 0 on a line that is as good as clean."""
        return min(self._loss, 1.0) if self._loss >= _LEAST_LOSS else 0.0

    def report(self, index: int, macroblocks: Iterable[int] | None) -> None:
        for age, picture in enumerate(islice(reversed(self._pictures), len(self._pictures) - 1), 1):
            if picture.index == index:
                bad = np.zeros(self._count, np.bool_) if picture.bad is None else picture.bad
                known = np.count_nonzero(bad)
                bad[slice(None) if macroblocks is None else self._in_range(macroblocks)] = True
                if news := int(np.count_nonzero(bad) - known):
                    picture.bad, self._outdated = bad, max(self._outdated, age)
                    self._loss += news / self._count / (_LOSS_MEMORY_S * self._fps)
                return

    def request(self, macroblocks: Iterable[int]) -> bool:
        """Returns whether any of them exists."""
        wanted = dict.fromkeys(self._in_range(macroblocks))
        self._requested.update(wanted)
        return bool(wanted)

    def due(self, room_bits: float) -> list[int]:
        """The requested macroblocks that the next picture must intra-code, longest waiting first."""
        fitting = max(room_bits / 2 / self._intra_bits, 1)
        return list(islice(self._requested, max(int(min(self._allowance, fitting)), 0)))

    def costs(self) -> Cells | None:
        """What predicting from each cell of the last picture costs, in squared error; None if nothing."""
        self._catch_up()
        drift = self._pictures[-1].drift
        costs = None if drift is None else _DRIFT_WEIGHT * drift
        if self._risk is not None:
            costs = _RISK_WEIGHT * self._risk if costs is None else costs + _RISK_WEIGHT * self._risk
        return self._restrained(costs)

    def sound_picture(self, oldest: int) -> tuple[int, Cells | None] | None:
        """The age and the costs of the newest picture that is free of most of the last one's damage.

        The last has an age of 1. Reports come in order, so a picture before a reported one has arrived.
        """
        self._catch_up()
        if (damage := self._pictures[-1].drift) is None:
            return None
        for age in range(2, min(oldest + 1, len(self._pictures))):
            drift = self._pictures[-age].drift
            if drift is None:
                return age, None
            if np.minimum(drift, damage).sum() <= _SOUND_SHARE * damage.sum():
                return age, self._restrained(_DRIFT_WEIGHT * drift)
        return None

    def _restrained(self, costs: Cells | None) -> Cells | None:
        restraint = (1 - self.loss_rate) ** _FUTILITY * min(2 - 2 * self._intra_share / _MOST_INTRA_SHARE, 1)
        if costs is None or restraint <= 0:
            return None
        return (costs.astype(np.float64) * restraint).astype(np.float32)

    def note_picture(self, index: int, luma: NDArray[np.uint8], motion: Motion) -> None:
        """Takes each picture that is sent, as reconstructed, in whole macroblocks."""
        self._catch_up()
        reference, picture = self._pictures[-1], _Picture(index, luma, motion)
        self._pictures.append(picture)
        picture.drift = self._drift(1)
        self._loss *= 1 - 1 / (_LOSS_MEMORY_S * self._fps)
        intra_share = int(np.count_nonzero(motion.intra)) / self._count
        self._intra_share += (intra_share - self._intra_share) / max(
            _INTRA_MEMORY_S * self._fps, _LEAST_MEMORY_PICTURES
        )
        self._risk = self._next_risk(picture, reference) if self.loss_rate else None
        served = [mb for mb in self._requested if motion.intra[mb]]
        for mb in served:
            del self._requested[mb]
        allowance = max(self._allowance - len(served), 0) + self._allowance_per_picture
        self._allowance = min(allowance, self._most_allowance)

    def _in_range(self, macroblocks: Iterable[int]) -> list[int]:
        return [mb for mb in macroblocks if 0 <= mb < self._count]

    def _catch_up(self) -> None:
        pictures = self._pictures
        for age in range(self._outdated, 0, -1):
            pictures[-age].drift = self._drift(age)
        self._outdated = 0

    def _drift(self, age: int) -> Cells | None:
        picture, reference = self._pictures[-age], self._pictures[-age - 1]
        drift, bad, motion = None, picture.bad, picture.motion
        if reference.drift is not None:
            drift = self._inherited(
                reference.drift, motion, motion.fresh if bad is None else motion.fresh & ~bad
            )
        if (older := motion.older) and age + older.age <= len(self._pictures):
            earlier = self._pictures[-age - older.age].drift
            if earlier is not None:
                more = self._inherited(earlier, motion, ~older.users)
                drift = more if drift is None else drift + more
        if bad is not None:
            fresh = self._harm(picture, reference) * self._cells(bad)
            drift = fresh if drift is None else drift + fresh
        if drift is None or (worst := drift.item(drift.argmax())) < _FORGOTTEN:
            return None
        return np.minimum(drift, _MOST_DRIFT) if worst > _MOST_DRIFT else drift

    def _next_risk(self, picture: _Picture, reference: _Picture) -> Cells:
        risk = self._concealment_error(picture, reference) * np.float32(self.loss_rate)
        if self._risk is not None:
            unreported = math.exp(-1 / (_RISK_S * self._fps))
            risk += unreported * self._inherited(self._risk, picture.motion, picture.motion.fresh)
        return risk

    def _inherited(self, cells: Cells, motion: Motion, mended: Flags) -> Cells:
        return carried(cells, motion.vectors, mended, _WHOLE_GAIN, _BLURRED_GAIN)

    def _harm(self, picture: _Picture, reference: _Picture) -> Cells:
        if picture.harm is None:
            still = np.zeros((self._count, 2), np.int16)
            picture.harm = np.asarray(
                _CONCEALED_SHARE * self._concealment_error(picture, reference)
                + _COPIED_SHARE * mismatch(picture.luma, reference.luma, still)
                + _SHIFTED_SHARE * mismatch(picture.luma, picture.luma, still + _ONE_PIXEL)
                + self._cells(picture.motion.intra) * _INTRA_HARM
                + _LEAST_HARM,
                np.float32,
            )
        return picture.harm

    def _concealment_error(self, picture: _Picture, reference: _Picture) -> Cells:
        """A receiver that conceals with motion tries the vectors round a hole, and its last ones."""
        if picture.concealed is None:
            nearby = picture.motion.vectors.reshape(-1, 2).take(self._nearby_blocks, axis=0)
            picture.concealed = mismatch(picture.luma, reference.luma, nearby, reference.motion.vectors[:, 0])
        return picture.concealed

    def _cells(self, flags: Flags) -> Flags:
        return flags.reshape(self._shape).repeat(_CELLS_A_SIDE, 1).repeat(_CELLS_A_SIDE, 0)
