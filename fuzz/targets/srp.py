"""SRP and CCSRL, as a link and an eavesdropper hear them.

The first record holds the flavour and whether CCSRL is in doubt. Each other is a frame without its CRC, and
its knobs are the pause before it, a bit to flip, and the size of a message that we then send.
"""

from typing import get_args

from fuzz.records import choose, pause_s, split
from h223.control.overheard import OverheardCommands
from h223.control.srp import COMMAND, WNSRP_COMMAND, SrpLink, is_frame
from h223.counts import SrpCounts
from h223.crc import with_crc
from h223.sdu import AL1, AL3, SduReceived
from h223.settings import SrpFlavour


def run(data: bytes) -> None:
    (_, (flavour_knob, at_level_0, *_)), *records = split(data)
    sent: list[bytes] = []
    heard: list[bytes] = []
    link = SrpLink(choose(get_args(SrpFlavour), flavour_knob), SrpCounts(), lambda _, each: sent.append(each))
    eavesdropper, now_s = OverheardCommands(SrpCounts()), 0.0
    if at_level_0:
        link.listen_first(now_s)
        eavesdropper.ccsrl = None
    for body, (pause, flip, size, _) in records:
        now_s += pause_s(pause)
        pdu = bytearray(with_crc(AL3, body))
        pdu[flip // 8 % len(pdu)] ^= bool(flip) << flip % 8
        sdu = SduReceived(0, AL1, bytes(pdu), bytes(pdu), None, crc_ok=not flip)
        link.receive(sdu, now_s, heard.append)
        if (frame := eavesdropper.read(sdu)) and frame.type in (COMMAND, WNSRP_COMMAND):
            heard += eavesdropper.take_command(frame)
        if size:
            link.queue(bytes(2 * size))
        link.tick(now_s)
    assert all(map(is_frame, sent)) and all(len(each) < len(data) for each in heard)
