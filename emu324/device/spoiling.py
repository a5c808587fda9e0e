"""Whether our own errors or faults explain why a call had no picture, or none that is like its source."""

import math

from emu324.findings.evidence.side import Side
from emu324.findings.evidence.video import KEY_PICTURE_DUE_S, VideoLog
from emu324.stored.faults import FaultLog
from emu324.stored.summary import VideoSummary

PROMPT_S = 0.3
"""From set-up until the first picture of the call is on the wire."""
EXCUSE = "and that says nothing of the device"
_OF_VIDEO = ("picture", "key-picture", "video-sdu")


def spoilt_what_left(
    ours: Side, faults: FaultLog | None, start_s: float, end_s: float, *, has_errors: bool
) -> bool:
    """A device needs one whole key picture: our first, or else one early enough for it to recover by."""
    fired = [each for each in (faults.fired.values() if faults else ()) if each.target in _OF_VIDEO]
    if not (fired or has_errors):
        return False
    key_s = min((video.whole_key_s for video in _videos(ours)), default=math.inf)
    # The wire does not show that an SDU is missing from a picture.
    may_lack_sdus = any(each.target == "video-sdu" and each.at_s <= key_s for each in fired)
    return may_lack_sdus or key_s > max(start_s + PROMPT_S, end_s - KEY_PICTURE_DUE_S)


def spoilt_what_came(peer: Side, video: VideoSummary) -> bool:
    """For a channel that added errors after the wire."""
    return not (video.pictures or video.refusal) and any(each.first_key_picture for each in _videos(peer))


def excuse(video: VideoSummary, why: str) -> None:
    if video.is_other_source or not video.pictures:
        what = "the pictures were not recognised" if video.pictures else "no picture came"
        video.excused, video.is_other_source = f"{what}, {EXCUSE}: {why}", False
        video.unscored = video.unscored and video.excused


def _videos(side: Side) -> list[VideoLog]:
    return [log.video for log in side.carrying("video") if log.video is not None]
