# mypy: ignore-errors
# ruff: noqa: F821
"""The concealment of `best`: holes are filled best supported first, with a blend of the likely vectors.

Near each side, the vectors that suit that side weigh most, which overlaps the predictions smoothly.
Where no vector fits, as at a scene cut, spatial interpolation takes over.
"""

import cython
from cython.cimports.codec.decoder import CONCEALED, INTER, INTRA, MISSING, Decoder, Macroblock
from cython.cimports.libc.stdlib import abs
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.receiver.concealment.preference import VECTOR_FEATURES
from cython.cimports.receiver.concealment.sampling import displaced, fetch, sum_of_differences
from cython.cimports.receiver.concealment.spatial import interpolate
from cython.cimports.receiver.concealment.vectors import MAX_CANDIDATE_SIDES, Candidate, VectorSearch
from cython.cimports.receiver.grid import LEFT, as_table, block_origin, neighbour, set_motion
from cython.cimports.receiver.open_picture import OpenPicture, is_sound

CUT_MISMATCH = cython.declare(cython.float, 10.0)
"""Spatial and temporal weigh the same when the mismatch exceeds the border's texture by this much."""
CUT_COLOUR_STEP = cython.declare(cython.float, 9.0)
"""The same for colour alone, in levels of Cb and Cr together."""
CUT_REACH = cython.declare(cython.int, 3)
"""In macroblocks."""
GREY = cython.declare(cython.int, 128)
NEGLIGIBLE_WEIGHT = cython.declare(cython.float, 0.03)
"""Under 1 / MAX_CANDIDATES, so that some vector always counts."""


@cython.final
@cython.cclass
class MatchingConcealment:
    def __init__(self) -> None:
        self.vectors = VectorSearch()
        self.preference = Preference(self.vectors)
        self.filled = []

    def remember(self) -> object:
        return bytearray(self.vectors.history_storage)

    def restore(self, memory: object) -> None:
        self.vectors.history_storage = memory
        self.vectors.history = as_table(memory)

    def learn(self, picture: OpenPicture) -> None:
        self.vectors.attach(picture.decoder, None)
        self.vectors.remember()

    def process(self, picture: OpenPicture) -> None:
        self.attach(picture.decoder, picture.upcoming_storage if picture.upcoming != cython.NULL else None)
        self.filled = self.fill_holes(picture.has_reference)

    @cython.cfunc
    def attach(self, decoder: Decoder, upcoming: bytearray | None) -> cython.void:
        self.decoder = decoder
        self.vectors.attach(decoder, upcoming)
        self.vectors.survey()
        self.neutral[0] = -1
        self.preference.prepare()

    @cython.cfunc
    def fill_holes(self, has_reference: cython.bint) -> list:
        decoder: Decoder = self.decoder
        holes: list = [mb for mb in range(decoder.mb_count) if decoder.table[mb].status == MISSING]
        filled: list = holes
        mb: cython.int
        while holes:
            supports: list = [_support(decoder, mb) for mb in holes]
            most = max(supports)
            for mb, support in zip(holes, supports, strict=True):
                if support == most:
                    self.conceal(mb, has_reference)
            holes = [mb for mb in holes if decoder.table[mb].status == MISSING]
        return filled

    @cython.cfunc
    @cython.exceptval(check=False)
    def conceal(self, mb: cython.int, has_reference: cython.bint) -> cython.void:
        entry: cython.pointer[Macroblock] = self.decoder.table + mb
        best: Candidate = Candidate(0, 0, 0, 0, [0, 0, 0, 0])
        spatial_share: cython.float = 1
        self.mismatch = 0
        colour_share: cython.float = 1
        if has_reference:
            best = self.vectors.search(mb)
            has_witness: cython.bint = self._is_near_sound(mb)
            spatial_share = self._spatial_share(mb, best) if has_witness else 0
            self.mismatch = best.cost
            best = self._blend(mb, best)
            colour_share = self._colour_share(mb) if has_witness else 0
        if spatial_share > NEGLIGIBLE_WEIGHT:
            self._mix_in_spatial(mb, spatial_share, 0)
        if max(spatial_share, colour_share) > NEGLIGIBLE_WEIGHT:
            self._mix_in_spatial(mb, max(spatial_share, colour_share), 1)
            self._mix_in_spatial(mb, max(spatial_share, colour_share), 2)
        self.spatial_share = spatial_share
        set_motion(entry, best.x, best.y)
        entry.mode = INTER if has_reference else INTRA
        entry.status = CONCEALED

    @cython.cfunc
    @cython.exceptval(check=False)
    def _is_near_sound(self, mb: cython.int) -> cython.bint:
        """Only what arrived can show a cut. Guesses that merely disagree would wash the picture out."""
        side: cython.int
        for side in range(4):
            other: cython.int = self.vectors.nearest_sound(mb, side)
            if other >= 0 and abs(other - mb) <= CUT_REACH * (1 if side & 1 else self.decoder.mb_width):
                return True
        return False

    @cython.cfunc
    @cython.exceptval(check=False)
    def _spatial_share(self, mb: cython.int, best: Candidate) -> cython.float:
        """Weighs the two estimates by their likely errors: the mismatch, and the border's own texture."""
        if self.vectors.total_trust == 0:
            return 0
        stride: cython.int = self.decoder.current.strides[0]
        origin: cython.p_uchar = block_origin(self.decoder, self.decoder.current, 0, mb)
        texture: cython.float = 0
        mismatch: cython.float = 0
        side: cython.int
        for side in range(4):
            across: cython.int = 1 if side & 1 else stride
            near: cython.p_uchar = origin + (-across if side <= LEFT else 16 * across)
            far: cython.p_uchar = near + (-3 * across if side <= LEFT else 3 * across)
            along: cython.int = stride + 1 - across
            texture += self.vectors.trust[side] * sum_of_differences(near, along, far, along, 1, 16) / 16.0
            mismatch += self.vectors.trust[side] * best.sides[side]
        return _rising(mismatch / (CUT_MISMATCH * self.vectors.total_trust + texture))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _blend(self, mb: cython.int, best: Candidate) -> Candidate:
        """Returns the vector that counts most."""
        weights = cython.declare(cython.float[MAX_CANDIDATE_SIDES])
        self.preference.weigh(mb, best, weights)
        if self.watcher is not None and self.vectors.count > 1:
            self._show(mb)
        most: cython.float = 0
        index: cython.int
        for index in range(self.vectors.count):
            own: cython.p_float = weights + 4 * index
            if own[0] + own[1] + own[2] + own[3] > most:
                best, most = self.vectors.candidates[index], own[0] + own[1] + own[2] + own[3]
        plane: cython.int
        for plane in range(3):
            if plane:
                self._blend_plane(mb, plane, 8, weights)
            else:
                self._blend_plane(mb, 0, 16, weights)
        return best

    @cython.cfunc
    def _show(self, mb: cython.int) -> cython.void:
        predicted = cython.declare(cython.uchar[256])
        left: cython.int = 16 * (mb % self.decoder.mb_width)
        top: cython.int = 16 * (mb // self.decoder.mb_width)
        count: cython.int = self.vectors.count
        lumas: list = []
        for vector in self.vectors.candidates[:count]:
            fetch(displaced(self.decoder.reference, 0, left, top, vector.x, vector.y), 16, 16, predicted)
            lumas.append(predicted[:256])
        self.watcher(
            mb,
            cython.cast(cython.p_char, self.preference.hole)[: cython.sizeof(self.preference.hole)],
            cython.cast(cython.p_char, self.preference.rows)[: 4 * count * VECTOR_FEATURES],
            cython.cast(cython.p_char, self.preference.priors)[: 16 * count],
            b"".join(lumas),
        )

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _blend_plane(
        self, mb: cython.int, plane: cython.int, size: cython.int, weights: cython.p_float
    ) -> cython.void:
        decoder: Decoder = self.decoder
        totals = cython.declare(cython.float[256])
        shares = cython.declare(cython.float[256])
        predicted = cython.declare(cython.uchar[256])
        own, rises = cython.declare(cython.float[256]), cython.declare(cython.float[16])
        memset(totals, 0, size * size * cython.sizeof(cython.float))
        memset(shares, 0, size * size * cython.sizeof(cython.float))
        left: cython.int = size * (mb % decoder.mb_width)
        top: cython.int = size * (mb // decoder.mb_width)
        index: cython.int
        x: cython.int
        y: cython.int
        for index in range(self.vectors.count):
            weight: cython.p_float = weights + 4 * index
            if max(weight[0], weight[1], weight[2], weight[3]) < NEGLIGIBLE_WEIGHT:
                continue
            window = displaced(
                decoder.reference,
                plane,
                left,
                top,
                self.vectors.candidates[index].x,
                self.vectors.candidates[index].y,
            )
            fetch(window, size, size, predicted)
            slope_x: cython.float = (weight[3] - weight[1]) / (size - 1)
            slope_y: cython.float = (weight[2] - weight[0]) / (size - 1)
            # Each of these loops is one that a compiler vectorises.
            for x in range(size):
                rises[x] = slope_x * x
            for y in range(size):
                row_start: cython.float = weight[0] + weight[1] + slope_y * y + 1e-6
                row: cython.p_float = own + y * size
                for x in range(size):
                    row[x] = row_start + rises[x]
            for x in range(size * size):
                totals[x] += own[x] * predicted[x]
                shares[x] += own[x]
        for x in range(size * size):
            shares[x] = max(shares[x], cython.cast(cython.float, 1e-9))
        for x in range(size * size):
            predicted[x] = cython.cast(cython.int, totals[x] / shares[x] + cython.cast(cython.float, 0.5))
        origin: cython.p_uchar = block_origin(decoder, decoder.current, plane, mb)
        for y in range(size):
            memcpy(origin + y * decoder.current.strides[plane], predicted + y * size, size)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _mix_in_spatial(self, mb: cython.int, share: cython.float, plane: cython.int) -> cython.void:
        interpolated = cython.declare(cython.uchar[256])
        size: cython.int = 8 if plane else 16
        if self.neutral[0] < 0:
            self._find_neutral()
        interpolate(self.decoder, mb, plane, self.neutral[plane], interpolated)
        x: cython.int
        y: cython.int
        for y in range(size):
            row: cython.p_uchar = block_origin(self.decoder, self.decoder.current, plane, mb)
            row += y * self.decoder.current.strides[plane]
            for x in range(size):
                row[x] = cython.cast(cython.int, row[x] + share * (interpolated[y * size + x] - row[x]) + 0.5)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _colour_share(self, mb: cython.int) -> cython.float:
        """A colour that makes new steps at every border is left over from something that has gone."""
        decoder: Decoder = self.decoder
        stride: cython.int = decoder.current.strides[1]
        least: cython.int = 1 << 20
        trust: cython.p_float = self.vectors.trust
        most_trust: cython.float = max(trust[0], trust[1], trust[2], trust[3])
        if most_trust == 0:
            return 0
        side: cython.int
        plane: cython.int
        for side in range(4):
            if trust[side] < most_trust:
                continue
            across: cython.int = 1 if side & 1 else stride
            edge: cython.int = 0 if side <= LEFT else 8 * across
            along: cython.int = stride + 1 - across
            new: cython.int = 0
            for plane in range(1, 3):
                now: cython.p_uchar = block_origin(decoder, decoder.current, plane, mb) + edge
                before: cython.p_uchar = block_origin(decoder, decoder.reference, plane, mb) + edge
                new += sum_of_differences(now, along, now - across, along, 1, 8)
                new -= sum_of_differences(before, along, before - across, along, 1, 8)
            least = min(least, new)
        return _rising(max(least, 0) / (8 * CUT_COLOUR_STEP))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _find_neutral(self) -> cython.void:
        decoder: Decoder = self.decoder
        plane: cython.int
        mb: cython.int
        for plane in range(3):
            middle: cython.int = (4 if plane else 8) * (decoder.current.strides[plane] + 1)
            total: cython.float = GREY
            count: cython.int = 1
            for mb in range(decoder.mb_count):
                if is_sound(decoder.table + mb):
                    total += block_origin(decoder, decoder.current, plane, mb)[middle]
                    count += 1
            self.neutral[plane] = total / count


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _rising(ratio: cython.float) -> cython.float:
    """From 0 to 1, steeply, through a half at 1."""
    ratio = ratio * ratio * ratio * ratio
    return ratio / (1 + ratio)


@cython.cfunc
@cython.exceptval(check=False)
def _support(decoder: Decoder, mb: cython.int) -> cython.int:
    total: cython.int = 0
    side: cython.int
    for side in range(4):
        other: cython.int = neighbour(decoder, mb, side)
        if other >= 0 and decoder.table[other].status != MISSING:
            total += 3 if is_sound(decoder.table + other) else 1
    return total
