"""What a user's stage is shown of a picture.

Every array is a copy that owns its memory, so it may be kept for ever, and nothing that a stage does to
one can reach the decoder unchecked.
"""

import operator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_VECTOR = 4 * 2048
"""Quarter pixels: the side of the largest picture."""


class Planes(NamedTuple):
    """Luma, and Cb and Cr at half its width and height."""

    y: NDArray[np.uint8]
    u: NDArray[np.uint8]
    v: NDArray[np.uint8]

    @classmethod
    def of(cls, i420: NDArray[np.uint8]) -> "Planes":
        """Views of a picture shaped (height * 3 / 2, width)."""
        height, width = i420.shape[0] * 2 // 3, i420.shape[1]
        u, v = i420[height:].reshape(2, height // 2, width // 2)
        return cls(i420[:height], u, v)

    def macroblock(self, row: SupportsIndex, column: SupportsIndex) -> "Planes":
        """Views of one macroblock: 16x16, 8x8 and 8x8."""
        top, left = 8 * operator.index(row), 8 * operator.index(column)
        if not (0 <= top < self.u.shape[0] and 0 <= left < self.u.shape[1]):
            raise IndexError(f"there is no macroblock in row {row}, column {column}")
        luma = np.s_[2 * top : 2 * top + 16, 2 * left : 2 * left + 16]
        chroma = np.s_[top : top + 8, left : left + 8]
        return Planes(self.y[luma], self.u[chroma], self.v[chroma])


class Backstage(Protocol):
    """The receiver's side of one call of a stage."""

    def predict(self, mb: int, vectors: NDArray[np.int16]) -> Planes: ...
    def fill(self, mb: int, vectors: NDArray[np.int16]) -> None: ...
    def reject(self, mb: int, reason: str) -> None: ...


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class DamagedPicture:
    """A picture after decoding and before the loop filter, in whole macroblocks.

    Arrays about macroblocks are indexed by row and column. Vectors are (x, y) in quarter pixels, and
    point to where the pixels come from in `reference`.
    """

    y: NDArray[np.uint8]
    u: NDArray[np.uint8]
    v: NDArray[np.uint8]
    """Missing macroblocks are grey. A concealment writes to those, and only those; a detection to none."""
    reference: Planes | None
    """The last reference picture, as it was concealed; None before the first."""
    intra: bool
    missing: NDArray[np.bool_]
    suspect: NDArray[np.bool_]
    """Decoded, but in doubt: its SDU failed the CRC, say, or its picture's header was lost."""
    verdicts: NDArray[np.uint8]
    """A `Verdict` for each macroblock."""
    modes: NDArray[np.uint8]
    """A `Mode` for each macroblock; INTRA, as there is no vector, where it is missing."""
    vectors: NDArray[np.int16]
    """Shaped (rows, columns, 4, 2): one for each 8x8 luma block. Zero where intra or missing."""
    previous_vectors: NDArray[np.int16]
    """The same of `reference`, with those that concealed it."""
    memory: dict[str, Any]
    """The stage's own, from one picture of a stream to the next. Each stream starts with an empty one."""
    _backstage: Backstage = field(kw_only=True)

    @property
    def planes(self) -> Planes:
        return Planes(self.y, self.u, self.v)

    def predict(self, row: SupportsIndex, column: SupportsIndex, vector: ArrayLike) -> Planes:
        """The macroblock as the codec would predict it by one vector or four. The picture is unchanged."""
        return self._backstage.predict(self._number(row, column), _four_vectors(vector))

    def fill(self, row: SupportsIndex, column: SupportsIndex, vector: ArrayLike) -> None:
        """For a concealment: writes that prediction to a missing macroblock, and enters it in `vectors`."""
        self._backstage.fill(self._number(row, column), _four_vectors(vector))

    def reject(self, row: SupportsIndex, column: SupportsIndex, reason: str = "") -> None:
        """For a detection: has the macroblock concealed. The viewer and the report show the reason."""
        self._backstage.reject(self._number(row, column), str(reason))

    def _number(self, row: SupportsIndex, column: SupportsIndex) -> int:
        rows, columns = self.missing.shape
        down, across = operator.index(row), operator.index(column)
        if not (0 <= down < rows and 0 <= across < columns):
            raise IndexError(f"there is no macroblock in row {down}, column {across} of {rows} by {columns}")
        return int(down * columns + across)

    def __repr__(self) -> str:
        height, width = self.y.shape
        return f"<DamagedPicture {width}x{height}, {np.count_nonzero(self.missing)} macroblocks missing>"


def _four_vectors(vector: ArrayLike) -> NDArray[np.int16]:
    values = np.asarray(vector, np.float64)
    if values.shape not in ((2,), (4, 2)):
        raise ValueError(f"a vector is (x, y), or four of them; this has the shape {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError(f"the vector {values.tolist()} is not finite")
    vectors = np.empty((4, 2), np.int16)
    vectors[:] = np.minimum(np.maximum(np.rint(values), -MAX_VECTOR), MAX_VECTOR)
    return vectors
