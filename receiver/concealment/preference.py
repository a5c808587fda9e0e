# mypy: ignore-errors
# ruff: noqa: F821
"""How much each candidate vector should count near each side of a hole.

A rule by votes and mismatch makes the first estimate, and a fitted network corrects it. The network depends
on the order of the features.
"""

import cython
from cython.cimports.codec.decoder import CONCEALED, INTRA, MISSING, SKIPPED, Decoder
from cython.cimports.libc.math import expf, fabsf, logf
from cython.cimports.libc.stdlib import abs
from cython.cimports.libc.string import memset
from cython.cimports.receiver.grid import ABOVE, BELOW, neighbour
from cython.cimports.receiver.network import as_scorer, scaled, score_rows

from receiver import fitted

TEMPERATURE = cython.declare(cython.float, 0.75)
RELATIVE_TEMPERATURE = cython.declare(cython.float, 0.25)
"""A vector's weight falls by e for each TEMPERATURE + RELATIVE_TEMPERATURE * (best cost) of its cost."""
BLIND_TEMPERATURE = cython.declare(cython.float, 2.0)
"""Added where the border is unknown, so that the guesses are averaged."""
OWN_SIDE = cython.declare(cython.float, 0.5)
"""How much a side's own mismatch counts near it, against that of all sides."""
MAX_LOG_WEIGHT = cython.declare(cython.float, 6.0)


@cython.cclass
class Preference:
    def __init__(self, vectors: VectorSearch) -> None:
        self.vectors = vectors

    @cython.cfunc
    def prepare(self) -> cython.void:
        if self.layers is None:
            self.layers = fitted.network("preference")
            self.scorer = as_scorer(self.layers, HOLE_FEATURES, VECTOR_FEATURES, 4)

    @cython.cfunc
    @cython.exceptval(check=False)
    def weigh(self, mb: cython.int, best: Candidate, weights: cython.p_float) -> cython.void:
        """Four weights per candidate of the last search, one per side; each side's add up to one."""
        count: cython.int = self.vectors.count
        index: cython.int
        side: cython.int
        if count == 1:
            weights[0] = weights[1] = weights[2] = weights[3] = 1
            return
        self._set_priors(best)
        self._describe_hole(mb, best)
        for index in range(count):
            self._describe_vector(index, best)
        score_rows(cython.address(self.scorer), self.hole, self.rows, count, weights)
        for side in range(4):
            most: cython.float = -1e9
            total: cython.float = 0
            for index in range(side, 4 * count, 4):
                weights[index] += self.priors[index]
                most = max(most, weights[index])
            for index in range(side, 4 * count, 4):
                weights[index] = expf(weights[index] - most)
                total += weights[index]
            for index in range(side, 4 * count, 4):
                weights[index] /= total

    @cython.cfunc
    @cython.exceptval(check=False)
    def _set_priors(self, best: Candidate) -> cython.void:
        vectors: VectorSearch = self.vectors
        temperature: cython.float = TEMPERATURE + RELATIVE_TEMPERATURE * best.cost
        temperature += BLIND_TEMPERATURE * max(0, 1 - vectors.total_trust)
        index: cython.int
        side: cython.int
        for index in range(vectors.count):
            candidate: cython.pointer[Candidate] = cython.address(vectors.candidates[index])
            votes: cython.float = logf(candidate.votes)
            for side in range(4):
                own: cython.float = OWN_SIDE * vectors.trust[side]
                excess: cython.float = (1 - own) * (candidate.cost - best.cost)
                excess += own * (candidate.sides[side] - best.sides[side])
                self.priors[4 * index + side] = max(
                    -MAX_LOG_WEIGHT, min(votes - excess / temperature, MAX_LOG_WEIGHT)
                )

    @cython.cfunc
    @cython.exceptval(check=False)
    def _describe_hole(self, mb: cython.int, best: Candidate) -> cython.void:
        vectors: VectorSearch = self.vectors
        decoder: Decoder = vectors.decoder
        features: cython.p_float = self.hole
        memset(features, 0, cython.sizeof(self.hole))
        self.guides[0] = vectors.history + mb
        self.guides[1] = vectors.upcoming + mb if vectors.upcoming != cython.NULL else cython.NULL
        index: cython.int
        for index in range(4):
            other: cython.int = neighbour(decoder, mb, index)
            self.guides[2 + index] = decoder.table + other if other >= 0 else cython.NULL
            features[index], features[4 + index] = vectors.trust[index], scaled(best.sides[index], 1)
        for index in range(2):
            other = vectors.nearest_sound(mb, BELOW if index else ABOVE)
            self.guides[6 + index] = decoder.table + other if other >= 0 else cython.NULL
            features[8 + index] = (
                decoder.mb_width / cython.cast(cython.float, abs(other - mb)) if other >= 0 else 0
            )
        for index in range(GUIDES):
            guide: cython.pointer[Macroblock] = self.guides[index]
            if guide != cython.NULL and (guide.status == MISSING or guide.mode == INTRA):
                self.guides[index] = guide = cython.NULL
            if guide == cython.NULL:
                continue
            features[10 + index] = 0.5 if guide.status == CONCEALED else 1
            if index < 2:
                features[18 + index] = guide.mode == SKIPPED
                features[20 + index] = scaled(abs(guide.mv[0][0]) + abs(guide.mv[0][1]), 2)
                features[22 + index] = (
                    0 if guide.status == CONCEALED else scaled(guide.end_bit - guide.texture_bit, 8)
                )
        features[24] = decoder.header.intra
        features[25] = vectors.upcoming != cython.NULL
        features[26] = vectors.sound_share
        for index in range(3):
            features[27 + index] = scaled(vectors.misses[index], 1)
        features[30] = scaled(fabsf(vectors.trend_x) + fabsf(vectors.trend_y), 1)
        features[31] = scaled(best.cost, 1)
        features[32] = scaled(abs(best.x) + abs(best.y), 2)
        features[33] = vectors.count / 8.0
        features[34] = scaled(decoder.quant_step(decoder.header.quant), 8)
        features[35] = neighbour(decoder, mb, 1) < 0 or neighbour(decoder, mb, 3) < 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _describe_vector(self, index: cython.int, best: Candidate) -> cython.void:
        vectors: VectorSearch = self.vectors
        own: cython.pointer[Candidate] = cython.address(vectors.candidates[index])
        features: cython.p_float = self.rows + index * VECTOR_FEATURES
        memset(features, 0, VECTOR_FEATURES * cython.sizeof(cython.float))
        each: cython.int
        for each in range(4):
            features[each] = 2 * (scaled(own.sides[each], 1) - self.hole[4 + each])
            features[4] += self.priors[4 * index + each] / 12
        for each in range(GUIDES):
            guide: cython.pointer[Macroblock] = self.guides[each]
            if guide != cython.NULL:
                features[5 + each] = _nearness(own.x - guide.mv[0][0], own.y - guide.mv[0][1])
        features[13] = own.x == 0 and own.y == 0
        features[14] = scaled(abs(own.x) + abs(own.y), 2)
        features[15] = scaled(own.votes, 0.5)
        features[16] = _nearness(own.x - vectors.centre_x, own.y - vectors.centre_y)
        features[17] = _nearness(own.x - best.x, own.y - best.y)
        features[18] = scaled(own.cost - best.cost, 0.5)
        features[19] = (own.x | own.y) & 1
        if self.guides[0] != cython.NULL:
            before = self.guides[0].mv[0]
            features[20] = _nearness(own.x - before[0] - vectors.trend_x, own.y - before[1] - vectors.trend_y)
            if self.guides[1] != cython.NULL:
                after = self.guides[1].mv[0]
                features[21] = _nearness(
                    own.x - (before[0] + after[0]) / 2.0, own.y - (before[1] + after[1]) / 2.0
                )


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _nearness(x: cython.float, y: cython.float) -> cython.float:
    """Of two vectors that differ by this many quarter pixels."""
    return 6 / (3 + fabsf(x) + fabsf(y))
