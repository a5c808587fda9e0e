"""In which order to repair the SDUs of a PBDBS picture: each after those that are read on the way to it."""

from collections import deque
from collections.abc import Iterator

from codec.decoder import PictureHeader, Status
from receiver.open_picture import OpenPicture, Segment


def outside_in(picture: OpenPicture, header: PictureHeader, indices: list[int]) -> Iterator[int]:
    """GOB by GOB, from both ends towards the switch point. Load each repair before asking for the next."""
    waiting = deque(indices)
    while waiting:
        first_bit = picture.spans[waiting[0]].start_bit
        gob = next((s for s in picture.segments if s.start_bit <= first_bit < s.end_bit), None)
        inside = [] if gob is None else [i for i in waiting if picture.spans[i].start_bit < gob.end_bit]
        # Everything waits for the picture's header.
        if gob is None or len(inside) == 1 or not first_bit or _front_first(picture, header, gob, inside):
            yield waiting.popleft()
        else:
            waiting.remove(inside[-1])
            yield inside[-1]


def _front_first(picture: OpenPicture, header: PictureHeader, gob: Segment, inside: list[int]) -> bool:
    """Whether the first of these spans is likelier than the last to lie wholly in its own end's part."""
    front, back, decoder = picture.spans[inside[0]], picture.spans[inside[-1]], picture.decoder
    decoder.begin_picture(header)
    decoder.decode(picture.bits, gob.start_bit, gob.end_bit, pixels=False, salvage=True)
    table = decoder.macroblocks
    read = table["status"] == Status.DECODED
    (second,) = (read & (table["backward"] == 1)).nonzero()
    is_further_out = front.end_bit - gob.start_bit <= gob.end_bit - back.start_bit
    if not len(second):
        # Nothing can be read from the far end if the GOB's header was hit.
        return is_further_out or not read.any()
    first_part_ends_early = read[second[0] - 1] and table["end_bit"][second[0] - 1] <= front.end_bit
    is_whole_row = (second[-1] + 1) % decoder.mb_width == 0
    second_part_ends_early = is_whole_row and table["first_bit"][second[-1]] >= back.start_bit
    if first_part_ends_early != second_part_ends_early:
        return bool(second_part_ends_early)
    return is_further_out
