# mypy: ignore-errors
# ruff: noqa: F821
"""The macroblock-level interface that every decoder offers; its records are in decoder.pxd.

Invariants:
- Every macroblock is MISSING until a decode proves otherwise.
- Only `configure` and `finish_picture` change what outlives a picture. Everything between may be
  repeated, in any order of segments, on any bits, which is what makes trial decoding possible.
- A segment takes its predictors from its own macroblocks only, and never writes a locked one.
- Bit positions count from the start of the `Bits` as it came, escape octets included.
"""

import cython
import numpy as np
from cython.cimports.codec.bits import bits_of
from cython.cimports.libc.string import memcpy, memset

TABLE_DTYPE = np.dtype(
    [
        *((name, "u1") for name in ("status", "mode", "locked", "backward")),
        *((name, "u1") for name in ("quant", "coded_blocks", "intra_mode", "reference")),
        ("mv", "i2", (4, 2)),
        *((name, "i4") for name in ("segment", "first_bit", "texture_bit", "end_bit")),
    ]
)


@cython.final
@cython.freelist(64)
@cython.cclass
class Marker:
    """A start code or resynchronisation marker. `first_mb` is -1 where no macroblocks follow it."""

    def __init__(self, bit: cython.int, kind: cython.int, first_mb: cython.int = -1) -> None:
        self.bit = bit
        self.kind = kind
        self.first_mb = first_mb


@cython.cclass
class PictureHeader:
    """What all codecs say of a picture; each adds its own fields in a subclass.

    The temporal reference is `ticks` modulo `wrap`, in units of `tick_s` (0 if the stream does not
    say). `restarts_clock` marks one that owes nothing to the pictures before it. `end_bit` is where
    the header ended. `identity` is equal for the segments of one picture and differs between
    neighbouring pictures.
    """

    def __cinit__(self) -> None:
        self.coded = True
        self.wrap = 1


@cython.cclass
class Decoder:
    """`width` is 0 until a size is known. `current` is being decoded, without loop filter.

    `reference` is the picture that a zero vector copies from, with its edges extended; in an intra
    picture it is the last reference picture, and grey before the first.
    """

    @cython.cfunc
    def resize_table(self, width: cython.int, height: cython.int) -> cython.void:
        self.width = width
        self.height = height
        self.mb_width = (width + 15) >> 4
        self.mb_height = (height + 15) >> 4
        self.mb_count = self.mb_width * self.mb_height
        self.table_storage, self.table_view = bytearray(self.mb_count * cython.sizeof(Macroblock)), None
        self.table = cython.cast(cython.pointer[Macroblock], cython.cast(cython.p_char, self.table_storage))

    @cython.cfunc
    @cython.exceptval(check=False)
    def clear_table(self) -> cython.void:
        memset(self.table, 0, self.mb_count * cython.sizeof(Macroblock))

    @property
    def macroblocks(self) -> np.ndarray:
        """A writable view of the table, in raster order; it stays filled until the next picture begins."""
        if self.table_view is None:
            self.table_view = np.frombuffer(self.table_storage or bytearray(), TABLE_DTYPE)
        return self.table_view

    @cython.ccall
    def find_markers(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> list:
        """Every marker that starts in the range, in order. Needs no picture to be open."""
        raise NotImplementedError

    def last_address(self, data: bytes, address: cython.int, skipped: cython.int) -> int | None:
        """Where segments that rise from this address end; None if any other marker follows the `skipped`."""
        bits: Bits = bits_of(data)
        markers: list = self.find_markers(bits, 0, bits.size_bits)
        index: cython.int
        for index in range(skipped, len(markers)):
            marker: Marker = markers[index]
            if marker.kind != SEGMENT or marker.first_mb <= address:
                return None
            address = marker.first_mb
        return address

    @cython.ccall
    @cython.exceptval(-1, check=False)
    def configure(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> cython.bint:
        """Takes the unit at a CONFIG marker, between pictures. An invalid one changes nothing.

        Raises UnsupportedStreamError, and changes nothing, if it asks for a tool that we lack.
        """
        return False

    @cython.ccall
    def read_header(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> PictureHeader:
        """The picture header at a PICTURE marker, or its copy at a SEGMENT marker; else None.

        Changes nothing. Raises UnsupportedStreamError if it asks for a tool that we lack.
        """
        raise NotImplementedError

    @cython.ccall
    def guess_header(self, intra: cython.bint, ticks: cython.int) -> PictureHeader:
        """The likeliest header after the last finished picture, or None if no size is known.

        Under it, segments are not checked against the picture header's fields.
        """
        raise NotImplementedError

    def picture_prefix(self) -> tuple[bytes, bytes]:
        """(value, mask): the bits at a PICTURE marker that cannot differ from the last picture's."""
        raise NotImplementedError

    def segment_prefix(self, first_mb: int) -> tuple[bytes, bytes]:
        """(value, mask): the bits that a segment of the open picture starting there must open with."""
        raise NotImplementedError

    @cython.ccall
    def begin_picture(self, header: PictureHeader) -> cython.void:
        """Opens a picture with an empty table, dropping any that was open. Cheap; touches no pixels."""
        raise NotImplementedError

    @cython.cfunc
    @cython.exceptval(check=False)
    def decode_segment(
        self, bits: Bits, attempt: cython.pointer[cython.const[Attempt]], outcome: cython.pointer[Outcome]
    ) -> cython.void:
        """Decodes up to the segment's end or first fault, making every check that the standard allows.

        It finds the end itself. The macroblock with the fault is left MISSING. At a PICTURE marker it
        steps over the header, since the one given to `begin_picture` rules; where that header has no
        macroblocks after it (AVS, a not-coded VOP), `first_mb` is 0 and `next_mb` says how many it
        settled.
        """
        outcome[0] = Outcome(BAD_HEADER, attempt.start_bit, -1, -1, -1)

    @cython.cfunc
    @cython.exceptval(check=False)
    def predict(self, mb: cython.int) -> cython.void:
        """Writes the macroblock from `reference` by the table's four vectors, whatever they are."""

    @cython.cfunc
    @cython.exceptval(check=False)
    def predict_skipped(self, mb: cython.int) -> cython.void:
        """Writes the macroblock and its vectors as if skipped, with any neighbour not MISSING to hand."""
        memset(self.table[mb].mv, 0, cython.sizeof(self.table[mb].mv))
        self.predict(mb)

    def write_prediction(self, mb: cython.int, vectors: np.ndarray) -> None:
        """`predict` for uncompiled callers, by four vectors of their own. The table stays as it was."""
        if self.header is None or not 0 <= mb < self.mb_count:
            raise IndexError(f"no macroblock {mb} is open")
        octets: bytes = np.asarray(vectors, np.int16).reshape(4, 2).tobytes()
        saved: Macroblock = self.table[mb]
        memcpy(self.table[mb].mv, cython.cast(cython.p_char, octets), len(octets))
        self.table[mb].mode, self.table[mb].reference = INTER, 0
        self.predict(mb)
        self.table[mb] = saved

    @cython.ccall
    def finish_picture(self) -> object:
        """Filters the picture, keeps it as a reference and returns its pixels, in coding order.

        MISSING macroblocks keep whatever the caller left in `current`. Where the decoder `reorders`,
        a picture that is not `bidirectional` is shown after the bidirectional ones that follow it.
        """
        raise NotImplementedError

    @property
    def embedding(self) -> bool:
        """Whether the stream has announced that each picture carries data about the one before."""
        return False

    @property
    def reads_both_ways(self) -> bool:
        """Whether part of every segment can only be read from its end (PBDBS)."""
        return False

    @property
    def has_slice_groups(self) -> bool:
        """Whether the stream is configured for segments that are not runs in raster order."""
        return False

    def display_place(self) -> tuple[object, int] | None:
        """For a stream that numbers its display order (H.264), after `finish_picture`; else None.

        The picture's sort key, and how many pictures may come before another yet be shown after it.
        """
        return None

    @cython.ccall
    @cython.exceptval(check=False)
    def quant_step(self, quant: cython.int) -> cython.double:
        """The quantiser's step in an orthonormal transform: the scale of honest coding noise."""
        return 2.0 * quant

    def decode(
        self, bits: Bits, start_bit: int, end_bit: int, *, pixels: bool = True, salvage: bool = False
    ) -> dict[str, int]:
        """`decode_segment` for uncompiled callers; returns the outcome's fields."""
        if self.header is None:
            raise RuntimeError("no picture is open")
        attempt: Attempt = whole_segment(start_bit, end_bit)
        attempt.pixels = pixels
        attempt.salvage = salvage
        outcome = cython.declare(Outcome)
        self.decode_segment(bits, cython.address(attempt), cython.address(outcome))
        return outcome
