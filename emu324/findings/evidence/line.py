"""One direction of the bearer, below the logical channels."""

import math
from dataclasses import astuple

from channel.blocks import Gap
from channel.traces.flows import MissedGap
from emu324.findings.blame import Lapses
from emu324.findings.evidence.moments import Moment, Tally
from emu324.findings.evidence.slips import Slips
from emu324.findings.evidence.timing import Timing
from h223.counts import MuxCounts
from h223.detection import STUFFING
from h223.monitor import Monitor

MAX_GAPS = 100_000
SAMPLE_OCTETS = 32_000
RUINED_SHARE = 0.5
CHANCE_SLIPS = 0.02
SDUS_PER_SLIP = 1.3
"""A slip in a header goes uncounted, and one in sound also spoils the video behind it."""
LAST_WORDS_S = 0.5
_ANY_STUFFING = tuple(pattern for level in STUFFING for pattern in level)
_STUFFING_OCTETS = max(map(len, _ANY_STUFFING))


class LineLog:
    def __init__(self, monitor: Monitor, bitrate: int, lapses: Lapses) -> None:
        self.first: Moment | None = None
        self.last = Moment(0.0)
        self.octets = self.octets_lost = self.arrivals = 0
        """`octets` counts the lost ones too."""
        self.framed_from: Moment | None = None
        self.framed_until = Moment(0.0)
        self.stuffing_level: int | None = None
        """That of the latest stuffing before any MUX-PDU."""
        self.unframed = b""
        """A sample of what has come since the last H.223, or before any."""
        self.losses, self.misses, self.restarts = Tally(), Tally(), Tally()
        """A miss is a gap in the capture alone."""
        self.packets_lost = self.packets_missed = 0
        self.gaps: list[tuple[int, int]] = []
        """The first octet of each loss, and how many."""
        self.damage = Tally()
        self.slips, self.timing = Slips(), Timing(bitrate)
        self._monitor, self._mux = monitor, monitor.running_counts.mux
        self._lapses = lapses
        self._pdus = self._faults = self._cuts = 0
        self._tail = b""
        self._was_harmed = False
        self._around_gaps = [0] * len(astuple(MuxCounts()))
        self._before_gap: MuxCounts | None = None

    @property
    def ended_cleanly(self) -> bool:
        """Whether its last messages would have been heard."""
        # The framing is harmed in its very last block by ending there.
        end_s = math.nextafter(self.framed_until.at_s, 0)
        return not self._lapses.hide(end_s - LAST_WORDS_S, end_s)

    @property
    def slip_count(self) -> int:
        """Among many bit errors, a few pass for slips."""
        return self.slips.slips.count * (self.slips.slips.count > CHANCE_SLIPS * self.damage.count)

    @property
    def explained_failures(self) -> int:
        """How many failed CRCs there may be with no bit changed."""
        return round(SDUS_PER_SLIP * (self.slip_count + self.slips.fillers.count)) + self._cuts

    @property
    def is_ruined(self) -> bool:
        """So much is lost or damaged that what was not heard may well have been sent."""
        return (
            self.octets_lost > RUINED_SHARE * self.octets or self.damage.count > RUINED_SHARE * self.arrivals
        )

    @property
    def counts_between_gaps(self) -> MuxCounts:
        return MuxCounts(
            *(total - part for total, part in zip(astuple(self._mux), self._around_gaps, strict=True))
        )

    def add_gap(self, gap: Gap, moment: Moment) -> None:
        """Before the monitor hears of it."""
        since_s = min(self.last.at_s, moment.at_s)
        if type(gap) is MissedGap:
            self._lapses.add("capture", since_s, moment.at_s)
            self.misses.add(moment, gap.missing_octets)
            self.packets_missed += gap.blocks
        elif not self._lapses.touch(("hold",), since_s, moment.at_s):
            self._lapses.add("line", since_s, moment.at_s)
            self.losses.add(moment, gap.missing_octets)
            self.packets_lost += gap.blocks
            if len(self.gaps) < MAX_GAPS:
                self.gaps.append((self.octets, gap.missing_octets))
        self.octets += gap.missing_octets
        self.octets_lost += gap.missing_octets
        self.cut()

    def cut(self) -> None:
        """What comes next does not follow on from what came before, so harm there is no bit error or slip."""
        self._cuts += 1
        self._before_gap = self._before_gap or MuxCounts(*astuple(self._mux))
        self.slips.recent.clear()

    def add(self, octets: bytes, moment: Moment) -> bool:
        """After the monitor has had them. True if the framing was harmed."""
        mux = self._mux
        self.first = self.first or moment
        self.last = moment
        self.arrivals += 1
        self.octets += len(octets)
        self.timing.add(moment, self.octets)
        self.slips.recent.append((octets, moment))
        pdus = mux.pdus + mux.stuffing
        if pdus != self._pdus or (not pdus and self._is_stuffing(octets)):
            self._pdus, self.framed_until, self.unframed = pdus, moment, b""
            self.framed_from = self.framed_from or moment
        elif len(self.unframed) < SAMPLE_OCTETS:
            self.unframed += octets
        if self._before_gap is not None:
            triples = zip(self._around_gaps, astuple(mux), astuple(self._before_gap), strict=True)
            self._around_gaps, self._before_gap = [total + now - then for total, now, then in triples], None
        faults = mux.headers_corrected + mux.headers_lost + mux.resynchronisations
        is_harmed = faults != self._faults
        if is_harmed:
            self._faults = faults
            self._lapses.add("line", moment.at_s, moment.at_s)
            self.damage.add(moment)
        if (is_harmed or self._was_harmed) and self._monitor.level == 2:
            # Once more after the damage, as what follows it may not have come whole.
            self.slips.examine(self._monitor.optional_header)
        self._was_harmed = is_harmed
        return is_harmed

    def _is_stuffing(self, octets: bytes) -> bool:
        """A monitor counts nothing until a MUX-PDU has settled the level."""
        octets, self._tail = self._tail + octets, (self._tail + octets)[-_STUFFING_OCTETS:]
        for level in (2, 1, 0):
            if any(pattern in octets for pattern in STUFFING[level]):
                self.stuffing_level = level
                return True
        return False
