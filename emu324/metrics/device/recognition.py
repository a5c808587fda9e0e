"""Decides whether pictures are the source at all, and with which of them it begins."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from codec.encoder import Pixels
from emu324.metrics.device.matching import ALIKE, UNLIKE, Match
from emu324.metrics.device.source import Floats, SourcePictures, dot
from emu324.metrics.device.viewing import Showing

JUDGED_S = 3.0
APART_S = 0.3
"""Between two pictures whose change is compared with the source's: enough for a speaker to have moved."""
STILL = 3.0
"""A mean square change between thumbnails that coding alone can make."""
AGREEMENT = 0.6
"""The correlation between the two changes. Another take in the same room stays well below it."""
LEAST_AGREEING, LEAST_DIFFERING = 5, 8
FOREIGN = 0.5
"""The correlation with the nearest frame, below which other material lies."""
RUINS_AGREEMENT, LEAST_RUINS = 0.2, 30
"""The mean correlation of changes, over so many pictures, that shows ruined ones to be the source's."""
TWIN = 0.98
"""The correlation with a frame that settles it where nothing moves."""


@dataclass(frozen=True, slots=True)
class UnplacedPicture:
    """A picture that was on screen, and waits for its place in the source."""

    showing: Showing
    pixels: Pixels
    """In the source's framing."""
    thumbnail: Floats
    likeness: float
    """Its correlation with the nearest frame."""
    is_spoilt: bool
    """So much of it was concealed that it could be anything."""

    @property
    def time_s(self) -> float:
        return self.showing.picture.time_s

    @property
    def is_foreign(self) -> bool:
        return self.likeness < FOREIGN and not self.is_spoilt

    def frame(self, match: Match, fps: float) -> int:
        return round(self.time_s * fps) + match.offset + match.beside


def find_start(
    source: SourcePictures,
    candidates: Sequence[UnplacedPicture],
    matches: Sequence[Match],
    *,
    last_chance: bool,
) -> int | None:
    """The index of the source's first picture, if the latest pictures look like it and move as it does."""
    recent = [at for at, each in enumerate(candidates) if each.time_s > candidates[-1].time_s - JUDGED_S]
    judged = range(len(candidates)) if last_chance else recent
    agreeing, differing = _compare_changes(source, candidates, matches, judged)
    twins = sum(candidates[at].likeness >= TWIN for at in judged)
    is_still = last_chance and twins > max(len(judged) // 2, 4 * differing)
    if not (
        len(agreeing) >= max(LEAST_AGREEING, differing) or is_still or _are_ruins(candidates, matches, judged)
    ):
        return None
    start = next((at for at, each in enumerate(candidates) if each.likeness >= UNLIKE), judged[0])
    while start and not candidates[start - 1].is_foreign:
        start -= 1
    return start


def move_otherwise(
    source: SourcePictures, candidates: Sequence[UnplacedPicture], matches: Sequence[Match]
) -> bool:
    """Whether the undamaged pictures that resemble the source show another take."""
    sound = [at for at, each in enumerate(candidates) if not each.is_spoilt]
    agreeing, differing = _compare_changes(source, candidates, matches, sound)
    return differing >= max(LEAST_DIFFERING, 2 * len(agreeing))


def _are_ruins(
    candidates: Sequence[UnplacedPicture], matches: Sequence[Match], judged: Sequence[int]
) -> bool:
    """A device may decode a damaged stream and encode the result, in which our receiver sees no damage."""
    agreements = [matches[at].agreement for at in judged if candidates[at].likeness < ALIKE]
    return len(agreements) >= LEAST_RUINS and fmean(agreements) > RUINS_AGREEMENT


def _compare_changes(
    source: SourcePictures,
    candidates: Sequence[UnplacedPicture],
    matches: Sequence[Match],
    judged: Sequence[int],
) -> tuple[list[int], int]:
    """Which pictures changed as the source did, and how many changed otherwise."""
    usable = [
        at
        for at in judged
        if candidates[at].likeness >= UNLIKE
        and candidates[at].showing.picture.is_new
        and not matches[at].is_held
    ]
    agreeing, differing, behind = [], 0, 0
    for at in usable:
        while candidates[usable[behind]].time_s < candidates[at].time_s - APART_S:
            behind += 1
        if not behind:
            continue
        pair = at, usable[behind - 1]
        now, before = (
            source.thumbnails[candidates[i].frame(matches[i], source.fps) % source.count] for i in pair
        )
        due, seen = now - before, candidates[at].thumbnail - candidates[pair[1]].thumbnail
        due_size, seen_size = float(dot(due, due)), float(dot(seen, seen))
        if max(due_size, seen_size) > STILL:
            if dot(due, seen) > AGREEMENT * (due_size * seen_size) ** 0.5:
                agreeing.append(at)
            else:
                differing += 1
    return agreeing, differing
