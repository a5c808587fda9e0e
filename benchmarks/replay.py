"""Replay against tshark on a long capture, and the channel's cost: python -m benchmarks.replay"""

import argparse
import sys
import time
from contextlib import nullcontext
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.cost import cost_of
from benchmarks.release import built_release, seconds_then_and_now
from channel.blocks import BLOCK_S, DEFAULT_BITRATE, DIRECTIONS, Block, block_octets
from channel.line import Channel, Line
from channel.models.settings import ChannelSettings
from channel.traces.writer import CallPcapWriter
from emu324 import load_scenario
from emu324.call.options import RunOptions
from emu324.call.session import Session
from h223.endpoint import Endpoint
from h223.monitor import Monitor
from h223.sdu import SduReceived
from h223.settings import EndpointSettings

LOOP_BLOCKS = 854
"""Two turns of H.263's temporal reference, so that time runs on across the join."""
MEDIA_S = 16.5
SETUP_S = 1.0
TSHARK_OPTIONS = ("", "-V", "-T json -x")
"""A line for each packet; every field; every field with its octets, as needed to get the media out."""
ROUNDS = 3
CHANNEL_BLOCKS = 200_000
CHANNELS = {
    "clean": ChannelSettings(),
    "ber=5e-4": ChannelSettings(ber=5e-4),
    "loss=0.03, loss_burst=3, jitter_ms=40": ChannelSettings(loss=0.03, loss_burst=3, jitter_ms=40),
}


def media_loop() -> list[list[tuple[str, bytes]]]:
    """For each block of a clean call's media, the SDUs that it completed."""
    # The sound must be what `generate`'s endpoints open their channels for.
    keys = {"call.duration_s": MEDIA_S, "call.one_way": True, "audio.codec": "g723"}
    scenario = load_scenario("clean").with_keys(keys)
    monitor, blocks = Monitor(), []
    with Session(scenario, RunOptions()) as session:
        while not session.ended:
            from_a, from_b = session.transmit()
            session.receive([Block(0, from_a, session.now_s)], [Block(0, from_b, session.now_s)])
            sdus = [each for each in monitor.receive(from_a, session.now_s) if isinstance(each, SduReceived)]
            blocks.append([(monitor.channels[sdu.channel].media, sdu.payload) for sdu in sdus])
    first = next(number for number, sdus in enumerate(blocks) if sdus)
    return (blocks[first:] + [[]] * LOOP_BLOCKS)[:LOOP_BLOCKS]


def generate(path: Path, minutes: float) -> None:
    """A clean two-way call with H.263 and sound. Its media repeat, as encoding an hour would take minutes."""
    ends, loop = [Endpoint(EndpointSettings(seed=seed)) for seed in range(2)], cycle(media_loop())
    with path.open("wb") as file:
        pcap = CallPcapWriter(file)
        for number in range(round(60 * minutes / BLOCK_S)):
            now_s = number * BLOCK_S
            sdus = next(loop) if now_s >= SETUP_S else []
            for direction, end in enumerate(ends):
                for media, payload in sdus:
                    (end.send_video if media == "video" else end.send_audio)(payload)
                octets = end.transmit(block_octets(DEFAULT_BITRATE), now_s)
                ends[1 - direction].receive(octets, now_s)
                pcap.write(direction, [Block(number, octets, now_s)])
        pcap.finish()


def channel_microseconds(settings: ChannelSettings) -> float:
    channel = Channel(settings, 1, DIRECTIONS[0])
    line, octets = Line(channel), bytes(block_octets(channel.bitrate))
    started_s = time.process_time()
    for number in range(CHANNEL_BLOCKS):
        line.carry(octets, number * BLOCK_S)
    return (time.process_time() - started_s) / CHANNEL_BLOCKS * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--folder", type=Path, help="keep the captures here, and reuse them")
    parser.add_argument("--release", action="store_true", help="also time the first release")
    arguments = parser.parse_args()
    for name, settings in CHANNELS.items():
        print(f"channel and jitter buffer, {name}: {channel_microseconds(settings):.1f} us a block")
    with TemporaryDirectory() as scratch, built_release() if arguments.release else nullcontext() as release:
        for minutes in (arguments.minutes / 10, arguments.minutes):
            path = (arguments.folder or Path(scratch)) / f"{minutes:g}-minutes.pcap"
            if not path.exists():
                generate(path, minutes)
            ours = cost_of(sys.executable, "-m", "emu324", "replay", path)
            print(f"{minutes:g} minutes, emu324 replay: {ours}")
            if release is not None:
                then_s, now_s = seconds_then_and_now(release, "replay", path, rounds=ROUNDS)
                print(f"  the first release takes {then_s / now_s:.2f} times as long")
            for options in TSHARK_OPTIONS:
                theirs = cost_of("tshark", "-n", "-r", path, *options.split())
                print(f"  tshark {options}: {theirs}; {theirs.cpu_s / ours.cpu_s:.2f} times ours")


if __name__ == "__main__":
    main()
