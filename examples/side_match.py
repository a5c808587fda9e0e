"""A concealment in numpy: each hole takes the nearby vector whose prediction best joins its borders."""

import numpy as np

import emu324


@emu324.concealment("side-match")
def side_match(picture: emu324.DamagedPicture) -> None:
    if picture.reference is None:
        return  # the first picture's holes stay grey
    luma = np.pad(picture.y.astype(float), 1, constant_values=np.nan)
    luma[1:-1, 1:-1][picture.missing.repeat(16, 0).repeat(16, 1)] = np.nan
    for row, column in np.argwhere(picture.missing):
        frame = luma[16 * row : 16 * row + 18, 16 * column : 16 * column + 18]
        outside = np.array([frame[0, 1:-1], frame[-1, 1:-1], frame[1:-1, 0], frame[1:-1, -1]])
        around = picture.vectors[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2].reshape(-1, 2)
        candidates = [picture.previous_vectors[row, column, 0], *np.unique(around, axis=0)]
        blocks = [picture.predict(row, column, vector).y for vector in candidates]
        steps = [np.nansum(np.abs(outside - [y[0], y[-1], y[:, 0], y[:, -1]])) for y in blocks]
        picture.fill(row, column, candidates[np.argmin(steps)])
