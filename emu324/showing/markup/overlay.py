"""The marks drawn over macroblocks. Each has a shape of its own, so none depends on its colour."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from receiver.pictures import Healing, Verdict


@dataclass(frozen=True, slots=True)
class Mark:
    name: str
    """Of its drawing, in templates/parts.html."""
    label: str
    meaning: str


MARKS = {
    Verdict.LOST: Mark("lost", "lost", "Its bits never arrived."),
    Verdict.BROKEN: Mark("broken", "undecodable", "Its bits arrived, behind a syntax error."),
    Verdict.FOUND_BAD: Mark("bad", "found bad", "It decoded, and the pixel tests rejected it."),
    Verdict.SUSPECT: Mark("suspect", "suspect", "It was kept, though no CRC vouches for it or its picture."),
    Verdict.REPAIRED: Mark("repaired", "repaired", "Its SDU failed the CRC and was mended."),
}
HEALING_MARKS = {
    Healing.REFRESHED: Mark(
        "refreshed", "refreshed", "The sender intra-coded it, which ends earlier damage."
    ),
    Healing.MENDED_LATE: Mark(
        "late", "mended late", "A retransmission has undone the damage shown here before."
    ),
}
CONCEALED = Mark("concealed", "concealed", "Filled in from its neighbours or an earlier picture.")


@dataclass(frozen=True, slots=True)
class MarkedBlock:
    column: int
    row: int
    mark: Mark
    concealed: bool
    story: str


def marked_blocks(
    verdicts: NDArray[np.uint8] | None,
    reasons: Mapping[int, str] | None,
    method: str,
    healing: NDArray[np.uint8] | None = None,
    size: tuple[int, int] | None = None,
) -> list[MarkedBlock]:
    """The macroblocks that are not intact, and then the intact ones that have healed, in raster order.

    There are none if the picture is shown at another `size` than it was coded, as they would be misplaced.
    """
    grid = healing if verdicts is None else verdicts
    if size is not None and grid is not None and grid.shape != tuple(-(-side // 16) for side in size[::-1]):
        return []
    blocks = [] if verdicts is None else _damaged_blocks(verdicts, reasons, method)
    if healing is not None:
        damaged = {(block.row, block.column) for block in blocks}
        for number in np.flatnonzero(healing).tolist():
            row, column = divmod(number, healing.shape[1])
            if (row, column) not in damaged:
                mark = HEALING_MARKS[Healing(healing[row, column])]
                blocks.append(
                    MarkedBlock(
                        column, row, mark, False, f"Macroblock {number}: {mark.label}. {mark.meaning}"
                    )
                )
    return blocks


def _damaged_blocks(
    verdicts: NDArray[np.uint8], reasons: Mapping[int, str] | None, method: str
) -> list[MarkedBlock]:
    blocks = []
    for number in np.flatnonzero(verdicts).tolist():
        row, column = divmod(number, verdicts.shape[1])
        verdict = Verdict(verdicts[row, column])
        mark, concealed = MARKS[verdict], verdict >= Verdict.FOUND_BAD and method != "none"
        state = f"{mark.label}, concealed" if concealed else mark.label
        story = f"Macroblock {number}: {state}. {_sentence((reasons or {}).get(number) or mark.meaning)}"
        blocks.append(MarkedBlock(column, row, mark, concealed, story))
    return blocks


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."
