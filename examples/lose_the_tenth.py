"""Loses one video SDU, and tells the peer a lie. Run it with: emu324 call --plugin lose_the_tenth.py"""

from scapy.packet import Packet

import emu324
from emu324.packets import H245, Al2


@emu324.tamper
def lose_the_tenth(sdu: Packet) -> Packet | None:
    if H245 in sdu and sdu[H245].message == "h223SkewIndication":
        sdu[H245].body["skew"] = 400
    is_video = sdu.channel.media == "video"
    return None if is_video and Al2 in sdu and sdu[Al2].sequence == 10 else sdu
