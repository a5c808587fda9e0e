from cpython.buffer cimport Py_buffer


cdef class Pair:
    cdef Py_buffer first, second
    cdef int width, height

    cdef double square_error(self, Py_ssize_t start) noexcept
