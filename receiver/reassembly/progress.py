"""How far the picture being collected has come, by the markers seen in it.

A marker in a damaged piece is a witness, not proof, so it takes two of them to overrule the picture.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from receiver.pieces import Assembly, Piece

PICTURE_START = -1
"""The address given to a picture header, which comes before every segment."""
MAX_MARKS = 256
"""Only the latest say anything new."""


@dataclass(slots=True)
class Mark:
    piece: int
    first_mb: int
    intact: bool
    identity: object = None
    """Names the picture, in codecs whose every segment does."""


class Progress:
    def __init__(self) -> None:
        self.marks: list[Mark] = []

    def add(self, mark: Mark) -> None:
        self.marks.append(mark)
        del self.marks[:-MAX_MARKS]

    def keep_from(self, piece: int) -> None:
        """The pieces before this one have left as a picture of their own."""
        self.marks = [mark for mark in self.marks if mark.piece >= piece]
        for mark in self.marks:
            mark.piece -= piece

    @property
    def identity(self) -> object:
        return next((m.identity for m in self.marks if m.intact and m.identity is not None), None)

    @property
    def furthest_mb(self) -> int:
        return max((mark.first_mb for mark in self.marks), default=PICTURE_START)

    def follows_gap(self, pieces: Sequence[Piece]) -> bool:
        return any(piece.after_gap for piece in pieces[self.marks[-1].piece + 1 :])

    def rejects(self, mark: Mark, assembly: Assembly) -> bool:
        """Whether a segment belongs to a later picture, whose start was lost or wrecked."""
        last, gap = self.marks[-1], self.follows_gap(assembly.pieces)
        if mark.identity is not None:
            identity = self.identity
            if mark.identity in (identity, last.identity):
                if mark.intact and last.intact and mark.first_mb <= last.first_mb:
                    assembly.ordered = False
                return identity is not None and mark.identity != identity
            if identity is not None and (mark.intact or gap):
                return True
        if not assembly.ordered:
            return False
        if mark.intact:
            return mark.first_mb <= _sure_position(self.marks)
        return last.first_mb < mark.first_mb <= _sure_position(self.marks[:-1])

    def lost_start(self, mark: Mark, pieces: Sequence[Piece]) -> int:
        """The piece that most likely opened the picture that a rejected mark belongs to."""
        first_new, last_old, below = len(pieces) - 1, 0, mark.first_mb
        for earlier in reversed(self.marks):
            same = mark.identity is not None and earlier.identity == mark.identity
            fits = mark.identity is None and PICTURE_START < earlier.first_mb < below
            gap = any(piece.after_gap for piece in pieces[earlier.piece + 1 : first_new + 1])
            if earlier.intact or not (same or (fits and not gap)):
                last_old = earlier.piece
                break
            first_new, below = earlier.piece, earlier.first_mb
        between = range(first_new, last_old, -1)
        after_gaps = [index for index in between if pieces[index].after_gap]
        damaged = [index for index in between if not pieces[index].intact]
        return (after_gaps or damaged or [first_new])[0]


def _sure_position(marks: Sequence[Mark]) -> int:
    """One damaged address may be too high; two hardly."""
    addresses = sorted([mark.first_mb for mark in marks])
    runner_up = addresses[-2] if len(addresses) > 1 else PICTURE_START
    return max([runner_up, *[mark.first_mb for mark in marks if mark.intact]])
