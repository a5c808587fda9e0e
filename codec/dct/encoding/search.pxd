from libc.stdint cimport uint32_t
from libc.string cimport memset

from codec.dct.encoding.records cimport Picture, Reach, Vector

cdef enum:
    NEAR = 32


cdef struct Hunt:
    const Picture* picture
    int offset, size  # of a square of luma, 8 or 16 pixels wide
    Reach reach
    Vector predicted
    int bit_cost  # in absolute differences
    Vector best
    int cost
    uint32_t tried[NEAR]  # a bit for each vector near the predicted one


cdef void consider(Hunt* hunt, Vector mv) noexcept
cdef void descend(Hunt* hunt, int step, int directions) noexcept
cdef void search_picture(Picture* picture, int bit_cost) noexcept


cdef inline Hunt start_hunt(
    const Picture* picture, int offset, int size, Reach reach, Vector predicted, int bit_cost
) noexcept:
    cdef Hunt hunt
    hunt.picture, hunt.offset, hunt.size, hunt.reach = picture, offset, size, reach
    hunt.predicted, hunt.bit_cost, hunt.best, hunt.cost = predicted, bit_cost, Vector(0, 0), 0x7FFFFFFF
    memset(hunt.tried, 0, sizeof(hunt.tried))
    return hunt


cdef inline Vector beside(Vector centre, int direction, int step) noexcept nogil:
    """Directions 0 to 3 are along the axes, and 4 to 7 the diagonals."""
    cdef int sign = step if direction & 1 else -step
    if direction < 4:
        return Vector(centre.x + sign, centre.y) if direction < 2 else Vector(centre.x, centre.y + sign)
    return Vector(centre.x + sign, centre.y + (step if direction & 2 else -step))
