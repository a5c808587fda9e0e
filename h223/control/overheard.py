"""The commands of a link that is only overheard. A capture may miss one that the peer had, for good."""

from h223.control import messages
from h223.control.srp import (
    MORE_SEGMENTS,
    RECEIVE_WINDOW,
    WNSRP_COMMAND,
    Frame,
    SrpReceiver,
)
from h223.counts import SrpCounts


def starts_anew(frame: Frame, latest: int | None, has_window: bool) -> bool:
    """Whether another call has begun on the same bearer: without a window, no sender goes back."""
    return frame.sequence == 0 and not has_window and latest is not None and 0 < latest < 256 - RECEIVE_WINDOW


class OverheardCommands(SrpReceiver):
    """Hands each control SDU on as soon as it is whole, whatever is missing before it."""

    def __init__(self, counts: SrpCounts) -> None:
        super().__init__(counts)
        self._segments: dict[int, bytes] = {}
        """The latest, by sequence number."""
        self._undelivered: set[int] = set()
        self._latest: int | None = None
        self._has_window = False

    def take_command(self, frame: Frame) -> list[bytes]:
        self._has_window |= frame.type == WNSRP_COMMAND
        if starts_anew(frame, self._latest, self._has_window):
            self._segments.clear()
        self._latest = frame.sequence
        if self._segments.get(frame.sequence) == frame.segment:
            self._counts.duplicates += 1
            return []
        self._counts.commands_received += 1
        if frame.sequence in self._segments:
            # The number has another content, so the sender has started again.
            self._segments.clear()
        self._segments = {
            number: segment
            for number, segment in self._segments.items()
            if (number - frame.sequence + RECEIVE_WINDOW) % 256 <= 2 * RECEIVE_WINDOW
            or self._continues(number)
        } | {frame.sequence: frame.segment}
        self._undelivered = self._undelivered & self._segments.keys() | {frame.sequence}
        in_order = sorted(self._undelivered, key=lambda number: (number - frame.sequence + 128) % 256)
        return [sdu for number in in_order if (sdu := self._complete(number, frame.type == WNSRP_COMMAND))]

    def _continues(self, number: int) -> bool:
        """Whether it is a segment that waits for the rest of its SDU."""
        is_first_part = self.ccsrl is not False and self._segments[number][:1] == bytes([MORE_SEGMENTS])
        return is_first_part and number in self._undelivered

    def _complete(self, last: int, windowed: bool) -> bytes:
        """The SDU that ends with this segment, if there is one."""
        if self._continues(last):
            return b""
        run = [last]
        while (before := (run[0] - 1) % 256) in self._segments and self._continues(before):
            run.insert(0, before)
        sdu = [self._join(self._segments[number]) for number in run][-1]
        # Within a window, the segment before may yet be sent again, and be the start of this SDU.
        may_lack_start = windowed and before not in self._segments and run[0] > 0
        if (
            sdu
            and may_lack_start
            and not all(
                message.readable and message.name != messages.UNKNOWN for message in messages.decode(sdu)
            )
        ):
            return b""
        self._undelivered.difference_update(run)
        return sdu
