# mypy: ignore-errors
# ruff: noqa: F821
"""The second look: sets a macroblock beside what concealment would put in its place, and mixes the two.

Each block's mean and its detail get a weight of their own, since one wrong bit often spoils only one of them.
"""

import cython
from cython.cimports.codec.decoder import MISSING, Decoder, Macroblock
from cython.cimports.libc.math import fabsf, sqrtf
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.receiver.concealment.matching import MatchingConcealment
from cython.cimports.receiver.concealment.sampling import pack_block
from cython.cimports.receiver.detection.screening import REFERENCE, SURE, SYMPTOMS, Case, Screening
from cython.cimports.receiver.evidence import step_across, variation
from cython.cimports.receiver.grid import LEFT, block_corner, neighbour
from cython.cimports.receiver.network import Scorer, as_scorer, chance, scaled, score_rows
from cython.cimports.receiver.open_picture import SUSPECT

from receiver import fitted

SLIGHT = cython.declare(cython.float, 0.08)
"""A weight this near to none or all is rounded, so that what is right stays exact."""
COLOUR_SHARPNESS = cython.declare(cython.float, 2.5)
"""Half of a false colour is still one, so a block's colour leans further to whichever is likelier."""

Version = cython.struct(
    samples=cython.uchar[384], outer=cython.float[6], inner=cython.float[6], texture=cython.float[6]
)


@cython.final
@cython.cclass
class Comparison:
    screening: Screening
    concealment: MatchingConcealment
    decoder: Decoder
    layers: tuple
    scorer: Scorer
    decoded: Version
    concealed: Version
    guess: Macroblock
    shifts: cython.float[6]  # of each block's mean, from decoded to concealed
    details: cython.float[6]  # the mean square of the rest of the difference
    weights: cython.float[12]
    watcher = cython.declare(object, visibility="public")
    """For fitting: is given each macroblock's number, features and two versions."""

    def __init__(self, screening: Screening, concealment: MatchingConcealment) -> None:
        self.screening, self.concealment = screening, concealment

    def prepare(self) -> None:
        """Call it once the macroblocks that screening rejects are MISSING."""
        if self.layers is None:
            self.layers = fitted.network("review")
            self.scorer = as_scorer(self.layers, CONTEXT, BLOCK_FEATURES, 2)
        self.decoder = self.screening.decoder
        self.concealment.attach(self.decoder, None)

    def review(self, mb: cython.int, keeps_motion: cython.bint) -> float:
        """The share of the difference that speaks for concealment. The picture is left as it was."""
        decoder: Decoder = self.decoder
        if not 0 <= mb < decoder.mb_count:
            raise IndexError(f"no macroblock {mb}")
        entry: Macroblock = decoder.table[mb]
        context = cython.declare(cython.float[CONTEXT])
        blocks = cython.declare(cython.float[ALL_BLOCK_FEATURES])
        memset(blocks, 0, cython.sizeof(blocks))
        self._take(mb, cython.address(self.decoded))
        decoder.table[mb].status = MISSING
        if keeps_motion:
            decoder.predict(mb)
            self.concealment.mismatch = self.concealment.spatial_share = 0
        else:
            self.concealment.conceal(mb, self.screening.picture.has_reference)
        self._take(mb, cython.address(self.concealed))
        self.guess, decoder.table[mb] = decoder.table[mb], entry
        self._put(mb, self.decoded.samples)
        block: cython.int
        for block in range(6):
            self._differ(block)
        for block in range(6):
            self._describe_block(mb, block, blocks + block * BLOCK_FEATURES)
        self._describe(mb, context)
        context[CONTEXT - 1] = keeps_motion
        score_rows(cython.address(self.scorer), context, blocks, 6, self.weights)
        if self.watcher is not None:
            features = (
                cython.cast(cython.p_char, context)[: 4 * CONTEXT],
                cython.cast(cython.p_char, blocks)[: 4 * ALL_BLOCK_FEATURES],
            )
            self.watcher(mb, *features, self.decoded.samples[:384], self.concealed.samples[:384])
        return self._settle_weights()

    def mix(self, mb: cython.int, takes_vector: cython.bint) -> None:
        """Writes what the last review, of this macroblock, found best."""
        mixed = cython.declare(cython.uchar[384])
        index: cython.int
        for index in range(384):
            block: cython.int = index >> 6
            own: cython.float = self.decoded.samples[index]
            detail: cython.float = self.concealed.samples[index] - own - self.shifts[block]
            own += self.weights[2 * block] * self.shifts[block] + self.weights[2 * block + 1] * detail
            mixed[index] = max(0, min(cython.cast(cython.int, own + 0.5), 255))
        self._put(mb, mixed)
        self.screening.picture.verdicts[mb] = SUSPECT
        if takes_vector:
            memcpy(self.decoder.table[mb].mv, self.guess.mv, cython.sizeof(self.guess.mv))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _settle_weights(self) -> cython.float:
        replaced: cython.float = 0
        total: cython.float = 0
        index: cython.int
        for index in range(12):
            block: cython.int = index >> 1
            is_colour: cython.bint = block > 3 and not index & 1
            weight: cython.float = chance(self.weights[index] * (COLOUR_SHARPNESS if is_colour else 1))
            weight = self.weights[index] = 0 if weight < SLIGHT else 1 if weight > 1 - SLIGHT else weight
            energy: cython.float = (
                self.details[block] if index & 1 else self.shifts[block] * self.shifts[block]
            )
            # A garish block is no reason to lose the luma.
            energy = min(energy, 25) if block > 3 else energy
            replaced, total = replaced + weight * energy, total + energy
        return replaced / (total + 1)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _take(self, mb: cython.int, version: cython.pointer[Version]) -> cython.void:
        decoder: Decoder = self.decoder
        noise: cython.float = self.screening.noise
        block: cython.int
        side: cython.int
        for block in range(6):
            stride: cython.int = decoder.current.strides[block > 3]
            corner: cython.p_uchar = block_corner(decoder, decoder.current, block, mb)
            pack_block(corner, stride, version.samples + 64 * block)
            version.texture[block] = scaled(variation(corner, stride), 112 * noise)
            outer: cython.int = 0
            inner: cython.int = 0
            sides: cython.int = 0
            for side in range(4):
                across: cython.int = 1 if side & 1 else stride
                first: cython.p_uchar = corner + (0 if side <= LEFT else 8 * across)
                if _is_inner(block, side):
                    inner += step_across(first, stride + 1 - across, across)
                elif self._borders(mb, side):
                    outer += step_across(first, stride + 1 - across, across)
                    sides += 1
            version.outer[block] = scaled(outer, 16 * noise * max(sides, 1))
            version.inner[block] = scaled(inner, 32 * noise)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _borders(self, mb: cython.int, side: cython.int) -> cython.bint:
        other: cython.int = neighbour(self.decoder, mb, side)
        return other >= 0 and self.decoder.table[other].status != MISSING

    @cython.cfunc
    @cython.exceptval(check=False)
    def _put(self, mb: cython.int, samples: cython.p_uchar) -> cython.void:
        block: cython.int
        row: cython.int
        for block in range(6):
            corner: cython.p_uchar = block_corner(self.decoder, self.decoder.current, block, mb)
            for row in range(8):
                memcpy(
                    corner + row * self.decoder.current.strides[block > 3], samples + 64 * block + 8 * row, 8
                )

    @cython.cfunc
    @cython.exceptval(check=False)
    def _differ(self, block: cython.int) -> cython.void:
        total: cython.int = 0
        squares: cython.int = 0
        index: cython.int
        for index in range(64 * block, 64 * block + 64):
            difference: cython.int = self.concealed.samples[index] - self.decoded.samples[index]
            total, squares = total + difference, squares + difference * difference
        self.shifts[block] = total / 64.0
        self.details[block] = max(squares / 64.0 - self.shifts[block] * self.shifts[block], 0)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _describe_block(self, mb: cython.int, block: cython.int, features: cython.p_float) -> cython.void:
        screening: Screening = self.screening
        case: cython.pointer[Case] = screening.cases + mb
        shift: cython.float = self.shifts[block]
        mean: cython.float = case.now.means[block]
        features[0] = block > 3
        features[1] = scaled(fabsf(shift), screening.noise)
        features[2] = scaled(sqrtf(self.details[block]), screening.noise)
        features[3], features[4] = self.decoded.outer[block], self.concealed.outer[block]
        features[5], features[6] = self.decoded.inner[block], self.concealed.inner[block]
        features[7], features[8] = self.decoded.texture[block], self.concealed.texture[block]
        features[9] = self.decoder.table[mb].coded_blocks >> block & 1
        features[10], features[11] = fabsf(mean - 128) / 48, fabsf(mean + shift - 128) / 48
        self._describe_pull(mb, block, features + 12)
        if block > 3:
            features[16] = screening.stray_colour(mb, block - 4, mean, REFERENCE)
            features[17] = screening.stray_colour(mb, block - 4, mean, SURE)
            features[18] = screening.stray_colour(mb, block - 4, mean + shift, SURE)
        elif screening.picture.has_reference:
            features[19] = scaled(fabsf(mean - case.before.means[block]), screening.noise)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _describe_pull(self, mb: cython.int, block: cython.int, features: cython.p_float) -> cython.void:
        """The weight of the shift that would level the steps to other rows, to its own row, and within."""
        stride: cython.int = self.decoder.current.strides[block > 3]
        corner: cython.p_uchar = block_corner(self.decoder, self.decoder.current, block, mb)
        shift: cython.float = self.shifts[block]
        steps = cython.declare(cython.int[3], [0, 0, 0])
        sides = cython.declare(cython.int[3], [0, 0, 0])
        side: cython.int
        index: cython.int
        for side in range(4):
            kind: cython.int = 2 if _is_inner(block, side) else side & 1
            if kind == 2 or self._borders(mb, side):
                across: cython.int = 1 if side & 1 else stride
                inside: cython.p_uchar = corner + (0 if side <= LEFT else 7 * across)
                outward: cython.int = -across if side <= LEFT else across
                for _ in range(8):
                    steps[kind] += inside[outward] - inside[0]
                    inside += stride + 1 - across
                sides[kind] += 1
        for index in range(3):
            pull: cython.float = steps[index] * shift / (8 * max(sides[index], 1) * (shift * shift + 4))
            features[index] = max(-1.0, min(pull, 2.0))
        features[3] = (sides[0] + sides[1]) / 2.0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _describe(self, mb: cython.int, context: cython.p_float) -> cython.void:
        screening: Screening = self.screening
        case: cython.pointer[Case] = screening.cases + mb
        memcpy(context, case.symptoms, cython.sizeof(case.symptoms))
        context += SYMPTOMS
        memset(context, 0, FINDINGS * cython.sizeof(cython.float))
        context[0], context[1] = _bounded(case.harm), _bounded(case.harm_before)
        index: cython.int
        for index in range(4):
            other: cython.int = neighbour(self.decoder, mb, index)
            context[2 + index] = _bounded(screening.cases[other].harm) if other >= 0 else 0
            context[6] += self._borders(mb, index) / 2.0
            context[7] += scaled(fabsf(self.shifts[index]), screening.noise) / 4
            context[8] += scaled(sqrtf(self.details[index]), screening.noise) / 4
            context[9] += (self.decoded.outer[index] - self.concealed.outer[index]) / 2
            context[10] += (self.decoded.inner[index] - self.concealed.inner[index]) / 2
        context[11] = scaled(max(fabsf(self.shifts[4]), fabsf(self.shifts[5])), screening.noise)
        context[12] = scaled(self.concealment.mismatch, screening.noise)
        context[13] = self.concealment.spatial_share
        own: cython.pointer[Macroblock] = self.decoder.table + mb
        stray: cython.float = fabsf(own.mv[0][0] - self.guess.mv[0][0]) + fabsf(
            own.mv[0][1] - self.guess.mv[0][1]
        )
        context[14] = scaled(stray, 4)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_inner(block: cython.int, side: cython.int) -> cython.bint:
    """Whether another luma block of the macroblock lies on that side."""
    return block < 4 and (block & 1 if side & 1 else block >> 1) == (side <= LEFT)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _bounded(log_odds: cython.float) -> cython.float:
    return max(-6.0, min(log_odds, 6.0)) / 3
