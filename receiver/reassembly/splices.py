"""Parts two pictures that a loss has spliced.

When the end of one picture goes missing with the start of a later one, addresses may go on rising across
the break. What gives it away is data that overlap or are of the other picture type, a free place before the
next temporal reference, or a break that lasted longer than its macroblocks could have.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from codec.decoder import Fault, PictureHeader
from receiver.open_picture import OpenPicture, Segment, Span
from receiver.pieces import prefix_distance
from receiver.reassembly.timeline import Outlook

INTRA_INTERVALS = 4
"""An intra picture takes at least this many picture intervals to send."""
LOST_PICTURE_SHARE = 0.6
"""A break that lasts this much of a picture longer than it should has swallowed a picture's start."""
EXPECTED_PICTURE_SHARE = 0.0
"""The same where the next temporal reference leaves a place free, and the sender seldom skips one."""
SELDOM = 0.2
WRECKED_START = 0.3
"""The share of a picture start code's bits that may be wrong. In other data it is a half."""
_NO_OBJECTION = (Fault.NO_FAULT, Fault.TRUNCATED)


@dataclass(slots=True)
class Break:
    """The stretch from one marker to the next, or to the end, where a picture's start could have vanished."""

    before: Segment
    after: Segment | None
    spans: list[Span]
    """Those that start within it, up to the one with the next marker."""


def has_break(picture: OpenPicture) -> bool:
    return any(_breaks(picture))


def find_splice(picture: OpenPicture, header: PictureHeader, outlook: Outlook) -> int | None:
    """The piece at which a later picture takes over from the one with this header, if one does."""
    if outlook.free_places == 0:
        return None
    is_expected = outlook.free_places is not None and outlook.skips < SELDOM
    likeliest, most = None, EXPECTED_PICTURE_SHARE if is_expected else LOST_PICTURE_SHARE
    for stretch in _breaks(picture):
        start = _likeliest_start(picture, stretch)
        if start is None:
            continue
        reached_mb = _reach(picture, header, stretch.before)
        if _contradicts(picture, header, stretch, reached_mb):
            return picture.spans.index(start)
        excess = _excess(picture, header, stretch, reached_mb, outlook.interval_s)
        is_hidden = is_expected and (_resembles_start(picture, start) or excess > LOST_PICTURE_SHARE)
        if excess > most and (start.piece.after_gap or is_hidden):
            likeliest, most = picture.spans.index(start), excess
            if excess > LOST_PICTURE_SHARE:
                break
    return likeliest


def first_unplaced_bit(picture: OpenPicture, outlook: Outlook) -> int | None:
    """From where on, in a decoded picture, nothing proves that the bits are this picture's."""
    if outlook.free_places == 0:
        return None
    for stretch in _breaks(picture):
        parsed_through = stretch.before.fault == Fault.NO_FAULT and not stretch.before.cut
        if stretch.after is None or parsed_through:
            continue
        if not (outlook.is_lone_intra and _has_whole_segment(picture, stretch.after.start_bit)):
            return stretch.after.start_bit
    return None


def _has_whole_segment(picture: OpenPicture, from_bit: int) -> bool:
    later = (segment for segment in picture.segments if segment.start_bit >= from_bit)
    return any(segment.fault == Fault.NO_FAULT and segment.macroblocks is not None for segment in later)


def _breaks(picture: OpenPicture) -> Iterator[Break]:
    if not picture.ordered or picture.decoder.headers_in_every_segment:
        return
    markers: list[Segment | None] = [*(s for s in picture.segments if s.first_mb >= 0), None]
    for before, after in pairwise(markers):
        assert before is not None
        if before.damage_start_bit < 0 and not before.cut and (after is None or after.damage_start_bit < 0):
            continue
        end_bit = picture.bits.size_bits if after is None else after.start_bit
        spans = [span for span in picture.spans if before.start_bit < span.start_bit <= end_bit]
        if any(span.piece.after_gap or not (span.piece.intact or span.piece.repaired) for span in spans):
            yield Break(before, after, spans)


def _likeliest_start(picture: OpenPicture, stretch: Break) -> Span | None:
    if gaps := [span for span in stretch.spans if span.piece.after_gap]:
        return gaps[-1]
    prefix = picture.decoder.picture_prefix()
    marker_bit = None if stretch.after is None else stretch.after.start_bit
    damaged = [span for span in stretch.spans if not span.piece.intact and span.start_bit != marker_bit]
    return min(damaged, key=lambda span: prefix_distance(span.piece.data, prefix), default=None)


def _resembles_start(picture: OpenPicture, span: Span) -> bool:
    prefix = picture.decoder.picture_prefix()
    return prefix_distance(span.piece.data, prefix) <= WRECKED_START * int.from_bytes(prefix[1]).bit_count()


def _parse(picture: OpenPicture, header: PictureHeader, segment: Segment) -> dict[str, int]:
    """As far as the segment's bits are sound."""
    end_bit = segment.end_bit if segment.damage_start_bit < 0 else segment.damage_start_bit
    picture.decoder.begin_picture(header)
    return picture.decoder.decode(picture.bits, segment.start_bit, end_bit, pixels=False, salvage=True)


def _reach(picture: OpenPicture, header: PictureHeader, segment: Segment) -> int:
    outcome = _parse(picture, header, segment)
    return max(segment.first_mb, outcome["next_mb"] if outcome["fault"] in _NO_OBJECTION else 0)


def _contradicts(picture: OpenPicture, header: PictureHeader, stretch: Break, reached_mb: int) -> bool:
    """Whether sound data after the break cannot be this picture's."""
    after = stretch.after
    if after is None:
        return reached_mb == picture.decoder.mb_count
    if after.damage_start_bit != after.start_bit and reached_mb > max(
        after.first_mb, stretch.before.first_mb
    ):
        return True
    sound = (s for s in picture.segments if s.start_bit >= after.start_bit and s.damage_start_bit < 0)
    witness, other = next(sound, None), picture.decoder.guess_header(not header.intra, header.ticks)
    if witness is None or other is None or _parse(picture, header, witness)["fault"] in _NO_OBJECTION:
        return False
    return _parse(picture, other, witness)["fault"] in _NO_OBJECTION


def _excess(
    picture: OpenPicture, header: PictureHeader, stretch: Break, reached_mb: int, interval_s: float
) -> float:
    """How much longer the break lasted than its macroblocks should have, in predicted pictures."""
    decoder, spans = picture.decoder, picture.spans
    first = next(span for span in stretch.spans if span.piece.after_gap or not span.piece.intact)
    began_s = spans[spans.index(first) - 1].piece.arrival_s
    share = (
        (decoder.mb_count if stretch.after is None else stretch.after.first_mb) - reached_mb
    ) / decoder.mb_count
    picture_s = interval_s
    if header.intra:
        done = max(reached_mb, decoder.mb_width) / decoder.mb_count
        picture_s = max(INTRA_INTERVALS * interval_s, (began_s - spans[0].piece.arrival_s) / done)
    return (stretch.spans[-1].piece.arrival_s - began_s - share * picture_s) / picture_s
