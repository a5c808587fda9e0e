# mypy: ignore-errors
# cython: infer_types=True
"""Codes a picture's macroblocks into slices. `code` may be repeated; `accept` keeps its last result."""

from collections import deque
from collections.abc import Callable, Sequence

import cython
import numpy as np
from cython.cimports.codec.encoding.drift import open_drift
from cython.cimports.codec.encoding.terms import Terms, open_terms
from cython.cimports.codec.encoding.writer import (
    Writer,
    open_writer,
    put,
    put_trailing_bits,
    put_unsigned,
    unsigned_length,
)
from cython.cimports.codec.frame import Frame
from cython.cimports.codec.h264.deblock import deblock
from cython.cimports.codec.h264.macroblock import (
    FILTER_ALL,
    I_4X4,
    I_PCM,
    P_SKIP,
    Filtering,
    corner_block,
    enter,
)
from cython.cimports.codec.h264.macroblock_writer import write_macroblock
from cython.cimports.codec.h264.modes import Pictures, encode_macroblock
from cython.cimports.codec.h264.quantise import Cargo, Draft
from cython.cimports.codec.h264.surface import Surface

# Above the longest macroblock with its skip run, and above the longest slice header.
MACROBLOCK_OCTETS = cython.declare(cython.int, 416)


@cython.final
@cython.cclass
class PictureCoder:
    """`order` lists the macroblocks as they are coded, and a slice starts at each place in `breaks`.

    It keeps so many `references`.
    """

    order: list
    breaks: list
    slice_bits: cython.int
    source: Frame
    references: object
    terms: cython.pointer[cython.const[Terms]]
    surface: Surface
    storage: bytearray
    bit_storage: bytearray
    """What each macroblock took when it was last coded."""
    pictures: Pictures
    draft: Draft
    serial: cython.uint
    cargoes: list
    constrained: cython.bint
    drifts: list
    forced: set
    embedded = cython.declare(list, visibility="readonly")
    """How many bits of each cargo the last `code` placed."""

    def __init__(
        self,
        settings: object,
        order: Sequence[int],
        breaks: Sequence[int],
        references: int,
    ) -> None:
        width, height = settings.width, settings.height
        self.constrained, self.forced = settings.tracking, set()
        # Pruned levels would carry less, and a fixed quantiser is for comparisons with plain encoders.
        self.draft.is_thorough = settings.quant is None and not settings.embedding
        self.source = Frame(width, height)
        self.references = deque(Frame(width, height) for _ in range(references))
        self.surface = Surface(Frame(width, height))
        if sorted(order) != list(range(self.surface.canvas.mb_width * self.surface.canvas.mb_height)):
            raise ValueError("the coding order must hold each macroblock once")
        self.order, self.breaks = list(order), [*breaks[1:], len(order)]
        self.bit_storage = bytearray(len(order) * cython.sizeof(cython.int))
        self.storage = bytearray(MACROBLOCK_OCTETS * (len(order) + 1))

    def load(self, pixels: object) -> None:
        self.source.load(pixels)

    def steer(self, drift: object, forced: Sequence[int], older_age: int, older_drift: object) -> None:
        """Sets the cost of predicting from each 4x4 cell, if any, and the macroblocks that must be intra.

        Unless `older_age` is 0, the picture so far back is a second reference, with costs of its own.
        """
        self.drifts = [
            b"" if each is None else each.astype(np.float32).tobytes() for each in (drift, older_drift)
        ]
        index: cython.int
        for index in range(2):
            self.pictures.drifts[index] = open_drift(
                self.drifts[index], self.source.width, self.source.height
            )
            frame: Frame = self.references[index * max(older_age - 1, 0)]
            self.pictures.references[index] = frame.planes
        self.pictures.older_age, self.draft.has_older, self.forced = older_age, older_age > 0, set(forced)

    def code(
        self,
        intra: bool,
        terms: bytes,
        header: Callable[[int, int], str],
        cargoes: Sequence[bytes],
        slice_octets: int,
    ) -> list[bytes]:
        """The slices, not yet escaped. `header(first_mb, quant)` gives the binary digits that open one.

        Call `steer` first. Each row's worth of macroblocks in coding order carries what it can of its cargo.
        A slice also ends before it would pass `slice_octets`, unless that is 0.
        """
        self.terms = open_terms(terms, len(self.order))
        self.slice_bits = 8 * slice_octets
        self.pictures.source = self.source.planes
        self.draft.in_intra_slice = intra
        self.cargoes, self.embedded = list(cargoes), [0] * len(cargoes)
        slices = []
        place: cython.int = 0
        for end in self.breaks:
            while place < end:
                writer: Writer = open_writer(self.storage, len(self.storage))
                self.draft.running_quant = self._opening_quant(place, end)
                for digit in header(self.order[place], self.draft.running_quant):
                    put(cython.address(writer), digit == "1", 1)
                place = self._code_slice(cython.address(writer), place, end)
                slices.append(writer.data[: writer.position >> 3])
        return slices

    @cython.cfunc
    def _opening_quant(self, first: cython.int, end: cython.int) -> cython.int:
        """The mean of those that suit a row's worth of macroblocks, by their likely bits."""
        bits = cython.cast(cython.p_int, cython.cast(cython.p_char, self.bit_storage))
        total: cython.int = 0
        weighted: cython.int = 0
        for place in range(first, min(first + self.surface.canvas.mb_width, end)):
            total += bits[place] + 1
            weighted += (bits[place] + 1) * self.terms[cython.cast(cython.int, self.order[place])].quant
        return (weighted + total // 2) // total

    @cython.cfunc
    def _code_slice(self, writer: cython.pointer[Writer], first: cython.int, end: cython.int) -> cython.int:
        """Returns the place at which the next slice starts."""
        draft = cython.address(self.draft)
        bits = cython.cast(cython.p_int, cython.cast(cython.p_char, self.bit_storage))
        self.serial += 1
        run: cython.int = 0
        place: cython.int = first
        while place < end:
            carrier: cython.int = place // self.surface.canvas.mb_width
            cargo: bytes = self.cargoes[carrier][self.embedded[carrier] :]
            draft.cargo = Cargo(cargo, len(cargo))
            enter(
                cython.address(draft.site),
                cython.address(self.surface.canvas),
                self.order[place],
                self.serial,
                self.constrained,
            )
            draft.site.here.filtering = Filtering(FILTER_ALL, 0, 0, 0)
            draft.terms = self.terms + cython.cast(cython.int, self.order[place])
            intra: cython.bint = draft.in_intra_slice or self.order[place] in self.forced
            encode_macroblock(draft, cython.address(self.pictures), intra)
            before: Writer = writer[0]
            skipped: cython.bint = draft.site.here.kind == P_SKIP
            if not skipped:
                if not draft.in_intra_slice:
                    put_unsigned(writer, run)
                write_macroblock(writer, draft)
            closing_bits: cython.int = 1 + (unsigned_length(run + 1) if skipped else 0)
            if place > first and 0 < self.slice_bits < writer.position + closing_bits:
                writer[0] = before
                break
            if draft.site.here.kind != I_PCM:
                draft.running_quant = draft.site.here.quant
            bits[place] = writer.position - before.position
            self.embedded[carrier] += len(cargo) - draft.cargo.count
            run = run + 1 if skipped else 0
            place += 1
        if run:
            put_unsigned(writer, run)
        put_trailing_bits(writer)
        return place

    def macroblocks(self) -> list[tuple[int, int, list[tuple[int, int]]]]:
        """Each one's kind, slice and four vectors, in raster order."""
        found = []
        for mb in range(len(self.order)):
            info = self.surface.canvas.infos + mb
            vectors = []
            for index in range(4):
                vectors.append((info.mv[corner_block(index)].x, info.mv[corner_block(index)].y))
            found.append((info.kind, info.slice, vectors))
        return found

    def prediction(self) -> tuple:
        """Whether each macroblock is intra, and its four vectors in quarter pixels."""
        count: cython.int = len(self.order)
        flags, octets = bytearray(count), bytearray(8 * count * cython.sizeof(cython.short))
        row = cython.cast(cython.p_short, cython.cast(cython.p_char, octets))
        for mb in range(count):
            info = self.surface.canvas.infos + mb
            flags[mb] = intra = info.kind >= I_4X4
            for index in range(0 if intra else 4):
                mv = info.mv[corner_block(index)]
                row[2 * index], row[1 + 2 * index] = mv.x, mv.y
            row += 8
        return np.ndarray(count, np.bool_, flags), np.ndarray((count, 4, 2), np.int16, octets)

    def older_users(self) -> object:
        """Whether each macroblock is predicted from the older picture."""
        count: cython.int = len(self.order)
        flags = bytearray(count)
        for mb in range(count):
            flags[mb] = max(self.surface.canvas.infos[mb].references[0], 0)
        return np.ndarray(count, np.bool_, flags)

    def accept(self) -> None:
        deblock(cython.address(self.surface.canvas))
        finished: Frame = self.surface.frame
        finished.extend_edges()
        self.surface.show(self.references.pop())
        self.references.appendleft(finished)

    def reconstruction(self, width: int, height: int) -> object:
        return self.references[0].to_array(0, 0, width, height)
