/* The encoder's kernels in SSE2; see kernels.h. */

/* Eight lines at once, one in each lane. */
DCT_INLINE void dct_forward_lines(__m128i out[8], const __m128i in[8], int shift)
{
    __m128i rounding = _mm_set1_epi32(1 << (shift - 1));
    DCT_UNROLL
    for (int odd = 0; odd < 2; odd++) {
        __m128i folded[4];
        DCT_UNROLL
        for (int k = 0; k < 4; k++)
            folded[k] = odd ? _mm_sub_epi16(in[k], in[7 - k]) : _mm_add_epi16(in[k], in[7 - k]);
        DCT_UNROLL
        for (int u = odd; u < 8; u += 2) {
            const int16_t *basis = DCT_BASIS[u];
            __m128i halves[2];
            DCT_UNROLL
            for (int high = 0; high < 2; high++) {
                __m128i outer = dct_weigh(dct_interleave(folded[0], folded[1], high), basis[0], basis[1]);
                __m128i inner = dct_weigh(dct_interleave(folded[2], folded[3], high), basis[2], basis[3]);
                halves[high] = _mm_srai_epi32(_mm_add_epi32(_mm_add_epi32(outer, inner), rounding), shift);
            }
            out[u] = _mm_packs_epi32(halves[0], halves[1]);
        }
    }
}

static inline void dct_transform(
    int16_t *block, const uint8_t *source, int stride, const uint8_t *prediction, int prediction_stride)
{
    __m128i one[8], other[8];
    DCT_UNROLL
    for (int y = 0; y < 8; y++)
        one[y] = _mm_sub_epi16(dct_widen(source + y * stride), dct_widen(prediction + y * prediction_stride));
    dct_forward_lines(other, one, FIRST_PASS_SHIFT);
    dct_shuffle(one, other);
    dct_shuffle(other, one);
    dct_shuffle(one, other);
    dct_forward_lines(other, one, SECOND_PASS_SHIFT);
    DCT_UNROLL
    for (int x = 0; x < 8; x++)
        dct_store(block + 8 * x, other[x], 16);
}

DCT_INLINE __m128i dct_magnitudes(const int16_t *values)
{
    __m128i loaded = dct_load(values, 16);
    return _mm_max_epi16(loaded, _mm_sub_epi16(_mm_setzero_si128(), loaded));
}

DCT_INLINE uint64_t dct_beyond(const int16_t *block, int16_t threshold)
{
    __m128i limit = _mm_set1_epi16(threshold);
    uint64_t bits = 0;
    DCT_UNROLL
    for (int k = 0; k < 64; k += 16) {
        __m128i low = _mm_cmpgt_epi16(dct_magnitudes(block + k), limit);
        __m128i high = _mm_cmpgt_epi16(dct_magnitudes(block + k + 8), limit);
        bits |= (uint64_t)_mm_movemask_epi8(_mm_packs_epi16(low, high)) << k;
    }
    return bits;
}

DCT_INLINE int dct_total(__m128i sums)
{
    sums = _mm_add_epi32(sums, _mm_srli_si128(sums, 8));
    return _mm_cvtsi128_si32(_mm_add_epi32(sums, _mm_srli_si128(sums, 4)));
}

DCT_INLINE int dct_absolute_error(const uint8_t *one, int stride, const uint8_t *other, int other_stride, int size)
{
    __m128i sums = _mm_setzero_si128();
    DCT_UNROLL
    for (int y = 0; y < size; y++, one += stride, other += other_stride)
        sums = _mm_add_epi32(sums, _mm_sad_epu8(dct_load(one, size), dct_load(other, size)));
    return dct_total(sums);
}

DCT_INLINE int dct_squared_error(const uint8_t *one, int stride, const uint8_t *other, int other_stride)
{
    __m128i sums = _mm_setzero_si128();
    DCT_UNROLL
    for (int y = 0; y < 8; y++, one += stride, other += other_stride) {
        __m128i difference = _mm_sub_epi16(dct_widen(one), dct_widen(other));
        sums = _mm_add_epi32(sums, _mm_madd_epi16(difference, difference));
    }
    return dct_total(sums);
}

DCT_INLINE void dct_squared_errors(int *errors, const uint8_t *one, const uint8_t *other, int stride)
{
    __m128i zero = _mm_setzero_si128(), halves[2];
    DCT_UNROLL
    for (int half = 0; half < 2; half++) {
        __m128i left = zero, right = zero;
        DCT_UNROLL
        for (int y = 0; y < 8; y++, one += stride, other += stride) {
            __m128i a = dct_load(one, 16), b = dct_load(other, 16);
            __m128i apart = _mm_sub_epi8(_mm_max_epu8(a, b), _mm_min_epu8(a, b));
            __m128i low = _mm_unpacklo_epi8(apart, zero), high = _mm_unpackhi_epi8(apart, zero);
            left = _mm_add_epi32(left, _mm_madd_epi16(low, low));
            right = _mm_add_epi32(right, _mm_madd_epi16(high, high));
        }
        halves[half] = _mm_add_epi32(_mm_unpacklo_epi32(left, right), _mm_unpackhi_epi32(left, right));
    }
    __m128i firsts = _mm_unpacklo_epi64(halves[0], halves[1]), seconds = _mm_unpackhi_epi64(halves[0], halves[1]);
    dct_store(errors, _mm_add_epi32(firsts, seconds), 16);
}
