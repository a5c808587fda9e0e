/* bilinear(target, origin, stride, width, height, fraction_x, fraction_y)
 *     Samples a rectangle at an offset in eighths, packed `width` to a row. The width is 4, 8 or 16, and the
 *     height is even. It reads one column and one row beyond. Both versions give the same octets.
 */
#ifndef EMU324_BILINEAR_H
#define EMU324_BILINEAR_H

#include <stdint.h>
#include <string.h>

#if (defined(__SSE2__) || defined(_M_X64)) && !defined(EMU324_PORTABLE)

#include <emmintrin.h>

/* Eight pixels of a row, or four each of two rows. */
static inline __m128i bilinear_load(const uint8_t *pixels, int stride, int width)
{
    if (width > 4)
        return _mm_unpacklo_epi8(_mm_loadl_epi64((const __m128i *)pixels), _mm_setzero_si128());
    int32_t upper, lower;
    memcpy(&upper, pixels, 4);
    memcpy(&lower, pixels + stride, 4);
    __m128i both = _mm_unpacklo_epi32(_mm_cvtsi32_si128(upper), _mm_cvtsi32_si128(lower));
    return _mm_unpacklo_epi8(both, _mm_setzero_si128());
}

static inline __m128i bilinear_between(__m128i one, __m128i other, __m128i fraction)
{
    return _mm_add_epi16(_mm_slli_epi16(one, 3), _mm_mullo_epi16(_mm_sub_epi16(other, one), fraction));
}

static inline __m128i bilinear_across(const uint8_t *pixels, int stride, int width, __m128i fraction)
{
    return bilinear_between(bilinear_load(pixels, stride, width), bilinear_load(pixels + 1, stride, width), fraction);
}

static inline void bilinear(
    uint8_t *target, const uint8_t *origin, int stride, int width, int height, int fraction_x, int fraction_y)
{
    __m128i right = _mm_set1_epi16((short)fraction_x), down = _mm_set1_epi16((short)fraction_y);
    int rows = width > 4 ? 1 : 2;
    for (int x = 0; x < width; x += 8) {
        __m128i below = bilinear_across(origin + x, stride, width, right);
        for (int y = 0; y < height; y += rows) {
            __m128i above = rows == 1 ? below : bilinear_across(origin + y * stride, stride, width, right);
            below = bilinear_across(origin + (y + 1) * stride + x, stride, width, right);
            __m128i mean = _mm_srli_epi16(_mm_add_epi16(bilinear_between(above, below, down), _mm_set1_epi16(32)), 6);
            _mm_storel_epi64((__m128i *)(target + y * width + x), _mm_packus_epi16(mean, mean));
        }
    }
}

#else

static inline void bilinear(
    uint8_t *target, const uint8_t *origin, int stride, int width, int height, int fraction_x, int fraction_y)
{
    for (int y = 0; y < height; y++, origin += stride)
        for (int x = 0; x < width; x++) {
            int above = (8 - fraction_x) * origin[x] + fraction_x * origin[x + 1];
            int below = (8 - fraction_x) * origin[x + stride] + fraction_x * origin[x + stride + 1];
            *target++ = (uint8_t)(((8 - fraction_y) * above + fraction_y * below + 32) >> 6);
        }
}

#endif

#endif
