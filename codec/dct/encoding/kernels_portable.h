/* The encoder's kernels in plain C; see kernels.h. */

/* Transforms the columns, and writes them as rows. */
static inline void dct_forward_pass(int16_t *out, const int16_t *in, int shift)
{
    for (int x = 0; x < 8; x++)
        for (int u = 0; u < 8; u++) {
            int sum = 1 << (shift - 1), sign = u & 1 ? -1 : 1;
            for (int k = 0; k < 4; k++)
                sum += DCT_BASIS[u][k] * (in[8 * k + x] + sign * in[8 * (7 - k) + x]);
            out[8 * x + u] = (int16_t)(sum >> shift);
        }
}

static inline void dct_transform(
    int16_t *block, const uint8_t *source, int stride, const uint8_t *prediction, int prediction_stride)
{
    int16_t rows[64], columns[64];
    for (int y = 0; y < 8; y++)
        for (int x = 0; x < 8; x++)
            rows[8 * y + x] = source[y * stride + x] - prediction[y * prediction_stride + x];
    dct_forward_pass(columns, rows, FIRST_PASS_SHIFT);
    dct_forward_pass(rows, columns, SECOND_PASS_SHIFT);
    for (int k = 0; k < 64; k++)
        block[k] = rows[8 * (k & 7) + (k >> 3)];
}

static inline uint64_t dct_beyond(const int16_t *block, int16_t threshold)
{
    uint64_t bits = 0;
    for (int k = 0; k < 64; k++)
        bits |= (uint64_t)(block[k] > threshold || -block[k] > threshold) << k;
    return bits;
}

static inline int dct_absolute_error(
    const uint8_t *one, int stride, const uint8_t *other, int other_stride, int size)
{
    int sum = 0;
    for (int y = 0; y < size; y++, one += stride, other += other_stride)
        for (int x = 0; x < size; x++)
            sum += one[x] > other[x] ? one[x] - other[x] : other[x] - one[x];
    return sum;
}

static inline int dct_squared_error(const uint8_t *one, int stride, const uint8_t *other, int other_stride)
{
    int sum = 0;
    for (int y = 0; y < 8; y++, one += stride, other += other_stride)
        for (int x = 0; x < 8; x++)
            sum += (one[x] - other[x]) * (one[x] - other[x]);
    return sum;
}

static inline void dct_squared_errors(int *errors, const uint8_t *one, const uint8_t *other, int stride)
{
    for (int block = 0; block < 4; block++) {
        int offset = 8 * (block >> 1) * stride + 8 * (block & 1);
        errors[block] = dct_squared_error(one + offset, stride, other + offset, stride);
    }
}
