/* Arithmetic on four floats at once. Both versions give the same results.
 *
 * lanes_pairs(one, other) is (one, one, other, other).
 * lanes_fold(lanes) has the lesser of lanes 0 and 2 in both, and so too of 1 and 3.
 * lanes_first(lanes) has lane 0 in all four.
 * lanes_above(lanes, limit, value) is the value where a lane is above its limit, and otherwise zero.
 */
#ifndef EMU324_DCT_ENCODING_LANES_H
#define EMU324_DCT_ENCODING_LANES_H

#if (defined(__SSE2__) || defined(_M_X64)) && !defined(EMU324_PORTABLE)

#include <emmintrin.h>

typedef __m128 Lanes;

static inline Lanes lanes_load(const float *values) { return _mm_loadu_ps(values); }
static inline Lanes lanes_pairs(float one, float other) { return _mm_setr_ps(one, one, other, other); }
static inline void lanes_store(float *values, Lanes a) { _mm_storeu_ps(values, a); }
static inline Lanes lanes_add(Lanes a, Lanes b) { return _mm_add_ps(a, b); }
static inline Lanes lanes_subtract(Lanes a, Lanes b) { return _mm_sub_ps(a, b); }
static inline Lanes lanes_multiply(Lanes a, Lanes b) { return _mm_mul_ps(a, b); }
static inline Lanes lanes_least(Lanes a, Lanes b) { return _mm_min_ps(a, b); }
static inline Lanes lanes_above(Lanes a, Lanes limit, Lanes value) { return _mm_and_ps(_mm_cmpgt_ps(a, limit), value); }
static inline Lanes lanes_fold(Lanes a) { return _mm_min_ps(a, _mm_shuffle_ps(a, a, _MM_SHUFFLE(1, 0, 3, 2))); }
static inline Lanes lanes_first(Lanes a) { return _mm_shuffle_ps(a, a, 0); }
static inline float lanes_second(Lanes a) { return _mm_cvtss_f32(_mm_shuffle_ps(a, a, 1)); }

#else

#include <string.h>

typedef struct {
    float at[4];
} Lanes;

#define EACH_LANE(value)        \
    Lanes result;               \
    for (int k = 0; k < 4; k++) \
        result.at[k] = (value); \
    return result

static inline Lanes lanes_load(const float *values) { EACH_LANE(values[k]); }
static inline Lanes lanes_pairs(float one, float other) { EACH_LANE(k < 2 ? one : other); }
static inline void lanes_store(float *values, Lanes a) { memcpy(values, a.at, sizeof a.at); }
static inline Lanes lanes_add(Lanes a, Lanes b) { EACH_LANE(a.at[k] + b.at[k]); }
static inline Lanes lanes_subtract(Lanes a, Lanes b) { EACH_LANE(a.at[k] - b.at[k]); }
static inline Lanes lanes_multiply(Lanes a, Lanes b) { EACH_LANE(a.at[k] * b.at[k]); }
static inline Lanes lanes_least(Lanes a, Lanes b) { EACH_LANE(a.at[k] < b.at[k] ? a.at[k] : b.at[k]); }
static inline Lanes lanes_above(Lanes a, Lanes limit, Lanes value) { EACH_LANE(a.at[k] > limit.at[k] ? value.at[k] : 0); }
static inline Lanes lanes_fold(Lanes a) { EACH_LANE(a.at[k] < a.at[k ^ 2] ? a.at[k] : a.at[k ^ 2]); }
static inline Lanes lanes_first(Lanes a) { EACH_LANE(a.at[0]); }
static inline float lanes_second(Lanes a) { return a.at[1]; }

#endif

#endif
