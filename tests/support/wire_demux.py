"""A demultiplexer with a fixed table, and the PDUs to feed it."""

from h223.channels import CONTROL, LogicalChannel
from h223.counts import MuxCounts
from h223.demux import open_deframer
from h223.demux.router import Router
from h223.retransmission import information_pdu
from h223.sdu import AL2_SEQUENCED
from h223.table import Element

AUDIO = LogicalChannel(1, "audio", "g723", AL2_SEQUENCED, segmentable=False)
VIDEO = LogicalChannel(2, "video", "h263", AL2_SEQUENCED, segmentable=True)
SHARED = 4
TABLE = {1: (Element(1),), 2: (Element(2),), SHARED: (Element(1, 26), Element(2))}


class Demultiplexer:
    def __init__(self, level=2, table=TABLE, channels=(CONTROL, AUDIO, VIDEO)):
        self.sdus = []
        self.counts = MuxCounts()
        self.router = Router(self.counts)
        self.router.weak_marks = level < 2
        for number, entry in table.items():
            self.router.define(number, entry)
        for channel in channels:
            self.router.open(channel, self.sdus.append)
        self.deframer = open_deframer(level, self.router, self.counts)

    def feed(self, *pieces):
        """None is a gap."""
        for piece in pieces:
            self.deframer.gap() if piece is None else self.deframer.feed(bytes(piece))
        return self.sdus


def numbered(sequence, sdu):
    return information_pdu(AL2_SEQUENCED, sequence % 256, sdu)
