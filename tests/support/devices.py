"""Devices under test, on the virtual clock: a second terminal, and an FFmpeg transcoder."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from unittest.mock import patch

import av
import numpy as np

from channel.blocks import BLOCK_S, DIRECTIONS, Block
from channel.line import ChannelCounts
from codec.media.conversion import video_frame
from codec.media.speech import G723, encode_speech
from codec.pixels import black_picture, paste, picture_size
from emu324 import MediaCache, load_scenario, run_call
from emu324.call.echo import EchoSender
from emu324.call.imitation import ImitatingTerminal
from emu324.call.peer_source import open_peer_source
from emu324.call.recording import read_recording
from emu324.call.sender import Sender
from emu324.call.terminal import Terminal
from emu324.events import FrameShown
from emu324.metrics.device.meter import DeviceMeter
from emu324.metrics.stream import StreamMeter
from h223.channels import LogicalChannel
from h223.counts import WireCounts
from h223.events import ChannelOpened, SessionEnded
from h223.sdu import AL1, SduReceived
from receiver.direction import Receiver

VIDEO, AUDIO = 1, 2


@dataclass
class Scored:
    video: object
    audio: object
    frames: list
    history: object


def scored(scenario, blocks, source="same", started_s=None, listens=True, **options):
    """What a terminal makes of these blocks, each the events and their time."""
    frames = []
    receiver = Receiver(scenario.receiver.settings, mends_speech=scenario.audio.mending)
    known = open_peer_source(scenario, str(source))
    with DeviceMeter(
        "a-to-b", receiver, known, lambda: started_s, listener=frames.append if listens else None, **options
    ) as meter:
        for events, now_s in blocks:
            receiver.handle(events, now_s)
        meter.finish(now_s)
        stream = meter.summarise(now_s, ChannelCounts(), WireCounts())
    return Scored(
        stream.video, stream.audio, [each for each in frames if type(each) is FrameShown], meter.history
    )


def between_terminals(scenario, cache=None):
    """The true summary of a one-way call, what its receiver was given, and when the media started."""
    blocks, frames, handle = [], [], Receiver.handle

    def note(receiver, events, now_s):
        if receiver.watcher.name == "a-to-b":
            blocks.append((events, now_s))
        handle(receiver, events, now_s)

    with patch.object(Receiver, "handle", note):
        summary = run_call(scenario.with_keys({"call.one_way": True}), listener=frames.append, cache=cache)
    started_s = next(each.bearer_s for each in frames if type(each) is FrameShown)
    # Between two terminals, a second passes before either hangs up.
    blocks = [
        ([each for each in events if type(each) is not SessionEnded], now_s) for events, now_s in blocks
    ]
    blocks += [([], blocks[-1][1] + block * BLOCK_S) for block in range(1, 41)]
    return summary.streams[0], blocks, started_s


def rescaled(pixels, size, *, bars=False):
    width, height = size
    if bars:
        scale = min(side / own for side, own in zip(size, picture_size(pixels), strict=True))
        width, height = (round(side * scale / 2) * 2 for side in picture_size(pixels))
    whole = black_picture(*size)
    scaled = video_frame(pixels).reformat(width, height).to_ndarray()
    paste(whole, scaled, (size[0] - width) // 4 * 2, (size[1] - height) // 4 * 2)
    return whole


def transcoded(
    pictures, fps, *, codec="mpeg4", bitrate=48_000, sound=None, delay_s=0.3, quiet_s=1.0, late=None
):
    """Blocks with a picture for each period at `fps`, or none where `pictures` has None.

    `late` gives, for a picture's number, how much later still it is sent. `quiet_s` follows the last.
    """
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height = picture_size(next(each for each in pictures if each is not None))
    encoder.pix_fmt, encoder.time_base, encoder.framerate = "yuv420p", 1 / Fraction(fps), Fraction(fps)
    encoder.bit_rate, encoder.gop_size, encoder.thread_count = bitrate, round(5 * fps), 1
    due = defaultdict(list)

    def send(channel, payload, time_s):
        sdu = SduReceived(channel, AL1, payload, payload, None, crc_ok=True)
        due[round((delay_s + time_s) / BLOCK_S)].append(sdu)

    due[0].append(ChannelOpened(0, LogicalChannel(VIDEO, "video", codec, AL1, True), outgoing=False))
    for index, pixels in enumerate(pictures):
        for packet in [] if pixels is None else encoder.encode(video_frame(pixels, index)):
            send(VIDEO, bytes(packet), index / fps + (late(index) if late else 0))
    if sound is not None:
        due[0].append(ChannelOpened(0, LogicalChannel(AUDIO, "audio", G723.name, AL1, False), outgoing=False))
        for index, frame in enumerate(encode_speech(G723, [np.asarray(sound, np.int16)])):
            send(AUDIO, frame, index * G723.frame_s)
    return [(due[block], block * BLOCK_S) for block in range(max(due) + round(quiet_s / BLOCK_S))]


def hold_call(a, b, seconds, pcap=None):
    """Two terminals on a perfect line."""
    for block in range(round(seconds / BLOCK_S)):
        sent_s, now_s = block * BLOCK_S, (block + 1) * BLOCK_S
        from_a, from_b = a.transmit(sent_s), b.transmit(sent_s)
        for direction, (terminal, octets) in enumerate([(b, from_a), (a, from_b)]):
            terminal.receive(arrivals := [Block(block, octets, now_s)], now_s)
            if pcap is not None:
                pcap.write(direction, arrivals)
    for terminal in (a, b):
        terminal.finish(now_s, cut_short=False, mid_sdu=True)
    return [terminal.meter.summarise(now_s, ChannelCounts(), terminal.endpoint.counts) for terminal in (a, b)]


def echoed(scenario, far_keys=None):
    """What comes back from an echoing terminal, scored against our own source."""
    cache, far = MediaCache(), scenario.with_keys(far_keys or {})
    sender, known = Sender(scenario, cache, outside=True), open_peer_source(scenario, "same")
    meter = DeviceMeter("b-to-a", Receiver(scenario.receiver.settings), known, lambda: sender.started_s)
    far_meter = StreamMeter("a-to-b", Receiver(far.receiver.settings))
    echo = Terminal(far, 1, EchoSender(far, cache, far_meter.receiver), far_meter)
    return hold_call(Terminal(scenario, 0, sender, meter), echo, scenario.call.duration_s + 2)[0]


def imitated(capture, stream=None, far_keys=None, seconds=None, pcap=None):
    """An imitation's call with a terminal of ours: the two terminals, and what the far one was given."""
    recording = read_recording(str(capture), stream, 64_000)
    seconds = seconds or recording.duration_s
    scenario = load_scenario("clean").with_keys(
        {"call.duration_s": max(1, seconds), "receiver.method": "none"}
    )
    far = scenario.with_keys({"video.fps": 1, "call.duration_s": 1} | (far_keys or {}))
    near_meter, far_meter = (StreamMeter(name, Receiver(far.receiver.settings)) for name in DIRECTIONS[::-1])
    a = ImitatingTerminal(scenario, 0, recording, near_meter)
    b = Terminal(far, 1, Sender(far, MediaCache(), outside=True), far_meter, tie_break=1)
    heard, handle = [], b.receiver.handle
    b.receiver.handle = lambda events, now_s: (heard.extend(events), handle(events, now_s))
    hold_call(a, b, seconds + 2, pcap)
    return a, b, heard
