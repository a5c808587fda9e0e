"""Says when lasting damage calls for an intra picture."""

import math

import numpy as np
from numpy.typing import NDArray

from receiver.pictures import PictureDecoded, Verdict

LASTING_DAMAGE = 0.08
"""The share of a picture's macroblocks concealed since the last intra picture that is worth a new one."""
MIN_REQUEST_INTERVAL_S = 1.0
"""An intra picture takes up to half a second of the line, so more often would starve the rest."""


class IntraRequests:
    def __init__(self) -> None:
        self._damage = 0.0
        self._last_request_s = -math.inf
        self._unseen: NDArray[np.bool_] | bool = True
        """The macroblocks that no intra picture has yet brought."""

    def note(self, picture: PictureDecoded) -> None:
        if picture.intra:
            self._damage = 0.0
        if picture.verdicts is not None:
            self._damage += picture.unusable / picture.verdicts.size
        if self._unseen is not False:
            self._note_unseen(picture)

    def _note_unseen(self, picture: PictureDecoded) -> None:
        """However little of the scene has never arrived, no predicted picture will bring it."""
        if picture.intra:
            holes = np.asarray(picture.verdicts is not None and picture.verdicts >= Verdict.FOUND_BAD.value)
            unseen = holes & self._unseen if np.shape(self._unseen) == holes.shape else holes
            self._unseen = unseen if unseen.any() else False
        if self._unseen is not False:
            self._damage = max(self._damage, LASTING_DAMAGE)

    def note_lost(self, pictures: int) -> None:
        self._damage += pictures

    @property
    def is_warranted(self) -> bool:
        return self._damage >= LASTING_DAMAGE

    def forget(self) -> None:
        """The sender has been told of the damage in another way."""
        self._damage, self._unseen = 0.0, False

    def take(self, now_s: float) -> bool:
        if not self.is_warranted or now_s - self._last_request_s < MIN_REQUEST_INTERVAL_S:
            return False
        self._last_request_s = now_s
        return True
