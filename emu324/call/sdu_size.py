"""Chooses the size of video SDUs from the damage that the sender hears of, for `h223.max_sdu=auto`.

Each SDU costs a few octets, and each spell of errors ruins about one SDU more than it covers. The sum of
the two is least at a size that goes as one over the root of the spells' rate.
"""

import math

from scenarios.schema import LARGEST_AUTO_SDU_OCTETS, USUAL_SDU_OCTETS

_OCTETS_AT_A_SPELL_A_SECOND = 120
_MEMORY_S = 5.0
_OPENING_SPELLS, _OPENING_S = 1.5, 1.0
"""A call starts as if it had met these. The first SDU then arrives soon, and sets the play-out clock."""


class SduSize:
    def __init__(self, fps: float) -> None:
        self._frame_s = 1 / fps
        self._spells, self._watched_s = _OPENING_SPELLS, _OPENING_S

    def next_frame(self, *, damaged: bool) -> int:
        """Takes whether damage has been heard of since the last, and returns the octets."""
        octets = _OCTETS_AT_A_SPELL_A_SECOND * math.sqrt(self._watched_s / max(self._spells, 1e-6))
        kept = math.exp(-self._frame_s / _MEMORY_S)
        self._spells, self._watched_s = kept * self._spells + damaged, kept * self._watched_s + self._frame_s
        return round(min(max(octets, USUAL_SDU_OCTETS), LARGEST_AUTO_SDU_OCTETS))
