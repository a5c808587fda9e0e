"""Makes one good SDU of two damaged copies. Where they differ, one of the two is right."""

from collections.abc import Iterator

from h223.crc import syndrome
from h223.sdu import SduReceived

MAX_TRIALS = 256
"""A CRC-16 then passes a wrong one no more often than AL2's CRC-8 passes any damaged SDU."""
MIN_ALIKE_OCTETS = 8
MAX_UNLIKE_SHARE = 0.3
"""Of the bits. Unrelated video differs in half, and two copies from bad radio frames in under a third."""
MIN_OVERLAP_OCTETS = 4


def are_alike(first: SduReceived, second: SduReceived) -> bool:
    octets = len(first.pdu)
    if octets != len(second.pdu) or octets < MIN_ALIKE_OCTETS:
        return False
    return (
        int.from_bytes(first.pdu) ^ int.from_bytes(second.pdu)
    ).bit_count() < MAX_UNLIKE_SHARE * 8 * octets


def combine(first: SduReceived, second: SduReceived, sequence: int) -> SduReceived | None:
    """None unless just one mixture of the two passes the CRC. They are AL3's, with this number."""
    layer = first.layer
    if first.gaps or second.gaps:
        trials = {*_overlapped(first, second), *_overlapped(second, first)}
    else:
        trials = set(_mixtures(first.pdu, second.pdu)) if len(first.pdu) == len(second.pdu) else set()
    passing = [pdu for pdu in trials if len(pdu) > layer.overhead_octets and not syndrome(layer, pdu)]
    if len(passing) != 1 or not passing[0][0] & 1:
        return None
    pdu = passing[0]
    payload = pdu[layer.header_octets : -layer.crc_octets]
    return SduReceived(first.channel, layer, pdu, payload, sequence, crc_ok=True)


def _mixtures(first: bytes, second: bytes) -> Iterator[bytes]:
    base, octets = int.from_bytes(first), len(first)
    difference = base ^ int.from_bytes(second)
    if difference.bit_count() > MAX_TRIALS:
        return
    doubtful = [1 << bit for bit in range(8 * octets) if difference >> bit & 1]
    if 1 << len(doubtful) <= MAX_TRIALS:
        changes = [0]
        for bit in doubtful:
            changes += [change | bit for change in changes]
    else:
        # Bad frames may have covered opposite ends, or one copy may have a single error.
        changes = [difference & (bit - 1) for bit in doubtful] + doubtful
        changes = changes[: MAX_TRIALS // 2]
        changes += [difference ^ change for change in changes]
    yield from ((base ^ change).to_bytes(octets) for change in changes)


def _overlapped(head: SduReceived, tail: SduReceived) -> Iterator[bytes]:
    """The start of one copy and the end of the other, where what arrived of them overlaps."""
    start = head.pdu[: min(head.gaps, default=len(head.pdu))]
    end = tail.pdu[max(tail.gaps, default=0) :]
    if len(end) >= MIN_OVERLAP_OCTETS and (place := start.find(end[:MIN_OVERLAP_OCTETS])) >= 0:
        yield start[:place] + end
