"""A plugin as one was written for 0.2.0: a detection and a concealment."""

import numpy as np

import emu324


@emu324.detection("distrust-suspects", concealment="best")
def distrust_suspects(picture: emu324.DamagedPicture) -> None:
    for row, column in np.argwhere(picture.suspect):
        picture.reject(row, column, "in doubt")


@emu324.concealment("carry-on", detection="distrust-suspects")
def carry_on(picture: emu324.DamagedPicture) -> None:
    picture.memory["pictures"] = picture.memory.get("pictures", 0) + 1
    if picture.reference is not None:
        for row, column in np.argwhere(picture.missing):
            picture.fill(row, column, picture.previous_vectors[row, column, 0])
