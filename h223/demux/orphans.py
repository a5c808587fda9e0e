"""Works out whose octets a MUX-PDU holds when its header is ruined or lost.

Evidence is counted in bits, as in the level 2 deframer.
"""

from collections.abc import Mapping, Sequence

from h223.demux.lane import START_CODE_PREFIX, Lane
from h223.demux.sink import CONTINUES, CUT, ENDS, MAYBE_ENDS
from h223.headers import MAX_UNSIZED_PAYLOAD_OCTETS

Route = Sequence[tuple[Lane | None, int]]

GOOD_CRC_EVIDENCE = 8
# Whatever ruined the header often reaches the payload too, so a failed CRC says little.
BAD_CRC_EVIDENCE = -2
ENOUGH_EVIDENCE = 8

FRAMING_OCTETS = 5
"""A level 2 flag and header."""
STUFFING_DEBRIS_OCTETS = 20
"""What a burst of errors typically leaves between two good flags of an idle line."""


def likeliest_entry(
    routes: Sequence[Route | None], octets: bytes, header_evidence: Sequence[int], ending: int
) -> int | None:
    """Tries each table entry on the payload, and lets the CRCs and the header's remains decide."""
    evidence, entry = max(
        (header_evidence[entry] + _payload_evidence(route, octets, ending), entry)
        for entry, route in enumerate(routes)
        if route is not None
    )
    return entry if evidence >= ENOUGH_EVIDENCE else None


def place(lanes: Mapping[int, Lane], octets: bytes, ending: int, after_loss: bool) -> int:
    """Gives the octets to the video channel if they may be its. Returns how many were discarded."""
    video, longest_other = _video_lane(lanes), _longest_other(lanes)
    if video is None:
        return len(octets)
    if ending not in (CONTINUES, CUT):
        start = _whole_sdu_start(video, octets, longest_other)
        if start is None and not after_loss:
            start = _next_sdu_start(video, octets, longest_other)
        if start is not None:
            video.take_whole(octets[start:])
            return start
    ends_video = ending == ENDS and video.sdus > 0
    continues_video = after_loss and video.splits() and video.sdus > 0 and len(octets) >= FRAMING_OCTETS
    if len(octets) > longest_other or ends_video or continues_video:
        video.take_tail(octets, ending)
        return 0
    return len(octets)


def place_stray(lanes: Mapping[int, Lane], octets: bytes) -> int:
    """The same for a PDU whose header names an undefined entry, and may have been made by errors."""
    video = _video_lane(lanes)
    if video is not None and len(octets) > _longest_other(lanes) and video.take_stray(octets):
        return 0
    return len(octets)


def completes(route: Route | None, octets: bytes) -> bool:
    pieces = _pieces(route or (), octets)
    if not pieces:
        return False
    lane, piece = pieces[-1]
    if lane is None or (not lane.segmentable and len(piece) < lane.longest_good):
        return False
    return bool(lane.passes(lane.held + piece))


def splits_frame(route: Route | None, octets: bytes) -> bool:
    if not route:
        return False
    lane, count = route[0]
    if lane is None or lane.segmentable or lane.channel.layer.crc_octets == 0:
        return False
    usual = lane.longest_good if count == MAX_UNSIZED_PAYLOAD_OCTETS else count
    return len(octets) < usual and not lane.passes(octets)


def _video_lane(lanes: Mapping[int, Lane]) -> Lane | None:
    return next((lane for lane in lanes.values() if lane.channel.media == "video" and lane.segmentable), None)


def _longest_other(lanes: Mapping[int, Lane]) -> int:
    """Anything longer is too long to be sound or stuffing."""
    longest_frame = max((lane.longest_good for lane in lanes.values() if not lane.segmentable), default=0)
    return max(longest_frame + FRAMING_OCTETS, STUFFING_DEBRIS_OCTETS)


def _pieces(route: Route, octets: bytes) -> list[tuple[Lane | None, bytes]]:
    pieces = []
    start = 0
    for lane, count in route:
        if start >= len(octets):
            break
        pieces.append((lane, octets[start : start + count]))
        start += count
    return pieces


def _payload_evidence(route: Route, octets: bytes, ending: int) -> int:
    evidence = 0
    segments: dict[Lane, bytes] = {}
    for lane, piece in _pieces(route, octets):
        if lane is None:
            continue
        if lane.segmentable:
            segments[lane] = segments.pop(lane, lane.held) + piece
        elif lane.passes(piece) and len(piece) <= lane.longest_good:
            evidence += GOOD_CRC_EVIDENCE
        else:
            evidence += BAD_CRC_EVIDENCE
    if not segments:
        return evidence - ENOUGH_EVIDENCE * (ending == ENDS)
    lane, sdu = segments.popitem()
    if ending != CONTINUES and lane.passes(sdu):
        return evidence + GOOD_CRC_EVIDENCE
    return evidence + BAD_CRC_EVIDENCE * (ending in (ENDS, MAYBE_ENDS))


def _whole_sdu_start(video: Lane, octets: bytes, latest: int) -> int | None:
    """A loss that ends in a header or an audio frame leaves the video SDU behind it whole."""
    header_octets: int = video.channel.layer.header_octets
    limit = latest + header_octets + len(START_CODE_PREFIX)
    found = octets.find(START_CODE_PREFIX, header_octets, limit)
    while found >= 0:
        if video.passes(octets[found - header_octets :]):
            return found - header_octets
        found = octets.find(START_CODE_PREFIX, found + 1, limit)
    return None


def _next_sdu_start(video: Lane, octets: bytes, latest: int) -> int | None:
    """One without a start code is known by its number, unless a loss may have taken that one."""
    layer = video.channel.layer
    if layer.header_octets != 1 or video.last_sequence < 0:
        return None
    number = (video.last_sequence + 1) % layer.sequence_modulus
    header = number << 1 | 1 if layer.retransmits else number
    starts = (at for at, octet in enumerate(octets[: latest + 1]) if octet == header)
    return next((at for at in starts if video.passes(octets[at:])), None)
