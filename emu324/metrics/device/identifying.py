"""Takes each picture that went up, and gives it back once its place in the source is known."""

from collections import deque
from collections.abc import Iterator

from emu324.metrics.device.framing import ViewportFinder
from emu324.metrics.device.matching import Match, Matcher
from emu324.metrics.device.recognition import FOREIGN, TWIN, UnplacedPicture, find_start, move_otherwise
from emu324.metrics.device.source import SourcePictures, thumbnail
from emu324.metrics.device.viewing import Showing

LOOK_AHEAD_S = 2.0
"""Of later pictures, which have a say in where this one belongs."""
LONGEST_WAIT_S = 12.0
"""For the source to be recognised. A picture that has waited longer gets no score."""
SPOILT = 0.25
"""The share of a picture's macroblocks, concealed since the last intra picture."""
HEALING = 0.98
"""What is left of that a picture later, as encoders refresh macroblocks."""
HIT_SHARE = 0.2
"""Of a picture, that an SDU is taken to hold."""
LEAST_OTHERS, OTHERS_SHARE = 8, 0.6
"""The sound pictures, and their share of all, that it takes to say that they are not the source."""
CLOSE = 0.8
"""Ruins that are this like the source are recognised, so such pictures may be another take."""
DAMAGED_TRUST = 0.3
"""Concealment copies from older pictures, and so makes a picture look older than it is."""
REFRAME_EVERY = 15
"""Once the source has been found, a picture that is unlike it is more often damaged than framed anew."""


class Identifier:
    def __init__(self, source: SourcePictures) -> None:
        self.has_found = self.is_sure = False
        """The source, and the place in it: in a still one, any place would do."""
        self._unscored = self._sound = self._foreign = self._close = 0
        self._move_otherwise = self._had_key_picture = False
        self.framer = ViewportFinder(source)
        self._source, self._matcher = source, Matcher(source)
        self._waiting: deque[UnplacedPicture] = deque()
        self._opening = 0
        """How many of those come before the source's first."""
        self._damage, self._likeness, self._pictures = 1.0, 0.0, 0

    @property
    def is_other_source(self) -> bool:
        """Pictures that half resemble the source may be its ruins, and accuse nobody."""
        others = self._foreign + self._close * self._move_otherwise
        return not self.has_found and others >= max(LEAST_OTHERS, OTHERS_SHARE * self._unscored)

    @property
    def has_seen_enough(self) -> bool:
        return self._sound >= max(LEAST_OTHERS, OTHERS_SHARE * self._unscored)

    def add(self, showing: Showing, hits: int) -> None:
        """`hits` counts its damaged or lost SDUs, where the decoder does not say what it concealed."""
        picture = showing.picture
        concealed = hits * HIT_SHARE if picture.verdicts is None else picture.unusable / picture.verdicts.size
        self._damage = concealed + (0.0 if picture.intra else HEALING * self._damage)
        self._had_key_picture |= picture.intra and concealed <= SPOILT
        self._pictures += 1
        may_reframe = not self.has_found or self._pictures % REFRAME_EVERY == 0
        if picture.intra or (may_reframe and self._likeness < TWIN):
            self.framer.reconsider(picture.pixels)
        pixels = self.framer.reframe(picture.pixels)
        small = thumbnail(pixels)
        trust = picture.is_new * (DAMAGED_TRUST if concealed else 1.0)
        self._likeness = self._matcher.add(small, picture.time_s, trust)
        self._waiting.append(UnplacedPicture(showing, pixels, small, self._likeness, self._damage > SPOILT))

    def take(self, time_s: float) -> Iterator[tuple[UnplacedPicture, Match | None]]:
        """Those that are settled by this time on the steady clock; None for what is not the source."""
        waiting = self._waiting
        if not waiting or (self.has_found and waiting[0].time_s > time_s - LOOK_AHEAD_S):
            return
        matches, self.is_sure = self._matcher.matches(), self._matcher.is_sure
        if not self.has_found:
            is_overdue = waiting[0].time_s < time_s - LONGEST_WAIT_S
            if is_overdue or self.is_sure:
                matches = iter(so_far := list(matches))
                start = find_start(self._source, list(waiting), so_far, last_chance=is_overdue)
                self.has_found, self._opening = start is not None, start or 0
                if is_overdue and not (self.has_found or self._move_otherwise):
                    self._move_otherwise = move_otherwise(self._source, list(waiting), so_far)
        while waiting and waiting[0].time_s <= time_s - self._wait_s(waiting[0]):
            candidate, match = waiting.popleft(), next(matches)
            self._matcher.forget_oldest()
            is_source = self.has_found and not self._opening
            self._opening = max(0, self._opening - 1)
            self._unscored += not is_source
            if not (is_source or candidate.is_spoilt):
                self._sound += 1
                # Without a key picture, our own decoder shows grey and what has moved.
                self._foreign += self._had_key_picture and candidate.likeness < FOREIGN
                self._close += candidate.likeness >= CLOSE
            yield candidate, match if is_source else None

    def _wait_s(self, candidate: UnplacedPicture) -> float:
        return LOOK_AHEAD_S if self.has_found or candidate.is_foreign else LONGEST_WAIT_S
