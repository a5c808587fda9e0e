from receiver.detection.screening cimport SYMPTOMS

cdef enum:
    FINDINGS = 16  # what a review adds to the symptoms
    CONTEXT = SYMPTOMS + FINDINGS
    BLOCK_FEATURES = 20
    ALL_BLOCK_FEATURES = 6 * BLOCK_FEATURES
