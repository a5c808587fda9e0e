"""Puts right the bits of a damaged picture that could only have had one value."""

from collections.abc import Sequence

from codec.decoder import Fault, MarkerKind
from receiver.open_picture import OpenPicture
from receiver.pieces import Piece, prefix_distance

MAX_LEAD_IN_OCTETS = 24
"""Between the configuration and the picture header there may be a group header or a recovery point."""

# The share of a prefix's bits that may be wrong, by how sure its place is.
SEARCHED_FOR = 0.125
EXPECTED_HERE = 0.25
CERTAINLY_HERE = 0.5


class KnownBits:
    def __init__(self) -> None:
        self._config = b""

    def learn(self, picture: OpenPicture) -> None:
        """Keeps the configuration that opens an intact key picture, to the octet."""
        if not picture.units:
            return
        end_bit = picture.units[-1].end_bit
        pieces = [span.piece for span in picture.spans if span.start_bit < end_bit]
        leads = not picture.segments or end_bit <= picture.segments[0].start_bit
        if leads and all(piece.intact and not piece.repaired for piece in pieces):
            self._config = picture.bits.tobytes()[: end_bit >> 3]

    def restore_opening(self, pieces: Sequence[Piece], picture: OpenPicture) -> None:
        """A picture opens with its header, or with the configuration and then its header."""
        first, decoder = pieces[0], picture.decoder
        config = (self._config, b"\xff" * len(self._config))
        has_config = bool(self._config) and _impose(first, 0, config, EXPECTED_HERE)
        if picture.segments and picture.segments[0].kind == MarkerKind.PICTURE:
            start_bit = picture.segments[0].start_bit
            span = next(span for span in picture.spans if span.end_bit > start_bit)
            if decoder.width and not decoder.headers_in_every_segment and not start_bit & 7:
                _impose(
                    span.piece, (start_bit - span.start_bit) >> 3, decoder.picture_prefix(), EXPECTED_HERE
                )
            return
        prefix = decoder.picture_prefix()
        if has_config:
            lead_in = range(len(self._config), len(self._config) + MAX_LEAD_IN_OCTETS)
            if _search(first, lead_in, prefix) or len(first.data) > lead_in.stop or len(pieces) == 1:
                return
            first = pieces[1]
        elif picture.units:
            return
        if decoder.headers_in_every_segment:
            # A slice's start code may have a zero before it.
            _search(first, range(2), prefix)
        else:
            _impose(
                first, 0, prefix, SEARCHED_FOR if first.after_gap or not decoder.width else CERTAINLY_HERE
            )


def restore_marker(picture: OpenPicture, index: int) -> bool:
    """Rebuilds the marker that opens a damaged piece, if the segment before ends there and says which."""
    span, decoder = picture.spans[index], picture.decoder
    before = [s for s in picture.segments if span.run_start_bit <= s.start_bit < span.start_bit]
    if not before or not picture.ordered:
        return False
    outcome = decoder.decode(picture.bits, before[-1].start_bit, span.start_bit, pixels=False)
    if outcome["fault"] != Fault.NO_FAULT or not 0 < outcome["next_mb"] < decoder.mb_count:
        return False
    received = span.piece.data
    _impose(span.piece, 0, decoder.segment_prefix(outcome["next_mb"]), EXPECTED_HERE)
    return span.piece.data != received


def _search(piece: Piece, offsets: range, prefix: tuple[bytes, bytes]) -> bool:
    offset = min(offsets, key=lambda start: prefix_distance(piece.data[start:], prefix))
    return _impose(piece, offset, prefix, SEARCHED_FOR)


def _impose(piece: Piece, offset: int, prefix: tuple[bytes, bytes], tolerance: float) -> bool:
    """True if the prefix is near enough to be there. Only a damaged piece is changed."""
    value, mask = prefix
    old = piece.data[offset : offset + len(value)]
    if prefix_distance(old, prefix) > tolerance * int.from_bytes(mask).bit_count():
        return False
    if not piece.intact:
        new = bytes(
            octet & ~keep | known & keep for octet, known, keep in zip(old, value, mask, strict=False)
        )
        piece.data = piece.data[:offset] + new + piece.data[offset + len(new) :]
    return True
