cdef inline int clamp(int value, int low, int high) noexcept nogil:
    return max(low, min(value, high))
