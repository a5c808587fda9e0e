"""`--like`: a recording of whatever a terminal said, and then its imitation in a call with an endpoint.

The records are those of the `control` target, after its first.
"""

from channel.blocks import Block
from channel.errors import ChannelError
from emu324.call.imitation import ImitatingTerminal
from emu324.call.recording import read_recording
from emu324.errors import InputError
from emu324.metrics.stream import StreamMeter
from fuzz.records import split
from fuzz.targets.control import Peer
from fuzz.targets.files import as_file
from h223.endpoint import Endpoint
from h223.settings import EndpointSettings
from receiver.direction import Receiver
from scenarios import load_scenario

BLOCKS, BLOCK_OCTETS, BLOCK_S = 24, 160, 0.02
SCENARIO = load_scenario("clean").with_keys({"receiver.method": "none"})


def run(data: bytes) -> None:
    peer = Peer()
    bearer = b"".join([peer.stuffing(), *map(peer.send, split(data)), peer.stuffing()])
    try:
        recording = read_recording.__wrapped__(str(as_file(bearer)), None, 64_000)
    except (ChannelError, InputError):
        return
    meter = StreamMeter("b-to-a", Receiver(SCENARIO.receiver.settings))
    terminal, far = ImitatingTerminal(SCENARIO, 0, recording, meter), Endpoint(EndpointSettings(seed=1))
    for number in range(BLOCKS):
        now_s = number * BLOCK_S
        far.receive(terminal.transmit(now_s), now_s)
        terminal.receive([Block(number, far.transmit(BLOCK_OCTETS, now_s), now_s)], now_s)
    terminal.finish(BLOCKS * BLOCK_S, cut_short=False)
    assert all(note.isprintable() for note in terminal.notes)
