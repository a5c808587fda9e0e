"""AL3's selective retransmission: the receiver asks once for each SDU that it lacks, and waits a while.

H.223 allows no second request, so both the request and the answer are mended where they can be.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import dropwhile
from typing import NamedTuple

from h223.combining import are_alike, combine
from h223.counts import RetransmissionCounts
from h223.crc import OCTETS, crc8, with_crc
from h223.sdu import Layer, SduReceived

# The message codes of supervisory PDUs.
SELECTIVE_REJECT = 0x00
DECLINED = 0xFF

WINDOW = 64
"""Half the smaller sequence space. After a longer outage nothing is asked for."""
MAX_HELD = 96
"""SDUs that the receiver holds back: over a second of a 64 kbit/s bearer."""
MAX_KEPT = 112
"""By the sender. Fewer than the numbers, so that a request for one not yet sent finds no namesake."""
MAX_REQUEST_ERRORS = 4
"""A request has 7 free bits in 32, and noise comes this near to a valid one once in a thousand times."""
MAX_GUESSED_SKIP = 2
"""A damaged SDU's number is believed if it is no further than this beyond the one expected."""
ANSWER_MARGIN_S = 0.12
"""Beyond a round trip: the answers to a bad spell queue behind each other, and behind the audio."""
MAX_WAIT_S = 2.5
_SOONEST_ANSWER = 0.7
"""Of the round trip, which was measured with a wait for a block at each end."""


def information_pdu(layer: Layer, sequence: int, sdu: bytes) -> bytes:
    """An SDU as any adaptation layer sends it."""
    if layer.number == 2:
        numbered = OCTETS[sequence] + sdu if layer.header_octets else sdu
        return numbered + OCTETS[crc8(numbered)]
    return with_crc(
        layer, control_field(layer, sequence, information=True) + sdu if layer.retransmits else sdu
    )


def supervisory_pdu(layer: Layer, sequence: int, code: int) -> bytes:
    return with_crc(layer, control_field(layer, sequence, information=False) + bytes([code]))


def supervisory_code(sdu: SduReceived) -> int | None:
    """None unless it is a good supervisory PDU."""
    return sdu.payload[0] if sdu.crc_ok and not sdu.pdu[0] & 1 else None


def control_field(layer: Layer, sequence: int, information: bool) -> bytes:
    if layer.header_octets == 1:
        return bytes([sequence << 1 | information])
    return bytes([sequence >> 8 << 1 | information, sequence & 0xFF])


def read_control_field(layer: Layer, pdu: bytes) -> tuple[int, bool]:
    """The sequence number, and whether the PDU carries information."""
    return int.from_bytes(bytes([pdu[0] >> 1]) + pdu[1 : layer.header_octets]), bool(pdu[0] & 1)


class Reject(NamedTuple):
    """A selective reject, as its answer leaves it."""

    age: int
    """Of the SDU: 1 is the last that was given to send."""
    resent: bool


class SendBuffer:
    def __init__(self, layer: Layer, counts: RetransmissionCounts) -> None:
        self._layer = layer
        self._counts = counts
        self._sent: deque[tuple[int, bytes]] = deque(maxlen=MAX_KEPT)
        self._after_declined: int | None = None

    def keep(self, sequence: int, pdu: bytes) -> None:
        self._sent.append((sequence, pdu))

    def requested(self, sdu: SduReceived) -> int | None:
        """The number that a selective reject asks for, even through a few wrong bits."""
        if sdu.crc_ok:
            return sdu.sequence if supervisory_code(sdu) == SELECTIVE_REJECT else None
        if len(sdu.pdu) != self._layer.overhead_octets + 1 or sdu.gaps:
            return None
        heard = int.from_bytes(sdu.pdu)
        distances = {
            sequence: (
                int.from_bytes(supervisory_pdu(self._layer, sequence, SELECTIVE_REJECT)) ^ heard
            ).bit_count()
            for sequence, _ in self._sent
        }
        least = min([MAX_REQUEST_ERRORS, *distances.values()])
        nearest = [sequence for sequence, distance in distances.items() if distance == least]
        return nearest[0] if len(nearest) == 1 else None

    def answers(self, sequences: list[int], most_octets: float) -> list[tuple[bytes, bool]]:
        """For the rejects of one moment: each AL-PDU, and whether it is the one asked for or a refusal.

        If the oldest lies more than `most_octets` back, all are declined, and so is the rest of their run.
        """
        kept = dict(self._sent)
        since = dropwhile(lambda sent: sent[0] not in sequences, self._sent)
        is_stale = sum(len(pdu) for _, pdu in since) > most_octets
        is_stale |= sequences[0] == self._after_declined
        self._after_declined = (sequences[-1] + 1) % self._layer.sequence_modulus if is_stale else None
        resent = [each in kept and not is_stale for each in sequences]
        self._counts.resent += sum(resent)
        return [
            (kept[each] if again else supervisory_pdu(self._layer, each, DECLINED), again)
            for each, again in zip(sequences, resent, strict=True)
        ]


@dataclass(slots=True, eq=False)
class _Place:
    sequence: int
    sdus: list[SduReceived]
    """The good one; until it comes, the damaged ones that arrived at this point."""
    asked_s: float = 0.0
    deadline_s: float | None = None
    """None once nothing more is awaited."""


class Resequencer:
    """Delivers SDUs in order. Where no good copy comes in time, the damaged ones are delivered instead."""

    def __init__(
        self,
        layer: Layer,
        wait_s: float,
        counts: RetransmissionCounts,
        deliver: Callable[[SduReceived], None],
        request: Callable[[bytes], None] | None,
    ) -> None:
        """`request` sends a supervisory PDU; a monitor has none, and only waits."""
        self._layer = layer
        self._wait_s = wait_s
        self._soonest_s = self._slowest_s = 0.0
        self._counts = counts
        self._deliver = deliver
        self._request = request
        self._places: deque[_Place] = deque()
        self._expected: int | None = None if request is None else 0
        # Given up on, and dropped if they still come; forgotten before their numbers come round again.
        self._overdue: deque[_Place] = deque(maxlen=WINDOW)
        self._good_pdus: dict[int, bytes] = {}
        self._damaged: list[SduReceived] = []
        self._damaged_deadline_s = 0.0
        self._has_changed = self._was_holding = False

    def expect_round_trip(self, round_trip_s: float) -> None:
        """From now on the wait follows the line, and the slowest answer so far."""
        self._soonest_s = _SOONEST_ANSWER * round_trip_s
        self._wait_s = min(max(round_trip_s + ANSWER_MARGIN_S, self._slowest_s), MAX_WAIT_S)

    def take_held(self) -> tuple[SduReceived, ...] | None:
        """What would be delivered if no more came; None if that is as it was at the last call."""
        if not self._has_changed:
            return None
        held = (*(sdu for place in self._places for sdu in place.sdus), *self._damaged)
        was_holding, self._was_holding, self._has_changed = self._was_holding, bool(held), False
        return held if held or was_holding else None

    def receive(self, sdu: SduReceived, now_s: float) -> None:
        if not sdu.crc_ok or sdu.sequence is None:
            self._take_bad(sdu, now_s)
        elif supervisory_code(sdu) is None:
            self._take_good(sdu, sdu.sequence, now_s)
        elif supervisory_code(sdu) == DECLINED and (place := self._awaited(sdu.sequence)):
            place.deadline_s = now_s
        self.advance(now_s)
        self._has_changed |= self._was_holding or bool(self._places or self._damaged)

    def advance(self, now_s: float) -> None:
        while self._places:
            deadline_s = self._places[0].deadline_s
            if deadline_s is not None and now_s < deadline_s and len(self._places) <= MAX_HELD:
                return
            place = self._places.popleft()
            if deadline_s is not None:
                self._counts.abandoned += 1
                self._overdue.append(place)
            self._hand_on(place.sdus)
        if self._damaged and (now_s >= self._damaged_deadline_s or len(self._damaged) > WINDOW):
            # Nothing good has followed to say which numbers these had, so they cannot be asked for.
            self._expected = None
            self._hand_on(self._take_damaged())

    def _hand_on(self, sdus: list[SduReceived]) -> None:
        self._has_changed |= self._was_holding
        for sdu in sdus:
            self._deliver(sdu)

    def _take_bad(self, sdu: SduReceived, now_s: float) -> None:
        if place := self._answered_by(sdu, now_s):
            self._take_second_copy(place, sdu, now_s)
            return
        if sdu.sequence is not None and (place := self._awaited(sdu.sequence)) and self._vacate(place):
            place.sdus = [sdu]
            return
        if not self._damaged:
            self._damaged_deadline_s = now_s + self._wait_s
        self._damaged.append(sdu)
        if self._request is not None and self._expected is not None and sdu.sequence is not None:
            # Waiting for a good SDU to confirm the number would cost the rest of the bad spell.
            count = (sdu.sequence + 1 - self._expected) % self._layer.sequence_modulus
            if 0 <= count - len(self._damaged) <= MAX_GUESSED_SKIP:
                self._damaged.pop()
                self._await(self._expected, count, now_s)
                self._places[-1].sdus.append(sdu)
                self._expected = (sdu.sequence + 1) % self._layer.sequence_modulus

    def _answered_by(self, sdu: SduReceived, now_s: float) -> _Place | None:
        """The place whose retransmission a damaged SDU is, by its likeness or else by its number."""
        due = [place for place in self._places if place.deadline_s is not None and self._is_due(place, now_s)]
        alike = (place for place in due if any(are_alike(first, sdu) for first in place.sdus))
        return next(alike, None) or next((place for place in due if place.sequence == sdu.sequence), None)

    def _take_second_copy(self, place: _Place, sdu: SduReceived, now_s: float) -> None:
        """There will be no other."""
        self._note_answer(place, now_s)
        whole = next(filter(None, (combine(first, sdu, place.sequence) for first in place.sdus)), None)
        if whole is not None:
            self._counts.combined += 1
            self._fill(place, whole)
            return
        if not place.sdus or (not sdu.gaps and any(first.gaps for first in place.sdus)):
            place.sdus = [sdu]
        place.deadline_s = now_s

    def _take_good(self, sdu: SduReceived, sequence: int, now_s: float) -> None:
        modulus = self._layer.sequence_modulus
        expected = sequence if self._expected is None else self._expected
        missing = (sequence - expected) % modulus
        if place := self._awaited(sequence):
            if not self._is_due(place, now_s):
                self._vacate(place)
            self._note_answer(place, now_s)
            self._fill(place, sdu)
        elif missing >= WINDOW // 2 and (late := _find(self._overdue, sequence)):
            self._overdue.remove(late)
            self._slowest_s = max(self._slowest_s, now_s - late.asked_s + ANSWER_MARGIN_S / 2)
            self._wait_s = min(max(self._wait_s, self._slowest_s), MAX_WAIT_S)
        elif not missing or self._good_pdus.get(sequence) != sdu.pdu:
            self._await(expected, missing * (missing < WINDOW), now_s)
            self._places.append(_Place(sequence, [sdu]))
            self._expected = (sequence + 1) % modulus
            while self._overdue and (self._overdue[0].sequence - sequence) % modulus <= WINDOW // 2:
                self._overdue.popleft()
        self._good_pdus[sequence] = sdu.pdu
        if len(self._good_pdus) > 2 * WINDOW:
            del self._good_pdus[next(iter(self._good_pdus))]

    def _vacate(self, place: _Place) -> bool:
        """Its own first copy has come, so the one put there by a damaged number belongs further back."""
        recent = list(self._places)[-MAX_GUESSED_SKIP - 1 :]
        empty = next((each for each in recent if not each.sdus and each.asked_s == place.asked_s), None)
        if empty is None or place is not recent[-1]:
            return place in recent and not place.sdus
        empty.sdus, place.sdus = place.sdus, []
        return True

    def _fill(self, place: _Place, sdu: SduReceived) -> None:
        self._counts.recovered += 1
        place.sdus, place.deadline_s = [sdu], None

    def _note_answer(self, answered: _Place, now_s: float) -> None:
        """Requests are answered in turn, so those of earlier moments that are still open have failed.

        The others' answers may be queued behind this one, however long the run.
        """
        if not self._soonest_s or not self._is_due(answered, now_s):
            return
        for place in self._places:
            if place.deadline_s is not None and place.asked_s < answered.asked_s - ANSWER_MARGIN_S:
                place.deadline_s = now_s
            elif place.deadline_s is not None and place.deadline_s > now_s:
                place.deadline_s = max(place.deadline_s, now_s + ANSWER_MARGIN_S / 2)

    def _await(self, first: int, count: int, now_s: float) -> None:
        """Damaged SDUs with no number missing around them were failed retransmissions, and are dropped."""
        damaged = self._take_damaged()
        for index in range(count):
            sequence = (first + index) % self._layer.sequence_modulus
            stop = None if index == count - 1 else index + 1
            self._places.append(_Place(sequence, damaged[index:stop], now_s, now_s + self._wait_s))
            if self._request is not None:
                self._counts.requested += 1
                self._request(supervisory_pdu(self._layer, sequence, SELECTIVE_REJECT))

    def _take_damaged(self) -> list[SduReceived]:
        damaged, self._damaged = self._damaged, []
        return damaged

    def _is_due(self, place: _Place, now_s: float) -> bool:
        return now_s >= place.asked_s + self._soonest_s

    def _awaited(self, sequence: int) -> _Place | None:
        if not self._places:
            return None
        return _find((place for place in self._places if place.deadline_s is not None), sequence)


def _find(places: Iterable[_Place], sequence: int) -> _Place | None:
    return next((place for place in places if place.sequence == sequence), None)
