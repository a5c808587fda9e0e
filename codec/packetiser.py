"""Cuts a coded picture into SDUs at the places where a decoder can start again."""

import re
from itertools import pairwise


def _unaligned_gob(zeros: int) -> bytes:
    """What follows a start code's zero octet, if the code begins `zeros` bits before that."""
    before, after = range(0, 256, 1 << zeros), range(1 << zeros - 1, 1 << zeros)
    return b"[%b](?<=[%b]..)" % (re.escape(bytes(after)), re.escape(bytes(before)))


_SEGMENT_STARTS = {
    # A search is ten times as fast if it opens with a fixed octet. The group marks a start one octet sooner.
    "h263": re.compile(rb"(?s)\x00(?:\x00[\x80-\xff]|(%b))" % b"|".join(map(_unaligned_gob, range(1, 8)))),
    # Reversed bits can imitate an unaligned start code.
    "pbdbs": re.compile(rb"\x00\x00[\x80-\xff]"),
    # Start codes, and resynchronisation markers of every length. Short headers match too.
    "mpeg4": re.compile(rb"\x00\x00[^\x00]"),
    "h264": re.compile(rb"\x00?\x00\x00\x01"),
    "avs": re.compile(rb"\x00\x00\x01"),
}


def longest_segment_bits(codec: str, data: bytes) -> int:
    return 8 * max(end - start for start, end in pairwise([0, *_segment_starts(codec, data), len(data)]))


def _segment_starts(codec: str, data: bytes) -> list[int]:
    return [match.start() - bool(match.lastindex) for match in _SEGMENT_STARTS[codec].finditer(data)]


def packetise(codec: str, data: bytes, max_sdu: int) -> list[bytes]:
    """SDUs of at most `max_sdu` octets, which concatenate to the picture.

    Whole segments (GOBs, video packets, slices) share an SDU while they fit. A longer one starts an
    SDU and runs on through as many as it needs. A start code within an octet takes that octet.
    """
    if max_sdu < 1:
        raise ValueError("an SDU must hold at least one octet")
    cuts = [0]
    for start, end in pairwise([0, *_segment_starts(codec, data), len(data)]):
        if end - cuts[-1] > max_sdu:
            cuts.extend(range(start if start > cuts[-1] else start + max_sdu, end, max_sdu))
    return [data[start:end] for start, end in pairwise([*cuts, len(data)]) if end > start]
