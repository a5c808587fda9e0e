"""What a receiver method is made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, cast

from codec.rewinding import Rewindable
from receiver.concealment.revision import ReferenceReviser
from receiver.embedded import Lookahead
from receiver.open_picture import OpenPicture
from receiver.repair.mender import SduMender


class Stage(Protocol):
    """Fine detection or concealment, run on every picture between decoding and the loop filter."""

    def process(self, picture: OpenPicture) -> None: ...


class Learner(Protocol):
    def learn(self, picture: OpenPicture) -> None:
        """Sees every picture once all the stages have run."""


@dataclass(frozen=True, slots=True)
class Method:
    """A user's stage takes the place of `detection` or of `concealment`, and the rest stays."""

    concealment: Sequence[Stage]
    """Whatever fills holes. Together they must leave no macroblock unwritten."""
    detection: Sequence[Stage] = ()
    learners: Sequence[Learner] = ()
    mender: SduMender | None = None
    reviser: ReferenceReviser | None = None
    lookahead: Lookahead | None = None
    salvage: bool = True
    """Use data partitions and backward decoding after a fault."""
    conceals: bool = True
    judges_repairs: bool = False
    """Its stages also see pictures whose damage has all been repaired, as one repair in ten is false."""
    invents_lost_pictures: bool = False
    shows_ffmpeg: bool = False
    """Our decoder only keeps the clock and the counts; the pictures are FFmpeg's."""

    @property
    def stages(self) -> list[Stage]:
        return [*self.detection, *self.concealment]

    @property
    def rewindable(self) -> list[Rewindable]:
        """Whatever remembers particular pictures must go back when the decoder does."""
        return cast(list[Rewindable], [*self.learners, *filter(None, [self.reviser])])
