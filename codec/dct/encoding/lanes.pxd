cdef extern from "codec/dct/encoding/lanes.h" nogil:
    ctypedef struct Lanes:
        pass

    Lanes lanes_load(const float* values)
    Lanes lanes_pairs(float one, float other)
    void lanes_store(float* values, Lanes lanes)
    Lanes lanes_add(Lanes one, Lanes other)
    Lanes lanes_subtract(Lanes one, Lanes other)
    Lanes lanes_multiply(Lanes one, Lanes other)
    Lanes lanes_least(Lanes one, Lanes other)
    Lanes lanes_above(Lanes lanes, Lanes limit, Lanes value)
    Lanes lanes_fold(Lanes lanes)
    Lanes lanes_first(Lanes lanes)
    float lanes_second(Lanes lanes)
