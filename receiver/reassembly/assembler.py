"""Groups pieces into pictures as they arrive.

A picture ends where the next one shows itself: by its start code, exact or nearly so; by a segment
header that names another picture; or by macroblock addresses starting over. Where a loss hides all
three, splices.py parts the pictures afterwards.

Invariants:
- Every piece ends up in one picture, in order, or is counted as dropped. Only `_cut` closes a picture.
- `_progress` has the markers of the pending pieces alone, and `_octets` and `_seen_gap` sum up those pieces.
- The two `_simply_` methods are short cuts. Were they to return False, the pictures would be the same.
"""

from collections.abc import Callable

from codec.bits import Bits
from codec.decoder import Decoder, Marker, MarkerKind, PictureHeader
from codec.errors import UnsupportedStreamError
from receiver.pictures import VideoCounts
from receiver.pieces import Assembly, Piece, prefix_distance, resembles
from receiver.reassembly.progress import PICTURE_START, Mark, Progress

MAX_PICTURE_OCTETS = 1 << 18
"""Eight times what H.263 allows a CIF picture."""
MAX_PICTURE_PIECES = 4096
START_CODE_OCTETS = 3
"""Enough of the previous piece to see a start code that straddles two."""
MAX_CONFIG_OCTETS = 96
"""Damaged data longer than this cannot be sequence headers alone."""
CONFIG_PREFIX_OCTETS = 12
IDLE_S = 0.025
SLOWEST_OCTETS_PER_S = 3000
"""What a busy line leaves for video at worst; an SDU that took longer than that followed a pause."""
_CONFIG, _PICTURE, _SEGMENT, _OTHER = map(int, MarkerKind)
"""Plain integers, as looking up an enumeration's member is slow."""


class Assembler:
    def __init__(self, decoder: Decoder, counts: VideoCounts, configure: Callable[[bytes], None]) -> None:
        self._decoder = decoder
        self._configure = configure
        self._counts = counts
        self.pending = Assembly()
        self._progress = Progress()
        self._octets = self._mb_count = 0
        self._seen_gap = False
        self._closed: list[Assembly] = []
        self._last_closed_s = 0.0
        self._config_prefix = (b"", b"")

    def add(self, piece: Piece) -> list[Assembly]:
        """Returns the pictures that this piece shows to be over."""
        pieces = self.pending.pieces
        if pieces and pieces[-1].stray:
            self._drop_strays()
        if self._mb_count != self._decoder.mb_count:
            self._forget_addresses()
        if self._octets + len(piece.data) > MAX_PICTURE_OCTETS or len(pieces) > MAX_PICTURE_PIECES:
            self._counts.octets_dropped += len(piece.data)
            return self.close()
        if pieces and 0 in pieces[-1].data[-START_CODE_OCTETS:]:
            self._adopt_straddling_start(pieces[-1], piece)
        pieces.append(piece)
        self._octets += len(piece.data)
        self._seen_gap |= piece.after_gap
        if piece.intact and self._simply_continues(piece.data, 0):
            return []
        self._read_markers(piece)
        closed, self._closed = self._closed, []
        return closed

    def close(self) -> list[Assembly]:
        """Gives up waiting for more of the pending picture."""
        self._cut(len(self.pending.pieces), force=True)
        closed, self._closed = self._closed, []
        return closed

    def _read_markers(self, piece: Piece) -> None:
        data, passed, taken_octets = piece.data, 0, 0
        bits = Bits(data)
        markers = self._decoder.find_markers(bits, 0, bits.size_bits)
        if not piece.intact:
            markers = self._read_damaged_opening(piece, markers)
        elif markers and self._simply_opens(markers[0], bits):
            if len(markers) == 1 or self._simply_continues(data, 1):
                return
            passed = 1
        last_start = next((marker for marker in reversed(markers) if marker.kind == _PICTURE), None)
        for count, marker in enumerate(markers[passed:], 1 + passed):
            if marker.kind != _OTHER:
                taken_octets += self._consider(marker, bits, (marker.bit >> 3) - taken_octets)
            if marker is last_start and piece.intact and self._simply_continues(data, count):
                break

    def _read_damaged_opening(self, piece: Piece, markers: list[Marker]) -> list[Marker]:
        """Starts a picture at a piece that nearly opens like one. Returns the markers still to be read."""
        if resembles(piece.data, self._config_prefix):
            self._cut(len(self.pending.pieces) - 1)
        elif self._opens_like_picture(piece, markers):
            self._cut(len(self.pending.pieces) - 1)
            self._progress.add(Mark(len(self.pending.pieces) - 1, PICTURE_START, False))
            return [marker for marker in markers if marker.bit and marker.kind == _SEGMENT]
        return markers

    def _forget_addresses(self) -> None:
        """Those that were read for another picture size say nothing."""
        if self._mb_count:
            self._progress.marks = [mark for mark in self._progress.marks if mark.first_mb == PICTURE_START]
        self._mb_count = self._decoder.mb_count

    def _drop_strays(self) -> None:
        pieces = self.pending.pieces
        while pieces and pieces[-1].stray:
            self._octets -= len(pieces[-1].data)
            self._counts.octets_dropped += len(pieces.pop().data)
        self._progress.marks = [mark for mark in self._progress.marks if mark.piece < len(pieces)]
        self._seen_gap = any(piece.after_gap for piece in pieces)

    def _simply_continues(self, data: bytes, passed_markers: int) -> bool:
        """The usual case, kept cheap: only segments, at rising addresses, straight after an intact one."""
        marks = self._progress.marks
        if not (marks and marks[-1].intact) or self._decoder.headers_in_every_segment or self._seen_gap:
            return False
        earlier = marks[-1].first_mb
        if (address := self._decoder.last_address(data, earlier, passed_markers)) is None:
            return False
        if address != earlier:
            marks.append(Mark(len(self.pending.pieces) - 1, address, True))
        return True

    def _simply_opens(self, marker: Marker, bits: Bits) -> bool:
        """The other usual case: an intact piece opens with a start code, and so ends the last picture."""
        progress = self._progress
        if marker.bit or marker.kind != _PICTURE or self._decoder.headers_in_every_segment:
            return False
        if not progress.marks or len(self.pending.pieces) == 1:
            return False
        progress.marks = []
        self._cut(len(self.pending.pieces) - 1, self._read_header(marker, bits), force=True)
        progress.marks = [Mark(0, PICTURE_START, True)]
        return True

    def _adopt_straddling_start(self, previous: Piece, piece: Piece) -> None:
        """Moves the first octets of a start code out of the previous piece, if the sender cut there."""
        if not (previous.intact and piece.intact) or piece.after_gap:
            return
        tail = previous.data[-START_CODE_OCTETS:]
        bits = Bits(tail + piece.data[:8])
        for marker in self._decoder.find_markers(bits, 0, bits.size_bits):
            moved = len(tail) - (marker.bit >> 3)
            if moved > 0 and marker.kind in (_CONFIG, _PICTURE):
                previous.data, piece.data = previous.data[:-moved], tail[-moved:] + piece.data
                self._octets -= moved
                return

    def _opens_like_picture(self, piece: Piece, markers: list[Marker]) -> bool:
        if not self._decoder.width or self._decoder.headers_in_every_segment:
            return False
        prefix = self._decoder.picture_prefix()
        if not resembles(piece.data, prefix):
            return False
        if prefix_distance(piece.data, prefix) == 0:
            return True
        # An H.263 GOB header is one bit from a picture's, so a near miss must not fit the old picture.
        addresses = [marker.first_mb for marker in markers if marker.kind == _SEGMENT]
        return not addresses or not self._progress.furthest_mb < addresses[0] < self._decoder.mb_count

    def _consider(self, marker: Marker, bits: Bits, offset: int) -> int:
        """Weighs a marker at `offset` of the newest piece; returns the octets cut off before it."""
        piece, progress = self.pending.pieces[-1], self._progress
        if marker.kind == _CONFIG:
            return self._consider_config(marker, bits, offset)
        header = None
        if marker.kind == _PICTURE or self._decoder.headers_in_every_segment:
            header = self._read_header(marker, bits)
        starts = marker.kind == _PICTURE
        identity = header.identity if header and self._decoder.headers_in_every_segment else None
        mark = Mark(0, PICTURE_START if starts else marker.first_mb, piece.intact, identity)
        taken = 0
        # In arbitrary slice order any slice may be a picture's first.
        leads = identity is not None and progress.identity not in (None, identity) and self.pending.intact
        if leads or (starts and self._believes_start(mark, header, offset)):
            taken = self._cut_at_offset(offset, header if piece.intact else None)
        elif starts != (mark.first_mb == PICTURE_START) or (starts and identity is None):
            return 0
        elif progress.marks and progress.rejects(mark, self.pending):
            self._cut(progress.lost_start(mark, self.pending.pieces))
        if header is not None:
            self.pending.ordered &= not self._decoder.has_slice_groups
        mark.piece = len(self.pending.pieces) - 1
        progress.add(mark)
        return taken

    def _consider_config(self, marker: Marker, bits: Bits, offset: int) -> int:
        piece = self.pending.pieces[-1]
        if not piece.intact and offset:
            return 0
        if piece.intact and marker.bit <= 8 and len(piece.data) >= CONFIG_PREFIX_OCTETS:
            self._config_prefix = (piece.data[:CONFIG_PREFIX_OCTETS], b"\xff" * CONFIG_PREFIX_OCTETS)
        if not piece.intact and self._config_prefix[0]:
            return 0
        return self._cut_at_offset(offset, None)

    def _read_header(self, marker: Marker, bits: Bits) -> PictureHeader | None:
        if self._decoder.headers_in_every_segment and not self._progress.marks and self.pending.intact:
            # Slice headers mean nothing without the parameter sets that came just before them.
            self._configure(self.pending.data)
        try:
            header: PictureHeader | None = self._decoder.read_header(bits, marker.bit, bits.size_bits)
        except UnsupportedStreamError:
            return None
        return header

    def _believes_start(self, mark: Mark, header: PictureHeader | None, offset: int) -> bool:
        if mark.identity is not None and mark.identity == self._progress.identity:
            return False
        if mark.intact:
            return True
        if header is None:
            return False
        if not self._decoder.width:
            return offset == 0 or not self._progress.marks
        return prefix_distance(self.pending.pieces[-1].data[offset:], self._decoder.picture_prefix()) == 0

    def _cut_at_offset(self, offset: int, following: PictureHeader | None) -> int:
        pieces = self.pending.pieces
        piece = pieces[-1]
        if not self._holds_macroblocks(len(pieces) - 1):
            return 0
        if any(piece.data[:offset]):
            rest = Piece(piece.data[offset:], piece.intact, piece.arrival_s)
            piece.data, piece.sdu = piece.data[:offset], None
            pieces.append(rest)
        else:
            offset = 0
        self._cut(len(pieces) - 1, following)
        self._progress.marks.clear()
        return offset

    def _holds_macroblocks(self, pieces: int) -> bool:
        """False while the pending picture may be sequence headers waiting for their picture."""
        if self._progress.marks:
            return True
        held = self.pending.pieces[:pieces]
        return any(piece.after_gap for piece in held) or sum(len(p.data) for p in held) > MAX_CONFIG_OCTETS

    def _cut(self, index: int, following: PictureHeader | None = None, *, force: bool = False) -> None:
        """Closes a picture of the pieces before `index`."""
        old = self.pending
        if not (index and old.pieces) or not (force or self._holds_macroblocks(index)):
            return
        old.pieces, rest = old.pieces[:index], old.pieces[index:]
        old.following = following
        old.ends_whole = bool(rest) and not rest[0].after_gap
        old.after_loss |= old.pieces[0].after_gap
        first = old.pieces[0]
        silence_s = first.arrival_s - self._last_closed_s - len(first.data) / SLOWEST_OCTETS_PER_S
        old.after_idle = silence_s > IDLE_S and not old.after_loss
        self._last_closed_s = old.pieces[-1].arrival_s
        self._closed.append(old)
        self.pending = Assembly(rest)
        self.pending.ordered = old.ordered
        if self._progress.marks:
            self._progress.keep_from(index)
        self._octets, self._seen_gap = 0, False
        for piece in rest:
            self._octets += len(piece.data)
            self._seen_gap |= piece.after_gap
