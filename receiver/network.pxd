"""One layer of a fitted network. Sums run in a fixed order, so every processor gets the same result."""

from libc.math cimport expf, log2f

cdef enum:
    MAX_UNITS = 64


cdef struct Layer:
    const float* weights  # a row for each input, then the biases
    int inputs, units


cdef inline Layer as_layer(bytes weights, int inputs) except *:
    """`weights` must outlive the result, as those of receiver.fitted do."""
    cdef int units = len(weights) // (sizeof(float) * (inputs + 1))
    if not 0 < units <= MAX_UNITS or <size_t>len(weights) != sizeof(float) * units * (inputs + 1):
        raise ValueError("receiver/fitted.toml does not suit the features: run benchmarks.fit")
    return Layer(<const float*><const char*>weights, inputs, units)


cdef inline void add_inputs(const Layer* layer, int first, int count, const float* values, float* sums) noexcept:
    """Inputs that several rows share need be added only once."""
    cdef float own[MAX_UNITS]
    cdef const float* row = layer.weights + first * layer.units
    cdef int index, unit, units = layer.units
    cdef float value
    for unit in range(units):
        own[unit] = sums[unit]
    for index in range(count):
        value = values[index]
        if value != 0:
            for unit in range(units):
                own[unit] += value * row[unit]
        row += units
    for unit in range(units):
        sums[unit] = own[unit]


cdef inline void start_sums(const Layer* layer, float* sums) noexcept:
    cdef int unit
    for unit in range(layer.units):
        sums[unit] = layer.weights[layer.inputs * layer.units + unit]


cdef inline void apply_layer(const Layer* layer, const float* values, float* sums) noexcept:
    start_sums(layer, sums)
    add_inputs(layer, 0, layer.inputs, values, sums)


cdef inline void rectify(float* sums, int count) noexcept:
    cdef int unit
    for unit in range(count):
        sums[unit] = sums[unit] if sums[unit] > 0 else 0


cdef inline float chance(float log_odds) noexcept:
    return 1 / (1 + expf(min(-log_odds, 30)))


cdef inline float scaled(float size, float unit) noexcept:
    """A size as a feature: about 1 at three units, and 3 at sixty."""
    return 0.5 * log2f(1 + size / unit) if size > 0 else 0


cdef struct Scorer:
    # Scores several rows that share a context: context -> trunk, (trunk, row) -> hidden -> outputs.
    Layer trunk, hidden, output


cdef inline Scorer as_scorer(tuple layers, int context_features, int row_features, int outputs) except *:
    cdef Scorer scorer
    scorer.trunk = as_layer(layers[0], context_features)
    scorer.hidden = as_layer(layers[1], scorer.trunk.units + row_features)
    scorer.output = as_layer(layers[2], scorer.hidden.units)
    if scorer.output.units != outputs:
        raise ValueError("receiver/fitted.toml does not suit the features: run benchmarks.fit")
    return scorer


cdef inline void score_rows(
    const Scorer* scorer, const float* context, const float* rows, int count, float* outputs
) noexcept:
    cdef float trunk[MAX_UNITS]
    cdef float shared[MAX_UNITS]
    cdef float hidden[MAX_UNITS]
    cdef int row, unit, features = scorer.hidden.inputs - scorer.trunk.units
    apply_layer(&scorer.trunk, context, trunk)
    rectify(trunk, scorer.trunk.units)
    start_sums(&scorer.hidden, shared)
    add_inputs(&scorer.hidden, 0, scorer.trunk.units, trunk, shared)
    for row in range(count):
        for unit in range(scorer.hidden.units):
            hidden[unit] = shared[unit]
        add_inputs(&scorer.hidden, scorer.trunk.units, features, rows + row * features, hidden)
        rectify(hidden, scorer.hidden.units)
        apply_layer(&scorer.output, hidden, outputs + row * scorer.output.units)
