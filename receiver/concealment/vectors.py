# mypy: ignore-errors
# ruff: noqa: F821
"""Outer-boundary matching: the vectors that could fill a hole, and how well each fits.

The candidates come from around the hole in space and time. Each is judged by how well it predicts the
band of pixels just outside the hole, and the best is refined to a quarter pixel.
"""

import cython
from cython.cimports.codec.decoder import INTRA, MISSING
from cython.cimports.libc.math import fabsf, lroundf
from cython.cimports.libc.stdlib import abs
from cython.cimports.libc.string import memcpy
from cython.cimports.receiver.concealment.sampling import displaced, fetch, sum_of_differences
from cython.cimports.receiver.grid import LEFT, as_table, neighbour
from cython.cimports.receiver.open_picture import is_sound

BAND = cython.declare(cython.int, 4)
CONCEALED_TRUST = cython.declare(cython.float, 0.25)
"""A concealed neighbour mostly echoes the vector that made it."""
STRAY_COST = cython.declare(cython.float, 0.03)
"""Per quarter pixel from the vectors around, since a flat border fits any vector."""
GOOD_ENOUGH = cython.declare(cython.float, 0.5)
"""A mismatch this small is rounding, and refining it would only blur."""
MAX_MOVES = cython.declare(cython.int, 4)
LANDS_WITHIN = cython.declare(cython.int, 40)
"""Quarter pixels: a macroblock carried this near covers much of the hole."""
FAR_OFF = cython.declare(cython.int, 32)
"""Quarter pixels: a vector that misses by more says nothing more."""
MAX_REACH = cython.declare(cython.int, 6)

# Prior weights, against 1 for a decoded neighbour's vector or the hole's own a picture ago.
ZERO_VOTES = cython.declare(cython.float, 0.5)
DIAGONAL_VOTES = cython.declare(cython.float, 0.5)
NEARBY_HISTORY_VOTES = cython.declare(cython.float, 0.25)
TREND_VOTES = cython.declare(cython.float, 0.5)
UPCOMING_VOTES = cython.declare(cython.float, 1.5)
BETWEEN_VOTES = cython.declare(cython.float, 3.0)


@cython.final
@cython.cclass
class VectorSearch:
    def __init__(self) -> None:
        self.history_storage = bytearray()

    @cython.cfunc
    def attach(self, decoder: Decoder, upcoming: bytearray | None) -> cython.void:
        """`upcoming` is the next picture's table, which the caller keeps alive."""
        self.decoder = decoder
        size: cython.int = len(self.decoder.table_storage)
        if len(self.history_storage) != size:
            self.history_storage = bytearray(size)
            self.history = as_table(self.history_storage)
        self.upcoming = cython.NULL
        if upcoming is not None and len(upcoming) == size:
            self.upcoming = as_table(upcoming)

    @cython.cfunc
    @cython.exceptval(check=False)
    def remember(self) -> cython.void:
        """Keeps the motion of the last predicted picture, which outlasts an intra one."""
        if not (self.decoder.header.intra or self.decoder.header.bidirectional):
            memcpy(self.history, self.decoder.table, len(self.history_storage))

    @cython.cfunc
    @cython.exceptval(check=False)
    def survey(self) -> cython.void:
        """Sees how well the pictures before and after foretell the vectors that did arrive."""
        sums = cython.declare(cython.float[5], [0, 0, 0, 0, 0])
        counts = cython.declare(cython.int[3], [0, 0, 0])
        mb: cython.int
        index: cython.int
        for mb in range(self.decoder.mb_count):
            own: cython.pointer[Macroblock] = self.decoder.table + mb
            if not is_sound(own) or own.mode == INTRA:
                continue
            sums[0] += min(abs(own.mv[0][0]) + abs(own.mv[0][1]), FAR_OFF)
            counts[0] += 1
            for index in range(1, 3 if self.upcoming != cython.NULL else 2):
                other: cython.pointer[Macroblock] = (self.history if index == 1 else self.upcoming) + mb
                if other.status != MISSING and other.mode != INTRA:
                    x: cython.int = own.mv[0][0] - other.mv[0][0]
                    y: cython.int = own.mv[0][1] - other.mv[0][1]
                    sums[index] += min(abs(x) + abs(y), FAR_OFF)
                    counts[index] += 1
                    if index == 1:
                        sums[3] += max(-FAR_OFF, min(x, FAR_OFF))
                        sums[4] += max(-FAR_OFF, min(y, FAR_OFF))
        for index in range(3):
            self.misses[index] = sums[index] / max(counts[index], 1)
        self.trend_x, self.trend_y = sums[3] / max(counts[1], 1), sums[4] / max(counts[1], 1)
        self.sound_share = counts[0] / cython.cast(cython.float, self.decoder.mb_count)

    @cython.cfunc
    @cython.exceptval(check=False)
    def nearest_sound(self, mb: cython.int, side: cython.int) -> cython.int:
        """The first macroblock in that direction whose vectors came from the stream, or -1."""
        steps: cython.int = 0
        while mb >= 0 and not (steps and is_sound(self.decoder.table + mb)):
            mb = neighbour(self.decoder, mb, side) if steps < MAX_REACH else -1
            steps += 1
        return mb

    @cython.cfunc
    @cython.exceptval(check=False)
    def _gather(self, mb: cython.int) -> cython.void:
        """Lists the vectors of the neighbours, now and a picture ago, and of whatever was heading here."""
        decoder: Decoder = self.decoder
        self.count = 0
        self.total_trust = 0
        self._vote(0, 0, ZERO_VOTES)
        self._vote_from_history(mb, mb, 1)
        if self.upcoming != cython.NULL:
            self._vote_from_both_sides(mb)
        before: cython.pointer[Macroblock] = self.history + mb
        if fabsf(self.trend_x) + fabsf(self.trend_y) >= 1:
            self._vote(
                before.mv[0][0] + lroundf(self.trend_x), before.mv[0][1] + lroundf(self.trend_y), TREND_VOTES
            )
        side: cython.int
        far: cython.int
        for side in range(4):
            other: cython.int = neighbour(decoder, mb, side)
            self.trust[side] = 0
            if other < 0:
                continue
            self._vote_from_history(other, mb, NEARBY_HISTORY_VOTES)
            entry: cython.pointer[Macroblock] = decoder.table + other
            if not side & 1 and not is_sound(entry) and (far := self.nearest_sound(mb, side)) >= 0:
                self._vote_from(far, side, DIAGONAL_VOTES)
            if entry.status == MISSING:
                continue
            self.trust[side] = 1 if is_sound(entry) else CONCEALED_TRUST
            self.total_trust += self.trust[side]
            self._vote_from(other, side, self.trust[side])
            # Turning a quarter from each side reaches each diagonal neighbour once.
            diagonal: cython.int = neighbour(decoder, other, (side + 1) & 3)
            if diagonal >= 0 and is_sound(decoder.table + diagonal):
                self._vote_from(diagonal, side, DIAGONAL_VOTES)
        self.centre_x = self.centre_y = 0
        votes: cython.float = 0
        index: cython.int
        for index in range(self.count):
            self.centre_x += self.candidates[index].votes * self.candidates[index].x
            self.centre_y += self.candidates[index].votes * self.candidates[index].y
            votes += self.candidates[index].votes
        self.centre_x /= votes
        self.centre_y /= votes

    @cython.cfunc
    @cython.exceptval(check=False)
    def _vote_from(self, other: cython.int, side: cython.int, votes: cython.float) -> cython.void:
        entry: cython.pointer[Macroblock] = self.decoder.table + other
        if entry.mode == INTRA:
            return
        # The two 8x8 blocks that touch the hole.
        first: cython.int = 2 - side if side <= LEFT else 0
        second: cython.int = first + (2 if side & 1 else 1)
        self._vote(entry.mv[first][0], entry.mv[first][1], votes / 2)
        self._vote(entry.mv[second][0], entry.mv[second][1], votes / 2)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _vote_from_history(self, other: cython.int, mb: cython.int, votes: cython.float) -> cython.void:
        """A neighbour's old vector counts fully if it carries that neighbour most of the way here."""
        entry: cython.pointer[Macroblock] = self.history + other
        if entry.status == MISSING or entry.mode == INTRA:
            return
        x: cython.int = (entry.mv[0][0] + entry.mv[1][0] + entry.mv[2][0] + entry.mv[3][0]) // 4
        y: cython.int = (entry.mv[0][1] + entry.mv[1][1] + entry.mv[2][1] + entry.mv[3][1]) // 4
        width: cython.int = self.decoder.mb_width
        lands_x: cython.int = 64 * (other % width - mb % width) - x
        lands_y: cython.int = 64 * (other // width - mb // width) - y
        if abs(lands_x) < LANDS_WITHIN and abs(lands_y) < LANDS_WITHIN:
            votes = 1
        self._vote(x, y, votes)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _vote_from_both_sides(self, mb: cython.int) -> cython.void:
        """With the next picture in hand, motion most likely lies between its own and the last one's."""
        after: cython.pointer[Macroblock] = self.upcoming + mb
        before: cython.pointer[Macroblock] = self.history + mb
        if after.status == MISSING or after.mode == INTRA:
            return
        self._vote(after.mv[0][0], after.mv[0][1], UPCOMING_VOTES)
        self._vote(
            (after.mv[0][0] + before.mv[0][0]) // 2,
            (after.mv[0][1] + before.mv[0][1]) // 2,
            BETWEEN_VOTES,
        )

    @cython.cfunc
    @cython.exceptval(check=False)
    def _vote(self, x: cython.int, y: cython.int, votes: cython.float) -> cython.bint:
        """True if the vector is new."""
        index: cython.int
        for index in range(self.count):
            if self.candidates[index].x == x and self.candidates[index].y == y:
                self.candidates[index].votes += votes
                return False
        if self.count == MAX_CANDIDATES:
            return False
        self.candidates[self.count] = Candidate(x, y, votes, 0, [0, 0, 0, 0])
        self.count += 1
        return True

    @cython.cfunc
    @cython.exceptval(check=False)
    def search(self, mb: cython.int) -> Candidate:
        """Scores the candidates, then walks from the best in steps of one, a half and a quarter pixel."""
        self._gather(mb)
        best: cython.int = 0
        index: cython.int
        for index in range(self.count):
            self._score(mb, cython.address(self.candidates[index]))
            if self.candidates[index].cost < self.candidates[best].cost:
                best = index
        found: Candidate = self.candidates[best]
        step: cython.int = 4 if self.total_trust >= 1 and found.cost > GOOD_ENOUGH else 0
        moves: cython.int = 0
        while step:
            centre: Candidate = found
            for index in range(4):
                trial: Candidate = centre
                trial.x += step * (index - 2) if index & 1 else 0
                trial.y += 0 if index & 1 else step * (index - 1)
                self._score(mb, cython.address(trial))
                if trial.cost < found.cost:
                    found = trial
            moves += 1
            if found.cost == centre.cost or step < 4 or moves > MAX_MOVES:
                step >>= 1
        if self._vote(found.x, found.y, 0):
            found.votes = 1
            self.candidates[self.count - 1] = found
        return found

    @cython.cfunc
    @cython.exceptval(check=False)
    def _score(self, mb: cython.int, candidate: cython.pointer[Candidate]) -> cython.void:
        decoder: Decoder = self.decoder
        band, packed = cython.declare(cython.uchar[64]), cython.declare(cython.uchar[64])
        row: cython.int
        stride: cython.int = decoder.current.strides[0]
        total: cython.float = 0
        left: cython.int = 16 * (mb % decoder.mb_width)
        top: cython.int = 16 * (mb // decoder.mb_width)
        side: cython.int
        for side in range(4):
            candidate.sides[side] = 0
            if self.trust[side] == 0:
                continue
            offset: cython.int = -BAND if side <= LEFT else 16
            x: cython.int = left + (offset if side & 1 else 0)
            y: cython.int = top + (0 if side & 1 else offset)
            actual: cython.p_uchar = decoder.current.planes[0] + y * stride + x
            window = displaced(decoder.reference, 0, x, y, candidate.x, candidate.y)
            # Two calls with literal sizes, so that each is unrolled.
            if side & 1:
                fetch(window, 4, 16, band)
                for row in range(16):
                    memcpy(packed + 4 * row, actual + row * stride, 4)
                candidate.sides[side] = sum_of_differences(packed, 0, band, 0, 64, 1) / 64.0
            else:
                fetch(window, 16, 4, band)
                candidate.sides[side] = sum_of_differences(actual, stride, band, 16, 16, 4) / 64.0
            total += self.trust[side] * candidate.sides[side]
        stray: cython.float = abs(candidate.x - cython.cast(cython.int, self.centre_x))
        stray += abs(candidate.y - cython.cast(cython.int, self.centre_y))
        candidate.cost = total / max(self.total_trust, 0.01) + STRAY_COST * stray
