"""Calls between two of our endpoints."""

from collections.abc import Iterator
from itertools import product
from typing import get_args

from fuzz.records import Record, join, split
from fuzz.targets import control, demux
from h223.channels import VIDEO_CODECS
from h223.control import srp
from h223.control.capabilities import capability_set
from h223.control.feedback import BadMacroblocks, GobsWanted, PictureWanted
from h223.control.messages import encode
from h223.crc import with_crc
from h223.events import MessageSent
from h223.framers import open_framer
from h223.sdu import AL3
from h223.settings import EndpointSettings, SrpFlavour
from tests.support import wire_demux
from tests.support.wire_calls import Call, of_type

BLOCK_PAUSE = 20
"""The knob for 20 ms."""
MEDIA_BLOCKS = 8
OTHER_STACKS_SAY = {
    "flowControlCommand": "488801e0",
    "logicalChannelRateRequest": "10600700010001400140",
    "requestMode": "080001000104e201df005001000968",
    "requestChannelClose, to reopen": "0580000102800140",
    "openLogicalChannelReject, masterSlaveConflict": "23000001840100",
    "openLogicalChannel, H.263 both ways": "0340000408c80080027f012a800400a4640040027f0055040080",
    "closeLogicalChannel": "0400000400",
    "openLogicalChannel, MPEG-4 back": "0340000508c80080027f012a0000a5001250000700088175010000400f00"
    "01000300080aa0040080",
    "requestMultiplexEntry": "070900",
    "terminalCapabilitySet, empty": "02000206000881750007",
}
"""What our own endpoints never say."""


def demux_seeds() -> Iterator[bytes]:
    """Whole calls, and calls that are joined after their set-up."""
    for level, (number, layer) in product(range(3), enumerate(control.LAYERS)):
        call = Call(EndpointSettings(level=level, video_layer=layer), delay_blocks=0)
        call.set_up()
        first_media = call.blocks
        call.talk(MEDIA_BLOCKS, longest=100 if number % 2 else 300)
        blocks = [Record(block, (0, BLOCK_PAUSE)) for block in call.a.line.sent[: first_media + MEDIA_BLOCKS]]
        for listener in range(len(demux.LISTENERS)):
            yield join(
                Record(knobs=(listener, level)), *blocks[first_media if (listener + number) % 2 else 0 :]
            )


def deframer_seeds() -> Iterator[bytes]:
    sound, picture = wire_demux.numbered(0, bytes(range(24))), wire_demux.numbered(0, bytes(range(100, 140)))
    for level, has_gap in product(range(3), (0, 1)):
        framer = open_framer(level)
        blocks = [
            framer.stuffing(12) + framer.pdu(0, with_crc(AL3, b"\xf7\x00"), True),
            framer.pdu(wire_demux.SHARED, sound + picture[:9], False),
            framer.pdu(1, sound, False),
            framer.pdu(2, picture[9:], True) + framer.stuffing(12),
        ]
        records = (Record(block, (has_gap * (number == 2),)) for number, block in enumerate(blocks))
        yield join(Record(knobs=(0, level)), *records)


def frame_seeds() -> Iterator[bytes]:
    for flavour, at_level_0, kind in product(range(3), (0, 1), (srp.COMMAND, srp.WNSRP_COMMAND)):
        frames = [(kind, 0, srp.MORE_SEGMENTS, 7), (srp.SRP_RESPONSE,), (kind, 1, srp.LAST_SEGMENT, 9)]
        frames += [(srp.NSRP_RESPONSE, 1), (srp.WNSRP_RESPONSE, 2)]
        records = [Record(bytes(frame), (BLOCK_PAUSE, 0, 130)) for frame in frames]
        spoilt = [Record(bytes([kind, 2, srp.LAST_SEGMENT, 5]), (BLOCK_PAUSE, bit)) for bit in (3, 12, 21)]
        yield join(Record(knobs=(flavour, at_level_0)), *records, *spoilt)


def message_seeds() -> Iterator[bytes]:
    """Also a capability set for each codec alone, as a whole one is slow to read."""
    said = (record for story in control_seeds() for record in split(story)[1:] if not record.knobs[0])
    yield from dict.fromkeys(record.body for record in said)
    for codec in VIDEO_CODECS:
        body = capability_set(EndpointSettings(accept_video=(codec,), accept_audio=()), 1)
        del body["multiplex"], body["descriptors"]
        yield encode("terminalCapabilitySet", body).octets


def packet_seeds() -> Iterator[bytes]:
    from fuzz.targets.packets import LAYERS

    said = bytes.fromhex(OTHER_STACKS_SAY["flowControlCommand"])
    frame = with_crc(AL3, bytes([srp.COMMAND, 0, srp.LAST_SEGMENT]) + said)
    for number, octets in product(range(len(LAYERS)), (said, frame, open_framer(2).pdu(0, frame, True))):
        yield bytes([number]) + octets


def recording_seeds() -> Iterator[bytes]:
    return (join(*split(story)[1:]) for story in control_seeds())


def control_seeds() -> Iterator[bytes]:
    """Everything that the peer says in a call, and then media for the channels that it has opened."""
    flavours = get_args(SrpFlavour)
    for number, codec in enumerate(VIDEO_CODECS):
        flavour, layer = number % len(flavours), number % len(control.LAYERS)
        settings = EndpointSettings(
            srp=flavours[flavour], video_layer=control.LAYERS[layer], send_video=(codec,), send_audio=("amr",)
        )
        *said, farewell = _peer_messages(settings)
        form = control.FORMS.index("al3 media" if settings.video_layer.number == 3 else "al2 media")
        media = [Record(bytes([2 * entry + 1, *bytes(40)]), (form, 1, entry, entry)) for entry in range(1, 5)]
        yield join(Record(knobs=(flavour, layer, number)), *said, *media, farewell)
        others = [
            Record(bytes.fromhex(octets), (0, BLOCK_PAUSE, 0, 1)) for octets in OTHER_STACKS_SAY.values()
        ]
        yield join(Record(knobs=(flavour, layer, number)), *said, *others, said[0], *media)


def _peer_messages(settings: EndpointSettings) -> Iterator[Record]:
    call = Call(settings)
    call.set_up()
    peer = call.b.endpoint
    peer.send_user_input("1#", call.now_s)
    peer.indicate_skew(40, call.now_s)
    for feedback in (PictureWanted(), GobsWanted(range(2, 4)), BadMacroblocks(7, range(11, 33))):
        peer.send_feedback(feedback, call.now_s)
    for side in (call.a, call.b):
        side.endpoint.measure_round_trip(call.now_s)
    call.step(30)
    peer.hang_up(call.now_s)
    call.step(10)
    for message in of_type(call.b.events, MessageSent):
        yield Record(message.octets, (0, BLOCK_PAUSE))
