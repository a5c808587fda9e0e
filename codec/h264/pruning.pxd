cdef float prune(short* levels, const int* steps, int size, int table, float bit_worth, int* count) noexcept
