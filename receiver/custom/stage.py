"""Runs a user's function as a stage: shows it a copy of the picture, checks what it did, and applies that."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from codec.decoder import Mode, Status
from codec.frame import Frame
from receiver.custom.blame import Place, first_line_after_which, in_words, place_of_error
from receiver.custom.picture import DamagedPicture, Planes
from receiver.custom.registry import UserMethod
from receiver.errors import StageError
from receiver.open_picture import OpenPicture
from receiver.pictures import Verdict

GREY = 128
MAX_REASON_CHARACTERS = 200

_Array = TypeVar("_Array", bound=NDArray[Any])


class UserStage:
    def __init__(self, method: UserMethod) -> None:
        self._method = method
        self._memory: dict[str, Any] = {}

    def process(self, picture: OpenPicture) -> None:
        method, home = self._method, self._method.place.file
        if method.role == "concealment" and Status.MISSING not in picture.decoder.macroblocks["status"]:
            return
        visit = _Visit(picture, method, self._memory)
        try:
            returned: object = visit.run()
        except (Exception, SystemExit) as error:
            raise self._failure(place_of_error(error, home), f"raised {in_words(error)}") from error
        if returned is not None:
            raise self._failure(None, f"returned {type(returned).__name__}; a stage works in place")
        if trespass := visit.trespass():
            # A write to an array leaves no trace of who made it, so the stage is watched doing it again.
            again = _Visit(picture, method, self._memory)
            raise self._failure(first_line_after_which(again.trespass, again.run, home), trespass)
        visit.apply()

    def _failure(self, place: Place | None, what: str) -> StageError:
        method = self._method
        return StageError(f"{place or method.place}: the {method.role} {method.name} {what}")


class _Visit:
    """One call of the function. Until `apply`, the picture stays as it was."""

    def __init__(self, picture: OpenPicture, method: UserMethod, memory: dict[str, Any]) -> None:
        decoder = picture.decoder
        self._picture, self._method = picture, method
        self._grid = grid = (decoder.mb_height, decoder.mb_width)
        table = decoder.macroblocks.reshape(grid)
        self._missing = missing = table["status"] == Status.MISSING
        self._decoded = _pixels_of(decoder.current)
        holes = _in_samples(missing)
        self._kept = ~holes
        # What a hole holds is left over from trial decodes and earlier pictures.
        self._pixels = np.where(holes, np.uint8(GREY), self._decoded)
        self._shown = self._pixels.copy()
        self._modes = np.where(missing, np.uint8(Mode.INTRA), table["mode"])
        self._vectors = np.where(missing[..., None, None], np.int16(0), table["mv"])
        self._rejected: dict[int, str] = {}
        self._is_running = False
        verdicts = picture.verdict_array()
        verdicts = np.zeros(grid, np.uint8) if verdicts is None else verdicts
        conceals = method.role == "concealment"
        self._view = DamagedPicture(
            *Planes.of(self._pixels if conceals else _read_only(self._pixels)),
            reference=Planes.of(_read_only(_pixels_of(decoder.reference))) if picture.has_reference else None,
            intra=decoder.header.intra,
            missing=_read_only(missing.copy()),
            suspect=_read_only(verdicts == Verdict.SUSPECT),
            verdicts=_read_only(verdicts),
            modes=_read_only(self._modes),
            vectors=_read_only(self._vectors),
            previous_vectors=_read_only(picture.previous_macroblocks["mv"].reshape(*grid, 4, 2).copy()),
            memory=memory,
            _backstage=self,
        )

    def run(self) -> object:
        function: Callable[[DamagedPicture], object] = self._method.function
        self._is_running = True
        try:
            return function(self._view)
        finally:
            self._is_running = False
            self._picture.decoder.current.load(self._decoded)

    def predict(self, mb: int, vectors: NDArray[np.int16]) -> Planes:
        self._require_running()
        decoder = self._picture.decoder
        row, column = divmod(mb, self._grid[1])
        decoder.write_prediction(mb, vectors)
        return Planes.of(decoder.current.to_array(16 * column, 16 * row, 16, 16))

    def fill(self, mb: int, vectors: NDArray[np.int16]) -> None:
        self._require_role("concealment", "fill")
        row, column = divmod(mb, self._grid[1])
        if not self._missing[row, column]:
            raise ValueError(f"the macroblock in row {row}, column {column} is not missing")
        targets = Planes.of(self._pixels).macroblock(row, column)
        for target, predicted in zip(targets, self.predict(mb, vectors), strict=True):
            target[:] = predicted
        self._modes[row, column], self._vectors[row, column] = Mode.INTER, vectors

    def reject(self, mb: int, reason: str) -> None:
        self._require_role("detection", "reject")
        if not self._missing.flat[mb]:
            self._rejected[mb] = reason[:MAX_REASON_CHARACTERS] or f"rejected by {self._method.name}"

    def trespass(self) -> str | None:
        """What the function has changed that is not its to change, in words."""
        changed = self._pixels != self._shown
        if self._method.role == "concealment":
            changed &= self._kept
        if not changed.any():
            return None
        name, plane = next(each for each in zip("yuv", Planes.of(changed), strict=True) if each[1].any())
        row, column = np.argwhere(plane)[0] // (16 if name == "y" else 8)
        rights = "is not missing" if self._method.role == "concealment" else "a detection may only reject"
        return f"wrote to {name} of the macroblock in row {row}, column {column}, which {rights}"

    def apply(self) -> None:
        picture, missing = self._picture, self._missing.ravel()
        if self._method.role == "detection":
            owners = {mb: segment for segment in picture.damaged for mb in segment.macroblocks}
            for mb, reason in self._rejected.items():
                picture.condemn(owners.get(mb), mb, reason)
            return
        picture.decoder.current.load(self._pixels)
        table = picture.decoder.macroblocks
        table["status"][missing], table["reference"][missing] = Status.CONCEALED, 0
        # Pixels that the function wrote itself count as a copy, as the built-in methods' blends do.
        table["mode"][missing] = Mode.INTER if picture.has_reference else Mode.INTRA
        table["mv"][missing] = self._vectors.reshape(-1, 4, 2)[missing]

    def _require_running(self) -> None:
        if not self._is_running:
            raise RuntimeError("this picture is finished: only its arrays outlast the stage's call")

    def _require_role(self, role: str, action: str) -> None:
        self._require_running()
        if self._method.role != role:
            raise TypeError(f"only a {role} may {action} a macroblock")


def _pixels_of(frame: Frame) -> NDArray[np.uint8]:
    pixels: NDArray[np.uint8] = frame.to_array(0, 0, frame.width, frame.height)
    return pixels


def _in_samples(macroblocks: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A flag for each macroblock, spread over an I420 picture."""
    luma, chroma = (macroblocks.repeat(size, 0).repeat(size, 1) for size in (16, 8))
    return np.concatenate([luma, chroma, chroma], axis=None).reshape(-1, luma.shape[1])


def _read_only(array: _Array) -> _Array:
    view = array.view()
    view.flags.writeable = False
    return view
