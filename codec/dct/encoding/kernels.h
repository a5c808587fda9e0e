/* The encoder's pixel kernels. Both versions give the same results for any input.
 *
 * dct_transform(block, source, stride, prediction, prediction_stride)
 *     Eight times the DCT of an 8x8 difference, stored by columns.
 * dct_beyond(block, threshold)
 *     A bit for each coefficient of a transformed block whose magnitude is above the threshold.
 * dct_absolute_error(one, stride, other, other_stride, size), for a square of 8 or 16 pixels
 * dct_squared_error(one, stride, other, other_stride), for a square of 8
 * dct_squared_errors(errors, one, other, stride), for the four squares of 8 in one of 16
 * dct_lowest_bit(bits), which must not be zero
 */
#ifndef EMU324_DCT_ENCODING_KERNELS_H
#define EMU324_DCT_ENCODING_KERNELS_H

#include "../kernels.h"

/* Ck is cos(k pi / 16) * 2^13. A row weighs the sums (even rows) or differences of mirrored samples. */
enum { C1 = 8035, C2 = 7568, C3 = 6811, C4 = 5793, C5 = 4551, C6 = 3135, C7 = 1598 };
static const int16_t DCT_BASIS[8][4] = {
    {C4, C4, C4, C4},   {C1, C3, C5, C7},  {C2, C6, -C6, -C2}, {C3, -C7, -C1, -C5},
    {C4, -C4, -C4, C4}, {C5, -C1, C7, C3}, {C6, -C2, C2, -C6}, {C7, -C5, C3, -C1},
};
/* Four binary places are kept between the passes, which is all that 16 bits hold. */
enum { FIRST_PASS_SHIFT = 10, SECOND_PASS_SHIFT = 15 };

static inline int dct_lowest_bit(uint64_t bits)
{
#ifdef __GNUC__
    return __builtin_ctzll(bits);
#else
    int place = 0;
    while (!(bits >> place & 1))
        place++;
    return place;
#endif
}

#if (defined(__SSE2__) || defined(_M_X64)) && !defined(EMU324_PORTABLE)
#include "kernels_sse2.h"
#else
#include "kernels_portable.h"
#endif

#endif
