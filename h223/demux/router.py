# mypy: ignore-errors
"""Shares out MUX-PDUs among logical channels, by the multiplex table.

Media can overtake the H.245 that describes them. From the first PDU that cannot be routed, everything but
control waits in `backlog`, in order, until the table or the channels change or the wait is given up.
A PDU whose entry stays undefined is dropped, and costs no other SDU anything.
"""

import cython
from cython.cimports.h223.demux.lane import Lane

from h223 import table
from h223.counts import LogicalChannelCounts
from h223.demux import orphans
from h223.errors import WireError
from h223.headers import TABLE_ENTRIES

MAX_BACKLOG = cython.declare(cython.int, 512)  # two items a PDU: about two seconds of a call
# An undefined entry that comes twice within this many PDUs is the sender's, not an error's.
RECURRENCE_PDUS = cython.declare(cython.int, 16)
# Once this many in a row could be routed, the call is going on without the undefined entry.
ROUTABLE_PDUS = cython.declare(cython.int, 8)
# Noise makes a flawless header now and then. Media must not wait for one this soon after other damage.
WARY_PDUS = cython.declare(cython.int, 2)


@cython.final
@cython.cclass
class Router:
    counts: object
    weak_marks = cython.declare(cython.bint, visibility="public")  # for channels opened from now on
    on_backlog: object
    entries = cython.declare(dict, visibility="readonly")
    lanes = cython.declare(dict, visibility="readonly")
    routes = cython.declare(list, visibility="readonly")  # by entry: None, or [(lane or None, octets)]
    known_entries = cython.declare(cython.int, visibility="readonly")
    backlog = cython.declare(list, visibility="readonly")  # (name of a sink method, its arguments)
    slots: dict  # `routes` with channel numbers for lanes
    closed_counts: dict
    routable_octets: cython.int[16]  # how far each entry goes before it meets an unopened channel
    control_entries: cython.int
    abandoned_entries: cython.int
    routes_video: cython.bint
    routable_run: cython.int  # at the end of the backlog
    changed: cython.bint
    last_lane: Lane  # the segmentable one that the next `close` speaks of
    last_waits: cython.bint
    audio_ok: object  # of the last frame, until a segmentable channel's octets follow it
    pdus: cython.Py_ssize_t
    wary_until: cython.Py_ssize_t
    stray_at: dict

    def __init__(self, counts: object, on_backlog: object = None) -> None:
        """`on_backlog(final)` may define what is missing; with `final` it is the last chance to."""
        self.counts = counts
        self.on_backlog = on_backlog
        self.entries, self.slots, self.lanes, self.closed_counts, self.stray_at = {}, {}, {}, {}, {}
        self.backlog = []
        self.define(0, table.CONTROL_ENTRY)

    def define(self, number: int, entry: object) -> None:
        """None takes an entry out of use."""
        if not 0 <= number < TABLE_ENTRIES:
            raise WireError(f"there is no multiplex table entry {number}")
        if entry is None:
            self.entries.pop(number, None)
            self.slots.pop(number, None)
        else:
            self.entries[number] = entry
            self.slots[number] = table.slots(entry)
        self._rebuild()

    def open(self, channel: object, deliver: object) -> None:
        self.shut(channel.number)
        self.lanes[channel.number] = Lane(channel, deliver, self.weak_marks)
        self._rebuild()

    def shut(self, number: int) -> None:
        if number in self.lanes:
            self.closed_counts[number] = self.channel_counts()[number]
            del self.lanes[number]
            self._rebuild()

    def channel_counts(self) -> dict:
        counts = dict(self.closed_counts)
        lane: Lane
        for number, lane in self.lanes.items():
            before = counts.get(number) or LogicalChannelCounts()
            counts[number] = LogicalChannelCounts(
                before.sdus + lane.sdus, before.crc_failed + lane.crc_failed, before.octets + lane.octets
            )
        return counts

    @cython.cfunc
    def _rebuild(self) -> cython.void:
        self.routes = [None] * TABLE_ENTRIES
        self.known_entries = self.control_entries = self.abandoned_entries = 0
        self.changed, self.routes_video = True, False
        number: cython.int
        for number, slots in self.slots.items():
            route = self.routes[number] = [(self.lanes.get(channel), octets) for channel, octets in slots]
            self.known_entries |= 1 << number
            if self.entries[number] == table.CONTROL_ENTRY:
                self.control_entries |= 1 << number
            self.routable_octets[number] = 0
            for lane, octets in route:
                if lane is None:
                    break
                self.routable_octets[number] += octets
                self.routes_video |= lane.channel.media == "video"

    def payload(self, entry: cython.int, octets: bytes, sure: cython.bint, cut: cython.bint) -> None:
        self.pdus += 1
        self.last_lane = None
        route: list = self.routes[entry]
        damaged: cython.bint = not (sure or self.weak_marks)
        if damaged:
            self.wary_until = self.pdus + WARY_PDUS
        self.last_waits = self._must_wait(entry, route, len(octets), sure)
        if self.last_waits:
            self.backlog.append(("payload", (entry, octets, sure, cut)))
            is_routable: cython.bint = route is not None and len(octets) <= self.routable_octets[entry]
            self.routable_run = self.routable_run + 1 if is_routable else 0
        elif route is not None:
            self._route(route, octets, cut, damaged)
        else:
            self.stray_at[entry] = self.pdus
            if sure and self.pdus > self.wary_until and not self._table_is_guessed():
                self.counts.octets_discarded += len(octets)
            else:
                self.counts.octets_discarded += orphans.place_stray(self.lanes, octets)

    @cython.cfunc
    def _must_wait(
        self, entry: cython.int, route: list | None, size: cython.int, sure: cython.bint
    ) -> cython.bint:
        if self.backlog:
            return not self.control_entries >> entry & 1
        if self.abandoned_entries >> entry & 1:
            return False
        if route is not None and size <= self.routable_octets[entry]:
            return False
        recurs: cython.bint = entry in self.stray_at and self.pdus - self.stray_at[entry] <= RECURRENCE_PDUS
        if self.pdus <= self.wary_until and not recurs and self._carries_video():
            self.stray_at[entry] = self.pdus
            return False
        if route is not None or sure or self.known_entries == self.control_entries:
            return True
        # Where H.245 gave the table, an entry outside it is an error's. A guessed table may just lack it.
        return recurs and self._table_is_guessed()

    @cython.cfunc
    def _table_is_guessed(self) -> cython.bint:
        return True in [lane.channel.inferred for lane in self.lanes.values()]

    @cython.cfunc
    def _carries_video(self) -> cython.bint:
        return True in [lane.sdus > 0 and lane.channel.media == "video" for lane in self.lanes.values()]

    @cython.cfunc
    def _route(self, route: list, octets: bytes, cut: cython.bint, damaged: cython.bint) -> cython.void:
        size: cython.Py_ssize_t = len(octets)
        start: cython.Py_ssize_t = 0
        count: cython.Py_ssize_t
        lane: Lane
        for lane, count in route:
            stop: cython.Py_ssize_t = min(start + count, size)
            # Half an audio frame is of no use to a decoder.
            if lane is None or (cut and not lane.segmentable and stop - start < count):
                self.counts.octets_discarded += stop - start
            elif lane.segmentable:
                if not lane.held:
                    lane.audio_before_ok = self.audio_ok
                self.audio_ok = None
                lane.framing_damaged |= damaged
                lane.extend(octets[start:stop])
                self.last_lane = lane
            elif stop > start:
                crc_ok: cython.bint = lane.take_frame(octets[start:stop])
                self.audio_ok = crc_ok if lane.crc_octets else None
            if stop == size:
                return
            start = stop

    def close(self, ending: cython.int) -> None:
        if self.last_waits:
            self._wait("close", (ending,))
        elif self.last_lane is not None:
            lane: Lane = self.last_lane
            lane.close(ending)
            if lane.octets_discarded:
                self.counts.octets_discarded += lane.octets_discarded
                lane.octets_discarded = 0
        if self.changed:
            self._release()

    def unlabelled(self, octets: bytes, evidence: object, ending: int) -> None:
        self.wary_until = self.pdus + WARY_PDUS
        entry = orphans.likeliest_entry(self.routes, octets, evidence, ending)
        if entry is not None:
            self.payload(entry, octets, False, False)
            self.close(ending)
        elif self.backlog:
            self._wait("unlabelled", (octets, evidence, ending))
        else:
            self.counts.octets_discarded += orphans.place(self.lanes, octets, ending, False)

    def tail(self, octets: bytes, ending: int) -> None:
        self.wary_until = self.pdus + WARY_PDUS
        if self.backlog:
            self._wait("tail", (octets, ending))
        else:
            self.counts.octets_discarded += orphans.place(self.lanes, octets, ending, True)

    def lose(self) -> None:
        if self.backlog:
            self._wait("lose", ())
            return
        lane: Lane
        for lane in list(self.lanes.values()):
            lane.lose()

    def completes(self, entry: int, octets: bytes) -> bool:
        return orphans.completes(self.routes[entry], octets)

    def splits_frame(self, entry: int, octets: bytes) -> bool:
        return orphans.splits_frame(self.routes[entry], octets)

    def flush(self) -> None:
        """The stream has ended, so nothing more will explain the backlog."""
        while self.backlog:
            self._give_up()

    @cython.cfunc
    def _wait(self, method: str, arguments: tuple) -> cython.void:
        self.backlog.append((method, arguments))
        first_entry: cython.int = self.backlog[0][1][0]
        if len(self.backlog) >= MAX_BACKLOG:
            self._give_up()
        elif self.routable_run >= ROUTABLE_PDUS and self.routes_video and self.routes[first_entry] is None:
            self._give_up()
            if self.on_backlog is not None:
                self.abandoned_entries &= ~(1 << first_entry)  # its next PDU may show what it carries
        elif self.on_backlog is not None:
            self.on_backlog(False)

    @cython.cfunc
    def _give_up(self) -> cython.void:
        self.changed = False
        if self.on_backlog is not None:
            self.on_backlog(True)
        if not self.changed:
            first_entry: cython.int = self.backlog[0][1][0]
            self.abandoned_entries |= 1 << first_entry
        self._release()

    @cython.cfunc
    def _release(self) -> cython.void:
        self.changed = False
        waiting, self.backlog = self.backlog, []
        for method, arguments in waiting:
            getattr(self, method)(*arguments)
