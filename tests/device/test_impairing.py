"""The channel at our end of a real call, and the dating of what comes off the wire."""

from random import Random

import pytest

from channel.blocks import BLOCK_S, Block, Gap
from channel.line import Channel, Line
from emu324 import load_scenario
from emu324.device.impairing import Impairment
from emu324.device.witness import ArrivalClock

BLOCKS = [Random(number).randbytes(160) for number in range(400)]
ROUGH = load_scenario("gateway").with_keys(
    {
        "channel.ber": 1e-4,
        "channel.reorder": "5%",
        "channel.duplicate": "5%",
        "channel.timeline": [{"at_s": 3, "duration_s": 0.5, "loss": 1}],
    }
)


def contents(arrivals):
    return [each.octets if isinstance(each, Block) else each.missing_octets for each in arrivals]


def emulated(name):
    line = Line(Channel(ROUGH.channel.direction(name), ROUGH.seed, name))
    return [
        each for number, block in enumerate(BLOCKS) for each in line.carry(block, number * BLOCK_S)
    ] + line.flush()


@pytest.mark.parametrize("packet_octets", [160, 80, 240])
def test_what_comes_meets_an_emulated_calls_errors_whatever_its_packets(packet_octets):
    incoming, octets, arrivals = Impairment(ROUGH, "b-to-a").incoming, b"".join(BLOCKS), []
    for start in range(0, len(octets), packet_octets):
        arrivals += incoming.receive([Block(0, octets[start : start + packet_octets], 0)], start / 8000)
    assert contents(arrivals + incoming.flush(8)) == contents(emulated("b-to-a"))


def test_what_leaves_shows_its_losses_swaps_and_repeats_in_its_numbers():
    outgoing, wire, heard = Impairment(ROUGH, "b-to-a").outgoing, [], []
    for number, block in enumerate(BLOCKS):
        wire += outgoing.send(block, number * BLOCK_S, is_circuit=False)
        heard += outgoing.as_heard(number * BLOCK_S)
    numbers = [block.sequence for block in wire]
    assert numbers != sorted(numbers) and len(set(numbers)) < len(numbers)
    assert not set(numbers) & set(range(151, 175))
    assert min(block.time_s - block.sequence * BLOCK_S for block in wire) > 0.059
    assert contents(heard) == contents(emulated("a-to-b"))[: len(heard)] and len(heard) > 350


def test_a_circuit_keeps_its_order_and_idles_for_what_is_lost():
    outgoing = Impairment(ROUGH.with_keys({"channel.ber": 0}), "b-to-a").outgoing
    wire = [
        each for n, block in enumerate(BLOCKS) for each in outgoing.send(block, n * BLOCK_S, is_circuit=True)
    ]
    assert [block.sequence for block in wire] == list(range(len(wire)))
    assert all(block.octets in (BLOCKS[block.sequence], b"\xff" * 160) for block in wire)
    assert wire[160].octets == b"\xff" * 160


def test_the_networks_own_gaps_stay_as_they_were():
    incoming = Impairment(load_scenario("clean").with_keys({"channel.delay_ms": 40}), "b-to-a").incoming
    arrived = [Block(0, b"a" * 80, 0), Gap(1, 3, 240, 0), Block(4, b"b" * 80, 0), Gap(5, 1, 80, 0)]
    assert incoming.receive(arrived, 0.0) == []
    assert contents(incoming.receive([], 0.04)) == [b"a" * 80, 80, 160, b"b" * 80, 80]


def spread_ms(looks, closes=False):
    """Of the delay that the clock gives. Each look is how late it was, and what it found."""
    clock, delays_s, blocks = ArrivalClock(64_000, 0.1), [], 0
    for number, (lag_s, found) in enumerate(looks, 1):
        arrivals = [Block(0, bytes(160), 0) if each else Gap(0, 1, 160, 0) for each in found]
        clock.add(arrivals, number * BLOCK_S, lag_s, is_last=closes and number == len(looks))
        for arrival in clock.take(number * BLOCK_S):
            blocks += 1
            delays_s.append(arrival.time_s - blocks * BLOCK_S)
    assert blocks == sum(len(found) for _, found in looks)
    return round(1000 * (max(delays_s) - min(delays_s)))


EVEN, NOTHING = [(0, [1])] * 20, [(0, [])]


@pytest.mark.parametrize(
    ("looks", "expected_ms"),
    [
        (NOTHING * 5 + [(0, [1] * 6)] + EVEN, 0),
        ([(0, [1] * 30), *EVEN], 0),
        (EVEN + NOTHING * 6 + [(0, [0] + [1] * 6)] + EVEN, 0),
        (EVEN + [(0.4, [1] * 21)] + [(0.02 * left, []) for left in reversed(range(20))] + EVEN, 0),
        (EVEN + NOTHING * 10 + [(0, [1] * 11)] + EVEN, 180),
    ],
    ids=["our buffer's start", "our own start", "our buffer after a loss", "our lag", "the peer's stall"],
)
def test_only_the_peers_own_unevenness_is_put_down_to_it(looks, expected_ms):
    assert spread_ms(looks) == expected_ms


def test_nor_is_the_part_of_a_block_that_we_held_until_the_connection_closed():
    looks = EVEN + NOTHING * 20 + [(0, [1])]
    assert (spread_ms(looks), spread_ms(looks, closes=True)) == (380, 0)
