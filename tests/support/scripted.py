"""Calls written out line by line, so that either end can misbehave in just one way."""

from functools import cache
from io import BytesIO
from itertools import product

import numpy as np

from channel.blocks import Block
from channel.traces.writer import CallPcapWriter
from codec.catalogue import open_encoder
from codec.encoder import EncoderSettings
from codec.media.stamps import with_h263_reference
from h223.channels import LogicalChannel
from h223.control import capabilities, messages
from h223.control.descriptions import channel_request, entries_request
from h223.control.srp import COMMAND, NSRP_RESPONSE
from h223.crc import with_crc
from h223.formats import VideoFormat
from h223.framers import open_framer
from h223.sdu import AL2, AL3
from h223.settings import EndpointSettings
from h223.table import Element

AUDIO, VIDEO = 1, 2
TABLE = {AUDIO: (Element(AUDIO),), VIDEO: (Element(VIDEO),), 3: (Element(3),)}
SPEECH_FRAME = b"\x07" + bytes(range(1, 31))


@cache
def coded_pictures(codec="h263", size=(176, 144)):
    """The sequence headers, a key picture and another."""
    encoder = open_encoder(codec, EncoderSettings(width=size[0], height=size[1], quant=20))
    grey = np.full((size[1] * 3 // 2, size[0]), 128, np.uint8)
    key, other = (encoder.encode(grey)[0].data for _ in range(2))
    return encoder.config, key, other


def capability_set(video=("h263",), audio=("amr",), max_sdu=4096, edit=None):
    """`edit` may change the first video capability's fields."""
    settings = EndpointSettings(accept_video=video, accept_audio=audio, send_video=(), send_audio=())
    body = capabilities.capability_set(settings, 1)
    body["multiplex"][1]["maxAl2Sdu"] = max_sdu
    if edit is not None:
        edit(body["table"][len(audio)]["capability"][1][1])
    return "terminalCapabilitySet", body


def open_channel(number, codec="h263"):
    if codec in ("amr", "g723"):
        channel, capability = (
            LogicalChannel(number, "audio", codec, AL2, False),
            capabilities.audio_type(codec),
        )
    else:
        channel = LogicalChannel(number, "video", codec, AL2, True)
        capability = capabilities.video_type(VideoFormat(codec, (176, 144), 15, 48_000))
    return "openLogicalChannel", channel_request(channel, capability, 0)


def granted(number):
    return "openLogicalChannelAck", {"channel": number}


def refused(number, cause="dataTypeNotSupported"):
    return "openLogicalChannelReject", {"channel": number, "cause": (cause, None)}


def decision(role):
    return "masterSlaveDeterminationAck", {"decision": (role, None)}


def fast_update(kind=("videoFastUpdatePicture", None)):
    return "miscellaneousCommand", {"channel": VIDEO, "type": kind}


ROLES = "masterSlaveDetermination", {"terminalType": 128, "number": 7}
CAPABILITIES_ACK = "terminalCapabilitySetAck", {"sequenceNumber": 1}
ENTRIES = "multiplexEntrySend", entries_request(1, TABLE)
ENTRIES_ACK = "multiplexEntrySendAck", {"sequenceNumber": 1, "entries": list(TABLE)}
HANG_UP = "endSessionCommand", ("disconnect", None)


class End:
    """What one end sends. Between the things that it is told to, it stuffs."""

    def __init__(self, level=2, command=COMMAND):
        self.peer = self
        self.sequence = 0
        self._level, self._command = level, command
        self._pdus = []

    def frame(self, at_s, content):
        self._pdus.append((at_s, 0, with_crc(AL3, content), True))

    def say(self, at_s, *said, answered_after_s=0.04, repeats=(), missed=False):
        """A command, and the peer's response to it."""
        octets = b"".join(messages.encode(*message).octets for message in said)
        for after_s in () if missed else (0, *repeats):
            self.frame(at_s + after_s, bytes([self._command, self.sequence, 0xFF]) + octets)
        if answered_after_s is not None:
            self.peer.frame(at_s + answered_after_s, bytes([NSRP_RESPONSE, self.sequence]))
        self.sequence = (self.sequence + 1) % 256

    def speak(self, start_s, end_s):
        for time_s in np.arange(start_s, end_s, 0.02):
            self._pdus.append((time_s, AUDIO, with_crc(AL2, SPEECH_FRAME), False))

    def show(
        self, start_s, end_s, fps=10, key=True, padding=0, clock=lambda time_s: time_s, entry=VIDEO, **form
    ):
        """`clock` gives the time that an H.263 picture sent at a time claims."""
        config, *pictures = coded_pictures(**form)
        for number, time_s in enumerate(np.arange(start_s, end_s, 1 / fps)):
            picture = pictures[0 if key and not number else 1]
            if not config:
                picture = with_h263_reference(picture, round(clock(time_s) * 30 / 1.001))
            self.send(time_s, entry, picture + b"\0" * padding)

    def send(self, at_s, entry, sdu):
        pdu = with_crc(AL2, sdu)
        self._pdus += [
            (at_s, entry, pdu[at : at + 200], at + 200 >= len(pdu)) for at in range(0, len(pdu), 200)
        ]

    def bearer(self, duration_s):
        framer, line = open_framer(self._level), bytearray()
        for at_s, entry, octets, ends in [
            *sorted(self._pdus, key=lambda pdu: pdu[0]),
            (duration_s, 0, b"", False),
        ]:
            if (idle := int(8000 * at_s) - len(line)) > 0:
                line += framer.stuffing(idle)
            line += framer.pdu(entry, octets, ends) if octets else b""
        return bytes(line[: int(8000 * duration_s)])


def ends(**options):
    a, b = End(**options), End(**options)
    a.peer, b.peer = b, a
    return a, b


def agree(a, b, step_s=0.1, offer=None):
    """Capabilities and roles, in two steps. `offer` is B's capability set."""
    a.say(step_s, capability_set(), ROLES)
    b.say(step_s, offer or capability_set(), ROLES)
    a.say(2 * step_s, CAPABILITIES_ACK, decision("slave"))
    b.say(2 * step_s, CAPABILITIES_ACK, decision("master"))


def set_up(step_s=0.1, offer=None, codecs=(("amr", "h263"), ("amr", "h263")), **options):
    """Two ends that are ready for media after four steps."""
    a, b = ends(**options)
    agree(a, b, step_s, offer)
    numbered = [{AUDIO if codec in ("amr", "g723") else VIDEO: codec for codec in own} for own in codecs]
    for end, own in zip((a, b), numbered, strict=True):
        end.say(3 * step_s, ENTRIES, *(open_channel(*channel) for channel in own.items()))
    for end, others in zip((b, a), numbered, strict=True):
        end.say(4 * step_s, ENTRIES_ACK, *map(granted, others))
    return a, b


def capture(*sending, duration_s):
    """As a pcap file."""
    file, lines = BytesIO(), [end.bearer(duration_s) for end in sending]
    writer = CallPcapWriter(file)
    for start, (direction, line) in product(range(0, len(lines[0]), 160), enumerate(lines)):
        writer.write(direction, [Block(0, line[start : start + 160], start / 8000)])
    writer.finish()
    return file.getvalue()
