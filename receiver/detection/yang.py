"""The two-step detection of Yang, Huang, Li and Xiao: the syntax finds an error, the Cb blocks its start."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from codec.decoder import Decoder, Fault
from receiver.detection.macroblock_measures import cb_differences
from receiver.open_picture import OpenPicture, Segment

THRESHOLDS = (16, 26)
"""The paper's TH1 and TH2, for AID and AIDB."""


class TwoStepDetector:
    """As in the paper, a failed CRC counts for nothing: damage that breaks no rule of the syntax stays."""

    def __init__(self, test: Callable[[Decoder, int], str | None] | None = None) -> None:
        """`test` says why a macroblock is taken for damaged, if it is; by default it is the paper's."""
        self._test = test or _cb_test
        self._last_starts: list[int] = []
        self._slice_ends: dict[int, int] = {}

    def remember(self) -> object:
        return self._last_starts, self._slice_ends

    def restore(self, memory: Any) -> None:
        self._last_starts, self._slice_ends = memory

    def learn(self, picture: OpenPicture) -> None:
        """Slices are taken to lie alike in every picture once two whole pictures in a row say so."""
        if not picture.is_whole():
            return
        starts = sorted({max(segment.first_mb, 0) for segment in picture.segments})
        self._slice_ends = dict(pairwise(starts)) if picture.ordered and starts == self._last_starts else {}
        self._last_starts = starts

    def process(self, picture: OpenPicture) -> None:
        for segment in picture.damaged:
            end_mb = self._slice_ends.get(max(segment.first_mb, 0), picture.decoder.mb_count)
            macroblocks = segment.macroblocks or []
            inside = [mb for mb in macroblocks if mb < end_mb]
            beyond = macroblocks[len(inside) :]
            for mb in beyond:
                picture.condemn(segment, mb, "its slice ran on past where the next one usually starts")
            if beyond or segment.fault != Fault.NO_FAULT:
                self._walk_back(picture, segment, inside)

    def _walk_back(self, picture: OpenPicture, segment: Segment, macroblocks: list[int]) -> None:
        for mb in reversed(macroblocks):
            if (reason := self._test(picture.decoder, mb)) is None:
                return
            picture.condemn(segment, mb, reason)


def _cb_test(decoder: Decoder, mb: int) -> str | None:
    inner, border = cb_differences(decoder, mb)
    if inner <= THRESHOLDS[0] and border <= THRESHOLDS[1]:
        return None
    return f"before a syntax error, its Cb block has AID {inner:.0f} and AIDB {border:.0f}"
