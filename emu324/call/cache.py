"""Keeps source frames, encoded video and audio, so that another direction or call can reuse them."""

from collections.abc import Callable, Generator, Hashable
from contextlib import closing
from itertools import chain, count, islice
from typing import Any, TypeVar

MAX_RECORDING_OCTETS = 140 << 20
"""Two minutes of QCIF at 15 frames/s, source and decoded. A longer call streams, so its memory stays flat."""
MAX_CACHE_OCTETS = 3 * MAX_RECORDING_OCTETS

Item = TypeVar("Item")
Turn = TypeVar("Turn")
Stream = Generator[Item, None, None]
_Make = Callable[[Callable[[], Any]], Stream[Any]]


class _Recording:
    """The items made so far, each with the turn that steered it."""

    def __init__(self, octets: int, make: _Make) -> None:
        self.octets = octets
        self.turns: list[Any] = []
        self.items: list[Any] = []
        self.rest = make(iter(self.turns).__next__)


class MediaCache:
    """Each item is made when it is first needed, so a live call still encodes as it runs.

    It assumes that the files do not change while it lives, and is for one thread.
    """

    def __init__(self) -> None:
        self._recordings: dict[Hashable, _Recording] = {}

    def stream(self, key: Hashable, octets: int, make: Callable[[], Stream[Item]]) -> Stream[Item]:
        """What `make` would give. `octets` estimates the memory that all of it takes."""
        return self.steered(key, octets, lambda _: make(), lambda: None)

    def steered(
        self,
        key: Hashable,
        octets: int,
        make: Callable[[Callable[[], Turn]], Stream[Item]],
        steer: Callable[[], Turn],
    ) -> Stream[Item]:
        """What `make(steer)` would give, where that asks `steer` once before each item.

        Items are shared for as long as the answers are those of whoever came first. Then they are made
        afresh from the start, which in all takes no longer than never sharing, but takes it at once.
        """
        if octets > MAX_RECORDING_OCTETS:
            return make(steer)
        recording = self._recordings.pop(key, None) or _Recording(octets, make)
        while sum(older.octets for older in self._recordings.values()) + octets > MAX_CACHE_OCTETS:
            del self._recordings[next(iter(self._recordings))]
        self._recordings[key] = recording
        return self._play(key, recording, make, steer)

    def close(self) -> None:
        while self._recordings:
            self._recordings.popitem()[1].rest.close()

    def _play(
        self, key: Hashable, recording: _Recording, make: _Make, steer: Callable[[], Any]
    ) -> Stream[Any]:
        for index in count():
            turn = steer()
            if index == len(recording.items) and not self._extend(key, recording, turn):
                return
            if turn != recording.turns[index]:
                break
            yield recording.items[index]
        turns = chain(recording.turns[:index], [turn], iter(steer, object()))
        with closing(make(turns.__next__)) as own:
            yield from islice(own, index, None)

    def _extend(self, key: Hashable, recording: _Recording, turn: Any) -> bool:
        """Makes one more item; false at the end."""
        recording.turns[len(recording.items) :] = [turn]
        try:
            recording.items.append(next(recording.rest))
        except StopIteration:
            return False
        except BaseException:
            # Its generator is finished now, and would pass for a shorter recording.
            self._recordings.pop(key, None)
            raise
        return True
