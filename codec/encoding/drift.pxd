cdef enum:
    CELL_PIXELS = 4
    CELL_QUARTERS = 16


cdef struct Drift:  # how far the receiver's picture is thought to be from ours, as squared error
    const float* cells  # NULL if it is nowhere
    int columns, rows


cdef inline Drift open_drift(bytes cells, int width, int height) except *:
    """Takes float32 cells, or none. The caller keeps them alive."""
    cdef Drift drift = Drift(NULL, width // CELL_PIXELS, height // CELL_PIXELS)
    if len(cells):
        if len(cells) != drift.columns * drift.rows * <int>sizeof(float):
            raise ValueError("the drift must cover the picture")
        drift.cells = <const float*><const char*>cells
    return drift


cdef inline float inherited(const Drift* drift, int x, int y, int size) noexcept nogil:
    """The drift under a square of `size` cells a side, whose corner is given in quarter pixels."""
    cdef float right = <float>(x & (CELL_QUARTERS - 1)) / <int>CELL_QUARTERS
    cdef float down = <float>(y & (CELL_QUARTERS - 1)) / <int>CELL_QUARTERS
    cdef float total = 0, line
    cdef const float* cells
    cdef int row, column
    for row in range(size + (down > 0)):
        cells = drift.cells + drift.columns * max(0, min((y >> 4) + row, drift.rows - 1))
        line = 0
        for column in range(size + (right > 0)):
            line += cells[max(0, min((x >> 4) + column, drift.columns - 1))] * _share(column, size, right)
        total += line * _share(row, size, down)
    return total


cdef inline float _share(int index, int size, float shift) noexcept nogil:
    return 1 - shift if index == 0 else shift if index == size else 1
