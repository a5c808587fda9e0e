"""Counts the receiver's repairs, and checks them against what was really sent."""

from collections import deque
from collections.abc import Iterable

from emu324.stored.summary import SduSummary
from h223.retransmission import MAX_HELD
from h223.sdu import SduReceived
from receiver.pictures import SduRepaired

REMEMBERED_SDUS = 2048
"""More than the sender's queue and the longest delay can hold between them at 64 kbit/s."""


class RepairAudit:
    def __init__(self) -> None:
        self._sent: deque[bytes] = deque(maxlen=REMEMBERED_SDUS)
        self._damaged: deque[SduReceived] = deque(maxlen=MAX_HELD)
        self._sent_count = self._repaired = 0
        self._exact = self._false = self._one_bit = self._one_bit_restored = 0

    def note_sent(self, sdus: list[bytes]) -> None:
        self._sent.extend(sdus)
        self._sent_count += len(sdus)

    def note_damaged(self, sdu: SduReceived) -> None:
        """One that AL3 holds may be given again and again."""
        if not self._sent_count or (sdu.layer.retransmits and sdu in reversed(self._damaged)):
            return
        self._damaged.append(sdu)
        candidates: Iterable[bytes] = reversed(self._sent)
        if sdu.sequence is not None:
            modulus = sdu.layer.sequence_modulus
            newest = (self._sent_count - 1 - sdu.sequence) % modulus
            candidates = (self._sent[-1 - age] for age in range(newest, len(self._sent), modulus))
        self._one_bit += any(_differ_by_one_bit(sent, sdu.payload) for sent in candidates)

    def note_repair(self, repair: SduRepaired) -> None:
        self._repaired += 1
        if repair.payload in reversed(self._sent):
            self._exact += 1
            self._one_bit_restored += _differ_by_one_bit(repair.payload, repair.received)
        else:
            self._false += 1

    def describe(self, sdus: SduSummary) -> None:
        """Leaves their truth unknown if it was never told what was sent."""
        sdus.repaired = self._repaired
        if self._sent_count:
            sdus.repaired_exactly, sdus.repaired_falsely = self._exact, self._false
            sdus.one_bit, sdus.one_bit_restored = self._one_bit, self._one_bit_restored


def _differ_by_one_bit(first: bytes, second: bytes) -> bool:
    return len(first) == len(second) and (int.from_bytes(first) ^ int.from_bytes(second)).bit_count() == 1
