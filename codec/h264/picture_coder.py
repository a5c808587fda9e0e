# mypy: ignore-errors
# cython: infer_types=True
"""Codes a picture's macroblocks into slices. `code` may be repeated; `accept` keeps its last result."""

from collections.abc import Callable, Sequence

import cython
import numpy as np
from cython.cimports.codec.encoding.drift import open_drift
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
from cython.cimports.codec.h264.macroblock import FILTER_ALL, I_4X4, P_SKIP, Filtering, corner_block, enter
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

    A slice also ends before it would pass `slice_octets`, unless that is 0. With `constrained`, intra
    macroblocks predict only from others that are intra.
    """

    order: list
    breaks: list
    slice_bits: cython.int
    source: Frame
    reference: Frame
    surface: Surface
    storage: bytearray
    pictures: Pictures
    draft: Draft
    serial: cython.uint
    cargoes: list
    constrained: cython.bint
    drift: bytes
    forced: set
    embedded = cython.declare(list, visibility="readonly")
    """How many bits of each cargo the last `code` placed."""

    def __init__(
        self,
        width: int,
        height: int,
        order: Sequence[int],
        breaks: Sequence[int],
        slice_octets: int,
        constrained: bool,
    ) -> None:
        self.constrained, self.drift, self.forced = constrained, b"", set()
        self.source, self.reference = Frame(width, height), Frame(width, height)
        self.surface = Surface(Frame(width, height))
        if sorted(order) != list(range(self.surface.canvas.mb_width * self.surface.canvas.mb_height)):
            raise ValueError("the coding order must hold each macroblock once")
        self.order, self.breaks, self.slice_bits = list(order), [*breaks[1:], len(order)], 8 * slice_octets
        self.storage = bytearray(MACROBLOCK_OCTETS * (len(order) + 1))

    def load(self, pixels: object) -> None:
        self.source.load(pixels)

    def steer(self, drift: object, forced: Sequence[int]) -> None:
        """Sets the cost of predicting from each 4x4 cell, if any, and the macroblocks that must be intra."""
        cells: bytes = b"" if drift is None else drift.astype(np.float32).tobytes()
        self.pictures.drift = open_drift(cells, self.source.width, self.source.height)
        self.drift, self.forced = cells, set(forced)

    def code(
        self, intra: bool, quant: int, header: Callable[[int], str], cargoes: Sequence[bytes]
    ) -> list[bytes]:
        """The slices, not yet escaped. `header` gives the binary digits before a slice's first macroblock.

        Each row's worth of macroblocks in coding order carries as much as it can of its cargo.
        """
        self.pictures.source = self.source.planes
        self.pictures.reference = self.reference.planes
        self.draft.in_intra_slice = intra
        self.cargoes, self.embedded = list(cargoes), [0] * len(cargoes)
        slices = []
        place: cython.int = 0
        for end in self.breaks:
            while place < end:
                writer: Writer = open_writer(self.storage, len(self.storage))
                for digit in header(self.order[place]):
                    put(cython.address(writer), digit == "1", 1)
                place = self._code_slice(cython.address(writer), place, end, quant)
                slices.append(writer.data[: writer.position >> 3])
        return slices

    @cython.cfunc
    def _code_slice(
        self, writer: cython.pointer[Writer], first: cython.int, end: cython.int, quant: cython.int
    ) -> cython.int:
        """Returns the place at which the next slice starts."""
        draft = cython.address(self.draft)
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
            draft.site.here.quant, draft.site.here.filtering = quant, Filtering(FILTER_ALL, 0, 0, 0)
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

    def accept(self) -> None:
        deblock(cython.address(self.surface.canvas))
        finished: Frame = self.surface.frame
        finished.extend_edges()
        self.surface.show(self.reference)
        self.reference = finished

    def reconstruction(self, width: int, height: int) -> object:
        return self.reference.to_array(0, 0, width, height)
