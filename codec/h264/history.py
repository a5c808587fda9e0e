"""What outlives a picture: the frames, the reference store and the order count."""

from collections.abc import Sequence
from copy import copy

from codec.frame import Frame
from codec.h264.order import OrderCounter
from codec.h264.parameters import SequenceSet
from codec.h264.references import FORGET_ALL, Operation, ReferenceStore


class History:
    """Of the pictures that share a size, a store capacity and a frame_num length."""

    def __init__(self, sequence: SequenceSet, counter: OrderCounter) -> None:
        self._shape = _shape(sequence)
        self._counter = counter
        self._empty = ReferenceStore(max(sequence.max_references, 1), 1 << sequence.frame_num_bits)
        self._store = self._empty
        self._frames: list[Frame] = []
        self.latest_reference = Frame(16 * sequence.mb_width, 16 * sequence.mb_height)
        self.clock_restarted = False
        """The last picture set the order count back to zero for those after it."""

    def suits(self, sequence: SequenceSet) -> bool:
        return _shape(sequence) == self._shape

    def copy(self) -> "History":
        """With frames of its own, which later pictures leave alone."""
        twin, store = copy(self), self._store
        frames = {self.latest_reference, *(stored.frame for stored in store.short_term + store.long_term)}
        twins = {frame: Frame(frame.width, frame.height) for frame in frames}
        for frame, other in twins.items():
            other.copy_from(frame)
        short_term, long_term = (
            tuple(stored._replace(frame=twins[stored.frame]) for stored in pictures)
            for pictures in (store.short_term, store.long_term)
        )
        twin._store = store._replace(short_term=short_term, long_term=long_term)
        twin._frames, twin.latest_reference = list(twins.values()), twins[self.latest_reference]
        return twin

    @property
    def next_frame_num(self) -> int:
        return self._store.next_frame_num

    def free_frame(self) -> Frame:
        busy = [stored.frame for stored in self._store.short_term + self._store.long_term]
        for frame in self._frames:
            if frame not in busy and frame is not self.latest_reference:
                return frame
        self._frames.append(Frame(self.latest_reference.width, self.latest_reference.height))
        return self._frames[-1]

    def store_for(self, frame_num: int, *, idr: bool) -> ReferenceStore:
        """What a picture may refer to. Changes nothing."""
        return self._empty if idr else self._store.bridged(frame_num, self.latest_reference)

    def keep(
        self, store: ReferenceStore, frame: Frame, frame_num: int, operations: Sequence[Operation]
    ) -> None:
        self._store = store.marked(frame, frame_num, operations)
        self.latest_reference = frame

    def place(
        self, sequence: SequenceSet, identity: dict[str, int], operations: Sequence[Operation]
    ) -> tuple[int, int]:
        """The finished picture's key in display order."""
        self.clock_restarted = any(operation[0] == FORGET_ALL for operation in operations)
        if self.clock_restarted or identity["idr_id"] >= 0:
            self._counter.restart()
        frame_num, order = (0, 0) if self.clock_restarted else (identity["frame_num"], identity["order"])
        return self._counter.place(sequence, frame_num, order, bool(identity["is_reference"]))


def _shape(sequence: SequenceSet) -> tuple[int, ...]:
    return sequence.mb_width, sequence.mb_height, sequence.max_references, sequence.frame_num_bits
