"""A peer that says whatever H.245 a test likes."""

from support.wire_calls import BLOCK_OCTETS, BLOCK_S, of_type

from h223 import events
from h223.control import messages
from h223.control.descriptions import entries_request
from h223.control.srp import COMMAND, LAST_SEGMENT, NSRP_RESPONSE
from h223.crc import with_crc
from h223.endpoint import Endpoint
from h223.framers import open_framer
from h223.monitor import Monitor
from h223.sdu import AL3
from h223.settings import EndpointSettings
from h223.table import Element

AL2 = {"layer": ("al2WithSequenceNumbers", None), "segmentable": True}
G723 = "receiveAudio", ("g723", {"frames": 1, "silenceSuppression": False})
AMR = "receiveAudio", ("generic", {"identifier": ("standard", "0.0.8.245.1.1.1"), "maxBitRate": 122})


def al3(send_buffer=1024):
    return {"layer": ("al3", {"controlOctets": 1, "sendBufferSize": send_buffer}), "segmentable": True}


def h263(rate=640, **intervals):
    return "h263", {**(intervals or {"qcif": 1}), "maxBitRate": rate, "options": (b"\0", 5)}


def generic(codec, level, rate=3840, config=None):
    identifier, number = {"mpeg4": ("0.0.8.245.1.0.0", 0), "h264": ("0.0.8.241.0.0.1", 42)}[codec]
    parameters = [{"identifier": ("standard", number), "value": ("unsignedMax", level)}]
    parameters += [{"identifier": ("standard", 2), "value": ("octetString", config)}] * bool(config)
    return "generic", {
        "identifier": ("standard", identifier),
        "maxBitRate": rate,
        "nonCollapsing": parameters,
    }


def capability_set(*video, audio=(G723,), max_sdu=4096):
    entries = [*audio, *(("receiveVideo", each) for each in video or [h263()])]
    layers = {"al1": False, "al2": True, "al3": True}
    multiplex = dict.fromkeys(("video", "audio", "data"), layers) | {"iFrames": False, "maxJitter": 0}
    multiplex |= {"maxAl2Sdu": max_sdu, "maxAl3Sdu": max_sdu, "table": ("basic", None)}
    return {
        "sequenceNumber": 1,
        "protocol": "0.0.8.245.0.7",
        "multiplex": ("h223", multiplex | {"limitsPduSize": False, "nsrp": True}),
        "table": [{"number": number, "capability": each} for number, each in enumerate(entries, 1)],
        "descriptors": [{"number": 0, "simultaneous": [[number] for number in range(1, len(entries) + 1)]}],
    }


def video_channel(number, video=None, layer=AL2, back=None):
    """`back` is the reverse's data type."""
    request = {
        "channel": number,
        "forward": {"dataType": ("video", video or h263()), "multiplex": ("h223", layer)},
    }
    return request | ({"reverse": {"dataType": back, "multiplex": ("h223", al3())}} if back else {})


def names(answers):
    return [name for name, _ in answers]


class ScriptedPeer:
    """It acknowledges every frame. `events` are the endpoint's, and `heard` is what its line carries."""

    def __init__(self, settings=None, level=2, ccsrl=True, optional_header=False, endpoint=None):
        self.endpoint = endpoint or Endpoint(settings or EndpointSettings())
        self.framer = open_framer(level, optional_header)
        self.events, self.heard, self.line = [], [], b""
        self.monitor = Monitor()
        self.now_s = 0.0
        self._mark = bytes([LAST_SEGMENT] * ccsrl)
        self._sequence = 0
        self.feed(self.framer.stuffing(BLOCK_OCTETS))

    def feed(self, octets):
        happened = self.endpoint.receive(octets + self.framer.stuffing(5), self.now_s)
        self.events += happened
        return happened

    def run(self, blocks=5):
        for _ in range(blocks):
            block = self.endpoint.transmit(BLOCK_OCTETS, self.now_s)
            self.now_s += BLOCK_S
            self.line += block
            self.heard += self.monitor.receive(block, self.now_s)
            commands = self.monitor.counts.srp.commands_received
            self.feed(self._frame(bytes([NSRP_RESPONSE, (commands - 1) % 256])) if commands else b"")

    def say(self, octets):
        """Returns the endpoint's answers."""
        happened = self.feed(self._frame(bytes([COMMAND, self._sequence % 256]) + self._mark + octets))
        self._sequence += 1
        self.run(3)
        return [next(messages.decode(sent.octets)) for sent in of_type(happened, events.MessageSent)]

    def tell(self, name, body):
        return [(answer.name, answer.body) for answer in self.say(messages.encode(name, body).octets)]

    def agree(self, capabilities=None, role="slave"):
        """Takes set-up as far as the endpoint's requests for channels, and returns those. `role` is its."""
        self.tell("terminalCapabilitySet", capabilities or capability_set())
        self.tell("terminalCapabilitySetAck", {"sequenceNumber": 1})
        return self.tell("masterSlaveDeterminationAck", {"decision": (role, None)})[1:]

    def grant(self, requests):
        for name, body in requests:
            if name == "openLogicalChannel":
                reverse = {"reverse": {"channel": 9}} if "reverse" in body else {}
                self.tell("openLogicalChannelAck", {"channel": body["channel"], **reverse})
            elif name == "multiplexEntrySend":
                entries = [descriptor["entry"] for descriptor in body["descriptors"]]
                self.tell(
                    "multiplexEntrySendAck", {"sequenceNumber": body["sequenceNumber"], "entries": entries}
                )
        return self

    def connect(self, capabilities=None, role="slave"):
        return self.grant(self.agree(capabilities, role))

    def open(self, request):
        """On entry 1."""
        self.tell("multiplexEntrySend", entries_request(1, {1: (Element(request["channel"]),)}))
        return self.tell("openLogicalChannel", request)

    def sending(self, media):
        """The latest of the endpoint's channels to open."""
        opened = of_type(self.events, events.ChannelOpened)
        return [each for each in opened if each.outgoing and each.channel.media == media][-1]

    def _frame(self, content):
        frame = with_crc(AL3, content)
        parts = [frame[start : start + 200] for start in range(0, len(frame), 200)]
        return b"".join(self.framer.pdu(0, part, part is parts[-1]) for part in parts)
