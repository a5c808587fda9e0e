# mypy: ignore-errors
"""Conceals a picture's holes a second time, once the next picture has shown how things moved on.

The first attempt has been shown by then. What changes is the decoder's reference, and so every picture until
the next intra one.
"""

import cython
from cython.cimports.codec.decoder import MISSING, Decoder, Macroblock
from cython.cimports.codec.frame import Frame
from cython.cimports.libc.string import memcpy
from cython.cimports.receiver.concealment.matching import MatchingConcealment
from cython.cimports.receiver.open_picture import OpenPicture


@cython.final
@cython.cclass
class ReferenceReviser:
    first: MatchingConcealment
    second: MatchingConcealment
    stand_in: Decoder  # the damaged picture's table, and the reference that it had
    history: bytearray
    older: Frame
    is_due = cython.declare(cython.bint, visibility="readonly")

    def __init__(self, first: MatchingConcealment, second: MatchingConcealment) -> None:
        self.first, self.second = first, second

    def remember(self) -> object:
        memory = self.stand_in, self.history, self.older, self.is_due
        if self.is_due:
            self.stand_in = _copy(self.stand_in)
        return memory

    def restore(self, memory: object) -> None:
        self.stand_in, self.history, self.older, self.is_due = memory

    def note(self, picture: OpenPicture) -> None:
        decoder: Decoder = picture.decoder
        holes, self.first.filled = self.first.filled, []
        # A lost picture is invented with the next in hand already.
        is_first_guess: cython.bint = picture.has_reference and picture.upcoming == cython.NULL
        self.is_due = bool(holes) and is_first_guess and not decoder.header.bidirectional
        if self.is_due:
            self.stand_in, self.history = _copy(decoder), self.first.remember()
            self.older = decoder.reference
            for mb in holes:
                self.stand_in.table[cython.cast(cython.int, mb)].status = MISSING

    def revise(self, picture: OpenPicture) -> None:
        decoder: Decoder = picture.decoder
        past: Decoder = self.stand_in
        self.is_due, self.stand_in = False, None
        # A picture that was not kept as a reference has left the older one in place.
        if decoder.header.intra or decoder.header.bidirectional or decoder.reference is self.older:
            return
        size: cython.Py_ssize_t = len(past.table_storage)
        if (decoder.mb_width, decoder.mb_height) != (past.mb_width, past.mb_height):
            return
        if len(picture.previous_storage) != size or len(self.first.vectors.history_storage) != size:
            return
        upcoming: bytearray = picture.read_motion()
        past.current = decoder.reference
        self.second.restore(self.history)
        self.second.attach(past, upcoming)
        revised: list = self.second.fill_holes(True)
        past.current.extend_edges()
        history: cython.pointer[Macroblock] = self.first.vectors.history
        mb: cython.int
        for mb in revised:
            picture.previous[mb] = past.table[mb]
            if not past.header.intra:
                history[mb] = past.table[mb]


@cython.cfunc
def _copy(decoder: Decoder) -> Decoder:
    copy: Decoder = Decoder()
    copy.resize_table(16 * decoder.mb_width, 16 * decoder.mb_height)
    copy.header = decoder.header
    memcpy(copy.table, decoder.table, len(copy.table_storage))
    copy.reference = Frame(decoder.reference.width, decoder.reference.height)
    copy.reference.copy_from(decoder.reference)
    return copy
