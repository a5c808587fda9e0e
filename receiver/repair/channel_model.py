"""What the receiver can tell of the channel from the SDUs that failed and how they were mended."""

import math
from collections.abc import Iterable

from h223.sdu import SduReceived

MEMORY_SDUS = 400
ASSUMED_BITS = 8000
ASSUMED_ERRORS = 4
"""The estimate starts at a bit error rate of 5e-4, and is worth ten SDUs."""
SINGLES_AMONG_BURSTS = 0.15
"""How often a burst is a single flip, or a single flip happens to explain it."""
SINGLES_FOUND = 0.95
MAX_CERTAINTY = 8.0
"""In bits: a few SDUs must be enough to notice that the channel has changed."""
SHORT_BURST_COST = 5.0
"""Bits of likelihood that a burst ends at a given one of its first few bits."""


class ChannelModel:
    def __init__(self) -> None:
        self._sdus = self._bits = self._failures = 0.0
        self._burst_log_odds = -1.0

    def note_sdus(self, arrived: Iterable[SduReceived | None]) -> None:
        sdus, bits, failures = self._sdus, self._bits, self._failures
        for sdu in filter(None, arrived):
            sdus, bits, failures = sdus + 1.0, bits + 8 * len(sdu.pdu), failures + (not sdu.crc_ok)
            if sdus > MEMORY_SDUS:
                sdus, bits, failures = sdus / 2, bits / 2, failures / 2
        self._sdus, self._bits, self._failures = sdus, bits, failures

    def note_search(self, bits: int, *, single: bool) -> None:
        """Scattered errors mostly come one to an SDU; bursts seldom do."""
        errors = self.event_rate * bits
        scattered = max(SINGLES_FOUND * errors / math.expm1(errors), SINGLES_AMONG_BURSTS)
        ratio = SINGLES_AMONG_BURSTS / scattered if single else (1 - SINGLES_AMONG_BURSTS) / (1 - scattered)
        self._burst_log_odds = max(
            -MAX_CERTAINTY, min(self._burst_log_odds + math.log2(ratio), MAX_CERTAINTY)
        )

    @property
    def event_rate(self) -> float:
        """Errors per bit, counting a burst as one."""
        errors = -self._sdus * math.log1p(-self._failures / (self._sdus + 0.5))
        return (errors + ASSUMED_ERRORS) / (self._bits + ASSUMED_BITS)

    @property
    def has_bit_errors(self) -> bool:
        """Whether a whole SDU has failed its CRC lately."""
        return self._failures >= 0.25

    @property
    def burstiness(self) -> float:
        """The chance that errors come in bursts."""
        return 1 / (1 + math.exp2(-self._burst_log_odds))

    @property
    def is_bursty(self) -> bool:
        return self._burst_log_odds > 1

    @property
    def flip_cost(self) -> float:
        return -math.log2(self.event_rate * (1 - self.burstiness * (1 - SINGLES_AMONG_BURSTS)))

    @property
    def burst_cost(self) -> float | None:
        """None where bursts are not worth trying."""
        return SHORT_BURST_COST - math.log2(self.event_rate) if self.is_bursty else None
