# mypy: ignore-errors
# cython: infer_types=True
"""H.264 Baseline behind the macroblock-level interface."""

import cython
from cython.cimports.codec.bits import Bits, Reader, open_reader, overrun
from cython.cimports.codec.decoder import (
    BAD_HEADER,
    BAD_PREDICTION,
    CONFIG,
    DECODED,
    MISSING,
    OTHER,
    PICTURE,
    SEGMENT,
    TRUNCATED,
    Attempt,
    Decoder,
    Macroblock,
    Marker,
    Outcome,
    PictureHeader,
    whole_segment,
)
from cython.cimports.codec.frame import MAX_DIMENSION, Frame
from cython.cimports.codec.golomb import read_unsigned
from cython.cimports.codec.h264.deblock import deblock
from cython.cimports.codec.h264.header import (
    Identity,
    Rules,
    Shelf,
    SliceHeader,
    build_list,
    read_slice_header,
    same_picture,
)
from cython.cimports.codec.h264.macroblock import MAX_QUANT
from cython.cimports.codec.h264.nal import (
    NAL_IDR_SLICE,
    NAL_PICTURE_SET,
    NAL_SEI,
    NAL_SEQUENCE_SET,
    NAL_SLICE,
    START_CODE_BITS,
    Payload,
    find_zero_pair,
)
from cython.cimports.codec.h264.slice_data import Slice, read_slice_data
from cython.cimports.codec.h264.surface import Surface
from cython.cimports.libc.math import pow as power
from cython.cimports.libc.string import memset

from codec.h264.configuration import Configuration
from codec.h264.history import History
from codec.h264.order import OrderCounter
from codec.h264.sei import EMBEDDING_NOTICE


@cython.final
@cython.cclass
class H264Header(PictureHeader):
    """Taken from any slice. With order counts of type 0 `ticks` is the count, else it follows frame_num."""

    fields: SliceHeader
    sequence: object
    guessed: cython.bint


@cython.final
@cython.cclass
class H264Decoder(Decoder):
    configuration: object
    rules: Rules[256]
    payload: Payload
    serial: cython.uint
    counter: object
    # The last finished picture, and all that it left behind.
    last: H264Header
    history: object
    place: object
    # The open picture. Its history is the one above unless it has another size.
    opened: H264Header
    open_history: object
    store: object
    shelf: Shelf
    surface: Surface
    # Where slices go that must not disturb the open picture; made when first needed.
    spare: Surface
    spare_table: bytearray

    def __init__(self) -> None:
        self.headers_in_every_segment = True
        self.configuration = Configuration()
        self.counter = OrderCounter()
        self.payload = Payload()

    @cython.ccall
    def find_markers(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> list:
        markers: list = []
        # A start code counts if it begins in the range, wherever it ends.
        end: cython.int = min((min(end_bit, bits.size_bits) + 7 + 16) >> 3, bits.size_bits >> 3)
        at: cython.int = find_zero_pair(bits.data, (max(start_bit, 0) + 7) >> 3, end)
        while at < end:
            if bits.data[at + 2] == 1:
                markers.append(self._classify(bits, at))
            at = find_zero_pair(bits.data, at + 1, end)
        return markers

    @cython.cfunc
    def _classify(self, bits: Bits, at: cython.int) -> Marker:
        unit_type: cython.int = bits.data[at + 3] & 0x9F
        if unit_type in (NAL_SLICE, NAL_IDR_SLICE):
            reader = cython.declare(Reader)
            open_reader(cython.address(reader), bits, 8 * at + START_CODE_BITS + 8, bits.size_bits)
            first_mb = read_unsigned(cython.address(reader))
            if first_mb < (MAX_DIMENSION >> 4) * (MAX_DIMENSION >> 4) and not overrun(cython.address(reader)):
                opens_picture: cython.bint = first_mb == 0 and not self._is_redundant(bits, 8 * at)
                return Marker(8 * at, PICTURE if opens_picture else SEGMENT, first_mb)
        announces: cython.bint = unit_type == NAL_SEI and bits.storage.startswith(EMBEDDING_NOTICE, at)
        return Marker(
            8 * at, CONFIG if announces or unit_type in (NAL_SEQUENCE_SET, NAL_PICTURE_SET) else OTHER
        )

    @cython.cfunc
    @cython.exceptval(check=False)
    def _is_redundant(self, bits: Bits, start_bit: cython.int) -> cython.bint:
        fields = cython.declare(SliceHeader)
        return self._peek_header(bits, start_bit, bits.size_bits, cython.address(fields)) and fields.redundant

    @cython.cfunc
    @cython.exceptval(check=False)
    def _peek_header(
        self, bits: Bits, start_bit: cython.int, end_bit: cython.int, fields: cython.pointer[SliceHeader]
    ) -> cython.bint:
        """Reads a slice header without reporting its symbols."""
        noted = self.symbol_count
        valid: cython.bint = self.payload.open(bits, start_bit, end_bit)
        valid = valid and read_slice_header(self, cython.address(self.payload.reader), self.rules, fields)
        self.symbol_count = noted
        return valid

    @cython.ccall
    @cython.exceptval(-1, check=False)
    def configure(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> cython.bint:
        if not self.payload.open(bits, start_bit, end_bit):
            return False
        changed = self.configuration.take(
            bits.data[start_bit >> 3 : min(self.payload.next_bit, bits.size_bits) >> 3]
        )
        if changed is None:
            return False
        for picture_set, rules in changed.items():
            self.rules[picture_set] = rules
            if not self.width:
                self._adopt_size(self.configuration.sequences[rules["sequence_id"]])
        return True

    @cython.cfunc
    def _adopt_size(self, sequence: object) -> cython.void:
        if sequence.mb_width != self.mb_width or sequence.mb_height != self.mb_height:
            self.resize_table(16 * sequence.mb_width, 16 * sequence.mb_height)
            self.surface = self.spare = None
        self.width, self.height = sequence.window[2:]

    @cython.ccall
    def read_header(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> PictureHeader:
        header: H264Header = H264Header.__new__(H264Header)
        if not self._peek_header(bits, start_bit, end_bit, cython.address(header.fields)):
            return None
        identity: Identity = header.fields.identity
        header.identity = (
            identity.frame_num,
            identity.order,
            identity.bottom_order,
            identity.is_reference,
            identity.idr_id,
        )
        header.end_bit = self.payload.escaped(self.payload.reader.position)
        if self.last is None:
            header.restarts_clock = identity.idr_id >= 0
        elif header.identity != self.last.identity:  # else it is a straggler of the last picture
            header.restarts_clock = identity.idr_id >= 0 or self.history.clock_restarted
        self._complete(header)
        return header

    @cython.cfunc
    def _complete(self, header: H264Header) -> cython.void:
        """Derives the fields that all codecs share."""
        identity: Identity = header.fields.identity
        rules: Rules = self.rules[header.fields.picture_set]
        header.sequence = self.configuration.sequences[identity.sequence_id]
        header.intra, header.quant, header.tick_s = (
            header.fields.intra,
            header.fields.quant,
            header.sequence.tick_s,
        )
        header.wrap = 1 << rules.order_bits if rules.order_bits else 2 << rules.frame_num_bits
        ticks: cython.int = (
            identity.order if rules.order_bits else 2 * identity.frame_num - (not identity.is_reference)
        )
        header.ticks = ticks & (header.wrap - 1)

    @cython.ccall
    def guess_header(self, intra: cython.bint, ticks: cython.int) -> PictureHeader:
        usable = [number for number in self.configuration.pictures if self.rules[number].known]
        if not usable:
            return None
        header: H264Header = H264Header.__new__(H264Header)
        fields = cython.address(header.fields)
        fields.picture_set = usable[0]
        fields.quant = self.rules[fields.picture_set].quant
        if self.last is not None and self.last.fields.picture_set in usable:
            fields.picture_set, fields.quant = self.last.fields.picture_set, self.last.quant
        rules: Rules = self.rules[fields.picture_set]
        frame_num: cython.int = 0 if self.history is None else self.history.next_frame_num
        fields.identity = Identity(
            rules.sequence_id, True, -1, frame_num, ticks & ((1 << rules.order_bits) - 1), 0
        )
        fields.intra, header.guessed = intra, True
        self._complete(header)
        header.ticks = ticks & (header.wrap - 1)
        return header

    def picture_prefix(self) -> tuple[bytes, bytes]:
        return self.configuration.slice_prefix(0)

    def segment_prefix(self, first_mb: int) -> tuple[bytes, bytes]:
        if self.opened is None or self.opened.guessed:
            return self.configuration.slice_prefix(first_mb)
        fields = cython.address(self.opened.fields)
        slice_type = (7 if fields.intra else 5) if fields.uniform else None
        return self.configuration.slice_prefix(first_mb, fields.identity, slice_type)

    @cython.ccall
    def begin_picture(self, header: PictureHeader) -> cython.void:
        self.header = self.opened = header
        sequence = self.opened.sequence
        if self.history is not None and self.history.suits(sequence):
            self.open_history = self.history
        elif self.open_history is None or not self.open_history.suits(sequence):
            self.open_history = History(sequence, self.counter)
        self._adopt_size(sequence)
        self.clear_table()
        self.current = self.open_history.free_frame()
        self.reference = self.open_history.latest_reference
        if self.surface is None:
            self.surface = Surface(self.current)
        self.surface.show(self.current)
        identity: Identity = self.opened.fields.identity
        self.store = self.open_history.store_for(identity.frame_num, idr=identity.idr_id >= 0)
        if self.opened.guessed:
            self.store = self.store._replace(complete=False)
        self._stock_shelf(identity.frame_num)

    @cython.cfunc
    def _stock_shelf(self, frame_num: cython.int) -> cython.void:
        shelf = cython.address(self.shelf)
        frame: Frame
        shelf.count = 0
        shelf.planes[0] = self.reference.planes
        for frame, number in self.store.short_term + self.store.long_term:
            if not shelf.count:
                self.reference = frame
            shelf.planes[shelf.count] = frame.planes
            shelf.numbers[shelf.count] = number
            shelf.count += 1
        shelf.short_count, shelf.complete = len(self.store.short_term), self.store.complete
        shelf.frame_num = frame_num

    @cython.cfunc
    @cython.exceptval(check=False)
    def _open_slice(
        self,
        bits: Bits,
        attempt: cython.pointer[cython.const[Attempt]],
        slice: cython.pointer[Slice],
        outcome: cython.pointer[Outcome],
    ) -> cython.bint:
        """Reads the header and aims the slice at the open picture; False if that cannot be."""
        outcome[0] = Outcome(BAD_HEADER, attempt.start_bit, -1, -1, -1)
        if (
            self.opened is None
            or self.surface is None
            or not self.payload.open(bits, attempt.start_bit, attempt.end_bit)
        ):
            return False
        reader = cython.address(self.payload.reader)
        valid = read_slice_header(self, reader, self.rules, cython.address(slice.header))
        outcome.bit = min(self.payload.escaped(reader.position), self.payload.next_bit)
        if overrun(reader) and self.payload.reaches_end:
            outcome.fault = TRUNCATED
        if 0 <= slice.header.first_mb < self.mb_count:
            outcome.first_mb = outcome.next_mb = slice.header.first_mb
        if not valid or self.rules[slice.header.picture_set].mb_count != self.mb_count:
            return False
        slice.rules = self.rules + slice.header.picture_set
        self.serial += 1
        slice.serial, slice.stop_bit, slice.pixels = self.serial, attempt.stop_bit, attempt.pixels
        slice.shelf, slice.canvas, slice.table = (
            cython.address(self.shelf),
            cython.address(self.surface.canvas),
            self.table,
        )
        return True

    @cython.cfunc
    @cython.exceptval(check=False)
    def _read_data(
        self, slice: cython.pointer[Slice], outcome: cython.pointer[Outcome], carried: dict | None
    ) -> cython.void:
        groups: bytes = None
        slice.groups = cython.NULL
        if slice.rules.grouped:
            groups = self.configuration.groups(slice.header.picture_set, slice.header.change_cycle)
            if groups is None or len(groups) != self.mb_count:
                return
            slice.groups = groups
        read_slice_data(self, self.payload, slice, outcome, carried)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _aim_at_spare(self, slice: cython.pointer[Slice]) -> cython.void:
        if self.spare is None:
            self.spare = Surface(Frame(self.current.width, self.current.height))
            self.spare_table = bytearray(len(self.table_storage))
        slice.canvas = cython.address(self.spare.canvas)
        slice.table = cython.cast(cython.pointer[Macroblock], cython.cast(cython.p_char, self.spare_table))

    @cython.cfunc
    @cython.exceptval(check=False)
    def decode_segment(
        self, bits: Bits, attempt: cython.pointer[cython.const[Attempt]], outcome: cython.pointer[Outcome]
    ) -> cython.void:
        slice = cython.declare(Slice)
        if not self._open_slice(bits, attempt, cython.address(slice), outcome):
            return
        if not (
            self.opened.guessed
            or same_picture(cython.address(slice.header), cython.address(self.opened.fields))
        ):
            return
        if not build_list(slice.pictures, slice.shelf, cython.address(slice.header), slice.rules):
            outcome.fault = BAD_PREDICTION
        elif slice.header.redundant:
            self._decode_redundant(cython.address(slice), outcome)
        else:
            self._read_data(cython.address(slice), outcome, None)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _decode_redundant(
        self, slice: cython.pointer[Slice], outcome: cython.pointer[Outcome]
    ) -> cython.void:
        """A redundant slice supplies only the macroblocks that are still missing."""
        self._aim_at_spare(slice)
        self._read_data(slice, outcome, None)
        for mb in range(outcome.first_mb, outcome.next_mb):
            wanted: cython.bint = self.table[mb].status == MISSING and not self.table[mb].locked
            if wanted and slice.canvas.infos[mb].slice == slice.serial and slice.table[mb].status == DECODED:
                self.table[mb] = slice.table[mb]
                self.surface.copy_macroblock(self.spare, mb)

    @property
    def embedding(self) -> bool:
        return self.configuration.embedding

    @property
    def has_slice_groups(self) -> bool:
        return self.configuration.has_slice_groups

    def slice_groups(self) -> bytes | None:
        """Each macroblock's group in the open picture; None if there is only one."""
        if self.opened is None:
            return None
        return self.configuration.groups(self.opened.fields.picture_set, self.opened.fields.change_cycle)

    def read_carried(self, bits: Bits, start_bit: int, end_bit: int) -> dict[int, list[int]]:
        """The embedded bits, by macroblock, of a slice of the next picture; nothing if it is of another."""
        attempt: Attempt = whole_segment(start_bit, end_bit)
        attempt.pixels = False
        slice = cython.declare(Slice)
        outcome = cython.declare(Outcome)
        carried: dict = {}
        noted = self.symbol_count
        if self._open_slice(bits, cython.address(attempt), cython.address(slice), cython.address(outcome)):
            step: cython.int = slice.header.identity.frame_num - self.shelf.frame_num
            if step & ((1 << slice.rules.frame_num_bits) - 1) == 1:
                memset(slice.pictures, 0, cython.sizeof(slice.pictures))
                self._aim_at_spare(cython.address(slice))
                self._read_data(cython.address(slice), cython.address(outcome), carried)
        self.symbol_count = noted
        return carried

    @cython.cfunc
    @cython.exceptval(check=False)
    def predict(self, mb: cython.int) -> cython.void:
        self.surface.predict(self.reference, self.table, mb)

    @cython.cfunc
    @cython.exceptval(check=False)
    def predict_skipped(self, mb: cython.int) -> cython.void:
        self.surface.guess_skip_vector(self.table, mb)
        self.predict(mb)

    @cython.ccall
    def finish_picture(self) -> object:
        if self.opened is None:
            raise RuntimeError("no picture is open")
        self.last, self.history, self.opened = self.opened, self.open_history, None
        fields = cython.address(self.last.fields)
        self.surface.describe_concealed(self.table, max(0, min(self.last.quant, MAX_QUANT)))
        deblock(cython.address(self.surface.canvas))
        operations = [tuple(fields.operations[index]) for index in range(fields.operation_count)]
        if fields.identity.is_reference:
            self.current.extend_edges()
            self.history.keep(self.store, self.current, fields.identity.frame_num, operations)
        self.place = self.history.place(self.last.sequence, fields.identity, operations)
        left, top, width, height = self.last.sequence.window
        return self.current.to_array(left, top, width, height)

    def remember(self) -> object:
        return self.last, None if self.history is None else self.history.copy()

    def restore(self, memory: object) -> None:
        self.last, self.history = memory
        self.opened = self.open_history = None

    def display_place(self) -> tuple[object, int] | None:
        return None if self.last is None else (self.place, self.last.sequence.reorder_depth)

    @cython.ccall
    @cython.exceptval(check=False)
    def quant_step(self, quant: cython.int) -> cython.double:
        return power(2, (quant - 4) / 6.0)
