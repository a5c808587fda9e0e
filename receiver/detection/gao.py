"""The detection of Gao and Tu (section 5.1): the syntax finds an error, steps at block borders its start."""

from codec.decoder import Fault
from receiver.detection.backward import backward_run, first_part_parsed, run_broke
from receiver.detection.macroblock_measures import largest_luma_step
from receiver.open_picture import OpenPicture, Segment

MAX_BORDER_STEP = 40
"""The paper's threshold."""


class WalkBackDetector:
    """As in the paper, a failed CRC counts for nothing: damage that breaks no rule of the syntax stays.

    Each part of a PBDBS GOB is walked back from its own fault, and both where they failed to meet.
    """

    def process(self, picture: OpenPicture) -> None:
        for segment in picture.damaged:
            if segment.fault == Fault.NO_FAULT:
                continue
            if not first_part_parsed(picture, segment):
                _walk_back(picture, segment, segment.macroblocks or [])
            backward = backward_run(picture, segment)
            if run_broke(picture, segment, backward):
                _walk_back(picture, segment, backward)


def _walk_back(picture: OpenPicture, segment: Segment, macroblocks: list[int]) -> None:
    for mb in reversed(macroblocks):
        step = largest_luma_step(picture.decoder, mb)
        if step <= MAX_BORDER_STEP:
            return
        picture.condemn(segment, mb, f"before a syntax error, a block's border has a mean step of {step:.0f}")
