# mypy: ignore-errors
# ruff: noqa: F821
"""The first look at doubtful macroblocks: their symptoms, and the chance that each does harm.

Every symptom is set beside the same measure of the reference, since a true edge or colour was there before.
The fitted networks depend on their order.
"""

import cython
from cython.cimports.codec.decoder import (
    CONCEALED,
    DECODED,
    INTRA,
    MISSING,
    SKIPPED,
    Attempt,
    Macroblock,
    Outcome,
)
from cython.cimports.libc.math import fabsf
from cython.cimports.libc.stdlib import abs
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.receiver.concealment.sampling import pack_block, sum_of_differences
from cython.cimports.receiver.evidence import block_change, motion_oddness, step_across, variation
from cython.cimports.receiver.grid import LEFT, block_corner, block_origin, neighbour
from cython.cimports.receiver.network import as_scorer, chance, scaled, score_rows
from cython.cimports.receiver.open_picture import INTACT, REPAIRED

from receiver import fitted

ABOVE_SUSPICION = cython.declare(cython.float, -8.0)
COLOUR_UNIT = cython.declare(cython.float, 3.0)
MAX_DRIFT = cython.declare(cython.float, 8.0)


@cython.cclass
class Screening:
    def __init__(self, model: SymbolModel) -> None:
        self.model = model
        self.storage = bytearray()

    def remember(self) -> object:
        return bytearray(self.storage), self.is_tainted

    def restore(self, memory: object) -> None:
        self.storage, self.is_tainted = memory
        self.cases = cython.cast(cython.pointer[Case], cython.cast(cython.p_char, self.storage))

    def learn(self, picture: OpenPicture) -> None:
        """Follows, from picture to picture, where the reference is a guess."""
        decoder: Decoder = picture.decoder
        if decoder.header.bidirectional or (not self.is_tainted and picture.is_whole()):
            return
        self._fit(decoder)
        self.is_tainted = False
        mb: cython.int
        for mb in range(decoder.mb_count):
            case: cython.pointer[Case] = self.cases + mb
            if decoder.table[mb].status == DECODED and decoder.table[mb].mode == INTRA:
                case.unseen = case.drift = 0
            elif not picture.has_reference:
                case.unseen = 1
            if picture.verdicts[mb] > REPAIRED:
                case.drift = min(
                    case.drift + (1 if decoder.table[mb].status == CONCEALED else 0.25), MAX_DRIFT
                )
            self.is_tainted |= case.drift > 0

    @cython.cfunc
    def _fit(self, decoder: Decoder) -> cython.void:
        size: cython.Py_ssize_t = decoder.mb_count * cython.sizeof(Case)
        if len(self.storage) != size:
            self.restore((bytearray(size), False))

    def survey(self, picture: OpenPicture) -> list[float]:
        """Takes in the picture as decoded. Returns how far each macroblock has changed, in coding noise."""
        decoder: Decoder = picture.decoder
        if self.layers is None:
            self.layers = fitted.network("screening")
            self.scorer = as_scorer(self.layers, SYMPTOMS, 0, 1)
        self.picture, self.decoder = picture, decoder
        self._fit(decoder)
        self.noise = 1 + decoder.quant_step(decoder.header.quant) / 8
        self.lowest[0] = self.lowest[1] = self.highest[0] = self.highest[1] = 128
        changes: cython.float = 0
        decoded: cython.int = 0
        mb: cython.int
        for mb in range(decoder.mb_count):
            self.cases[mb].harm = ABOVE_SUSPICION
            if not picture.has_reference:
                self.cases[mb].unseen = 1
            self._look(mb)
            if decoder.table[mb].status != MISSING:
                changes += scaled(self.cases[mb].change, self.noise)
                decoded += 1
        self.usual_change = changes / max(decoded, 1)
        return [
            self.cases[mb].change / self.noise + 99 * self.cases[mb].unseen for mb in range(decoder.mb_count)
        ]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _look(self, mb: cython.int) -> cython.void:
        decoder: Decoder = self.decoder
        case: cython.pointer[Case] = self.cases + mb
        now = cython.declare(cython.uchar[64])
        before = cython.declare(cython.uchar[64])
        most: cython.int = 0
        block: cython.int
        for block in range(6):
            stride: cython.int = decoder.current.strides[block > 3]
            pack_block(block_corner(decoder, decoder.current, block, mb), stride, now)
            pack_block(block_corner(decoder, decoder.reference, block, mb), stride, before)
            _look_at(now, block, cython.address(case.now))
            _look_at(before, block, cython.address(case.before))
            most = max(most, sum_of_differences(now, 0, before, 0, 64, 1) << (block > 3))
        case.change = most / 64.0 if self.picture.has_reference else 0
        plane: cython.int
        for plane in range(2):
            if not case.unseen:
                self.lowest[plane] = min(self.lowest[plane], case.before.lowest[plane])
                self.highest[plane] = max(self.highest[plane], case.before.highest[plane])
            if self.picture.verdicts[mb] == INTACT:
                self.lowest[plane] = min(self.lowest[plane], case.now.lowest[plane])
                self.highest[plane] = max(self.highest[plane], case.now.highest[plane])

    def screen(self, run: list[int], circumstances: bytes) -> list[float]:
        """The chance of harm of macroblocks read one after another. `circumstances` has float32s for each."""
        count: cython.int = len(run)
        if len(circumstances) != 4 * count * CIRCUMSTANCES:
            raise ValueError("the circumstances do not suit the run")
        given: cython.p_float = cython.cast(cython.p_float, cython.cast(cython.p_char, circumstances))
        running = cython.declare(cython.float[TELLING])
        memset(running, 0, cython.sizeof(running))
        place: cython.int
        index: cython.int
        mb: cython.int
        symptoms: cython.p_float
        # An error spoils what follows it, so the worst before is evidence against a macroblock.
        for place in range(count):
            mb = run[place]
            if not 0 <= mb < self.decoder.mb_count:
                raise IndexError(f"no macroblock {mb}")
            self._look(mb)
            symptoms = self.cases[mb].symptoms
            self._describe(mb, symptoms)
            memcpy(symptoms + OWN_SYMPTOMS, running, cython.sizeof(running))
            memcpy(symptoms + SYMPTOMS - CIRCUMSTANCES, given + place * CIRCUMSTANCES, 4 * CIRCUMSTANCES)
            for index in range(TELLING):
                running[index] = max(running[index], symptoms[index])
        # Those after it say whether the trouble goes on; the nearest count most.
        memset(running, 0, cython.sizeof(running))
        for place in range(count - 1, -1, -1):
            mb = run[place]
            symptoms = self.cases[mb].symptoms
            memcpy(symptoms + OWN_SYMPTOMS + TELLING, running, cython.sizeof(running))
            for index in range(TELLING):
                running[index] = (running[index] + symptoms[index]) / 2
            score_rows(
                cython.address(self.scorer), symptoms, symptoms, 1, cython.address(self.cases[mb].harm)
            )
        worst: cython.float = ABOVE_SUSPICION
        for mb in run:
            self.cases[mb].harm_before = worst
            worst = max(worst, self.cases[mb].harm)
        return [chance(self.cases[mb].harm) for mb in run]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _describe(self, mb: cython.int, symptoms: cython.p_float) -> cython.void:
        decoder: Decoder = self.decoder
        case: cython.pointer[Case] = self.cases + mb
        noise: cython.float = self.noise
        memset(symptoms, 0, OWN_SYMPTOMS * cython.sizeof(cython.float))
        block: cython.int
        for block in range(6):
            is_chroma: cython.bint = block > 3
            stride: cython.int = decoder.current.strides[is_chroma]
            now: cython.float = scaled(
                variation(block_corner(decoder, decoder.current, block, mb), stride), 112 * noise
            )
            symptoms[10 + is_chroma] += now / 3
            symptoms[12 + is_chroma] = max(symptoms[12 + is_chroma], now)
            mean: cython.float = case.now.means[block]
            symptoms[14 + is_chroma] = max(symptoms[14 + is_chroma], fabsf(mean - 128) / 48)
            if not self.picture.has_reference:
                continue
            corner: cython.p_uchar = block_corner(decoder, decoder.reference, block, mb)
            before: cython.float = scaled(variation(corner, stride), 112 * noise)
            symptoms[is_chroma] = max(symptoms[is_chroma], now - before)
            change: cython.float = scaled(
                block_change(decoder, decoder.current, self.picture.previous, mb, block), 64 * noise
            )
            symptoms[2 + is_chroma] = max(symptoms[2 + is_chroma], change)
            symptoms[16] += 0 if is_chroma else change / 4
            shift: cython.float = scaled(fabsf(mean - case.before.means[block]), COLOUR_UNIT)
            symptoms[17 + is_chroma] = max(symptoms[17 + is_chroma], shift)
        for block in range(2):
            mean = case.now.means[4 + block]
            symptoms[4] = max(symptoms[4], self.stray_colour(mb, block, mean, REFERENCE))
            symptoms[5] = max(symptoms[5], self.stray_colour(mb, block, mean, OTHER_ROWS))
            symptoms[19] = max(symptoms[19], self.stray_colour(mb, block, mean, SURE))
            beyond: cython.float = max(self.lowest[block] - mean, mean - self.highest[block])
            symptoms[20] = max(symptoms[20], scaled(beyond, COLOUR_UNIT))
        symptoms[6] = self._rarity(mb)
        symptoms[7] = max(-1.0, min(self._surprise(mb) / 16, 2.0))
        previous: cython.pointer[Macroblock] = (
            self.picture.previous if self.picture.has_reference else cython.NULL
        )
        symptoms[8] = motion_oddness(decoder, decoder.table, previous, mb) / 4
        symptoms[21], symptoms[22], symptoms[23] = case.unseen, scaled(case.drift, 1), self.usual_change
        rest: cython.p_float = self._describe_edges(mb, symptoms + 24)
        # The lesser of the steps above and below, as one of those neighbours may be the culprit.
        symptoms[9] = (
            min(symptoms[24], symptoms[36]) if symptoms[24] and symptoms[36] else symptoms[24] + symptoms[36]
        )
        self._describe_syntax(mb, rest)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _describe_edges(self, mb: cython.int, symptoms: cython.p_float) -> cython.p_float:
        """Six symptoms for each side, and four for the edges between its own blocks."""
        decoder: Decoder = self.decoder
        noise: cython.float = 16 * self.noise
        side: cython.int
        for side in range(4):
            other: cython.int = neighbour(decoder, mb, side)
            if other >= 0 and decoder.table[other].status != MISSING:
                symptoms[0] = scaled(_side_step(decoder, decoder.current, 0, mb, side), 2 * noise)
                chroma: cython.int = _side_step(decoder, decoder.current, 1, mb, side)
                symptoms[1] = scaled(
                    max(chroma, _side_step(decoder, decoder.current, 2, mb, side)), noise / 2
                )
                symptoms[2] = 1
                symptoms[3] = self.picture.verdicts[other] == INTACT
                if self.picture.has_reference:
                    symptoms[4] = scaled(_side_step(decoder, decoder.reference, 0, mb, side), 2 * noise)
                    symptoms[5] = scaled(self.cases[other].change, self.noise)
            symptoms += 6
        stride: cython.int = decoder.current.strides[0]
        version: cython.int
        half: cython.int
        for version in range(1 + self.picture.has_reference):
            origin: cython.p_uchar = block_origin(
                decoder, decoder.reference if version else decoder.current, 0, mb
            )
            total: cython.int = 0
            most: cython.int = 0
            for half in range(0, 16, 8):
                down: cython.int = step_across(origin + 8 * stride + half, 1, stride)
                right: cython.int = step_across(origin + half * stride + 8, stride, 1)
                total, most = total + down + right, max(most, down, right)
            symptoms[2 * version], symptoms[2 * version + 1] = scaled(total, 4 * noise), scaled(most, noise)
        return symptoms + 4

    @cython.cfunc
    @cython.exceptval(check=False)
    def _describe_syntax(self, mb: cython.int, symptoms: cython.p_float) -> cython.p_float:
        decoder: Decoder = self.decoder
        entry: cython.pointer[Macroblock] = decoder.table + mb
        before: cython.pointer[Macroblock] = self.picture.previous + mb
        coded: cython.int = entry.coded_blocks
        symptoms[0] = entry.mode == INTRA and not decoder.header.intra
        symptoms[1] = entry.mode == SKIPPED
        symptoms[2] = scaled(entry.end_bit - entry.texture_bit, 8)
        symptoms[3] = ((coded & 1) + (coded >> 1 & 1) + (coded >> 2 & 1) + (coded >> 3 & 1)) / 4.0
        symptoms[4] = ((coded >> 4 & 1) + (coded >> 5 & 1)) / 2.0
        symptoms[5] = scaled(abs(entry.quant - decoder.header.quant), 1)
        symptoms[6] = scaled(abs(entry.mv[0][0]) + abs(entry.mv[0][1]), 4)
        symptoms[7] = scaled(self.noise, 1)
        if self.picture.has_reference and before.status == DECODED:
            symptoms[8] = before.mode == SKIPPED
            symptoms[9] = scaled(before.end_bit - before.texture_bit, 8)
            symptoms[10] = scaled(abs(before.mv[0][0]) + abs(before.mv[0][1]), 4)
        return symptoms + 11

    @cython.cfunc
    @cython.exceptval(check=False)
    def stray_colour(
        self, mb: cython.int, plane: cython.int, mean: cython.float, among: cython.int
    ) -> cython.float:
        """How far a mean lies outside the samples of the macroblocks around; 0 if there are none to go by."""
        decoder: Decoder = self.decoder
        row: cython.int = mb // decoder.mb_width
        column: cython.int = mb % decoder.mb_width
        lowest: cython.int = 255
        highest: cython.int = 0
        y: cython.int
        x: cython.int
        for y in range(max(row - 1, 0), min(row + 2, decoder.mb_height)):
            for x in range(max(column - 1, 0), min(column + 2, decoder.mb_width)):
                other: cython.int = y * decoder.mb_width + x
                look: cython.pointer[Look] = cython.address(self.cases[other].now)
                counts: cython.bint = other != mb and decoder.table[other].status != MISSING
                if among == REFERENCE:
                    look, counts = cython.address(self.cases[other].before), not self.cases[other].unseen
                elif among == OTHER_ROWS:
                    counts = counts and y != row
                else:
                    counts = (
                        counts and self.cases[other].harm < 0 and self.picture.verdicts[other] <= REPAIRED
                    )
                if counts:
                    lowest, highest = min(lowest, look.lowest[plane]), max(highest, look.highest[plane])
        return scaled(max(lowest - mean, mean - highest), COLOUR_UNIT) if lowest <= highest else 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _rarity(self, mb: cython.int) -> cython.float:
        """How far off the second nearest colour in other rows is: a first picture has little else."""
        decoder: Decoder = self.decoder
        own: cython.p_float = self.cases[mb].now.means
        row_start: cython.int = mb - mb % decoder.mb_width
        nearest: cython.float = fabsf(own[4] - 128) + fabsf(own[5] - 128)
        second: cython.float = nearest
        other: cython.int = 0
        while other < decoder.mb_count:
            if (
                decoder.table[other].status != MISSING
                and not row_start <= other < row_start + decoder.mb_width
            ):
                theirs: cython.p_float = self.cases[other].now.means
                distance: cython.float = fabsf(own[4] - theirs[4]) + fabsf(own[5] - theirs[5])
                nearest, second = min(nearest, distance), min(second, max(nearest, distance))
            other += 1 + decoder.mb_count // SAMPLED
        return scaled(second, COLOUR_UNIT)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _surprise(self, mb: cython.int) -> cython.float:
        """Parses the macroblock once more, on its own; zero where the codec cannot."""
        decoder: Decoder = self.decoder
        entry: Macroblock = decoder.table[mb]
        if not decoder.resumable or entry.backward:
            return 0
        quant: cython.int = decoder.table[mb - 1].quant if mb > entry.segment else 0
        attempt: Attempt = Attempt(
            entry.first_bit,
            entry.end_bit,
            entry.end_bit,
            mb,
            entry.segment,
            quant or entry.quant,
            False,
            False,
        )
        outcome = cython.declare(Outcome)
        decoder.symbol_count = 0
        decoder.table[mb].locked = False
        decoder.decode_segment(self.picture.bits, cython.address(attempt), cython.address(outcome))
        decoder.table[mb] = entry
        return self.model.surprise(decoder, entry.end_bit - entry.first_bit)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _look_at(samples: cython.p_uchar, block: cython.int, look: cython.pointer[Look]) -> cython.void:
    total: cython.ushort = 0
    lowest: cython.uchar = 255
    highest: cython.uchar = 0
    index: cython.int
    for index in range(64):
        total += samples[index]
    look.means[block] = total / 64.0
    if block > 3:
        for index in range(64):
            lowest, highest = min(lowest, samples[index]), max(highest, samples[index])
        look.lowest[block - 4], look.highest[block - 4] = lowest, highest


@cython.cfunc
@cython.exceptval(check=False)
def _side_step(
    decoder: Decoder, frame: Frame, plane: cython.int, mb: cython.int, side: cython.int
) -> cython.int:
    stride: cython.int = frame.strides[plane]
    across: cython.int = 1 if side & 1 else stride
    along: cython.int = stride + 1 - across
    first: cython.p_uchar = block_origin(decoder, frame, plane, mb)
    first += 0 if side <= LEFT else (8 if plane else 16) * across
    return step_across(first, along, across) + (0 if plane else step_across(first + 8 * along, along, across))
