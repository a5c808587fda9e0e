cdef struct Terms:  # of one macroblock; `TERMS` in terms.py mirrors it
    double bit_cost  # in squared error
    float weights[4]  # of the squared error in each 8x8 block of luma; their mean is 1
    float chroma_weight
    int quant


cdef inline const Terms* open_terms(bytes table, int mb_count) except NULL:
    """The caller keeps the table alive."""
    if len(table) != mb_count * <int>sizeof(Terms):
        raise ValueError("the terms must cover each macroblock")
    return <const Terms*><const char*>table
