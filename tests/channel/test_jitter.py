from hypothesis import given
from hypothesis import strategies as st

from channel.blocks import Block, Gap
from channel.line import ChannelCounts
from channel.rtp.jitter import MAX_BLOCKS, JitterBuffer


def filled(arrivals, depth_s=3, **options):
    buffer = JitterBuffer(depth_s, 160, **options)
    for sequence, time_s in arrivals:
        buffer.push(Block(sequence, b"x", time_s))
    return buffer


def test_a_block_waits_for_its_turn_and_a_duplicate_is_dropped():
    buffer = filled([(0, 0), (2, 1), (2, 1), (1, 2), (0, 2)])
    assert buffer.release(1) == [Block(0, b"x", 0)]
    assert buffer.release(2) == [Block(1, b"x", 2), Block(2, b"x", 2)]
    assert buffer.blocks_dropped == 2


def test_missing_blocks_become_one_gap_and_a_latecomer_is_dropped():
    buffer = filled([(2, 1), (0, 5)])
    assert buffer.release(3.9) == []
    assert buffer.release(9) == [Gap(0, 2, 320, 4), Block(2, b"x", 4)]


def test_an_unknown_start_is_the_lowest_sequence_seen_in_time():
    buffer = filled([(8, 0), (7, 1)], first_sequence=None)
    assert [block.sequence for block in buffer.flush()] == [7, 8]


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 40))))
def test_output_depends_on_arrival_times_alone(arrivals):
    stepped, released = filled([]), []
    for now_s in range(50):
        for sequence, time_s in reversed(arrivals):
            if time_s == now_s:
                stepped.push(Block(sequence, b"x", time_s))
        released += stepped.release(now_s)
    assert released == filled(arrivals).flush()
    covered = [
        n for each in released for n in range(each.sequence, each.sequence + getattr(each, "blocks", 1))
    ]
    assert covered == list(range(len(covered)))


def test_it_gives_up_early_rather_than_grow():
    buffer, released = filled([], depth_s=1e9), []
    for sequence in range(1, MAX_BLOCKS + 2):
        buffer.push(Block(sequence, b"x", 0))
        released += buffer.release(0)
    assert len(released) == MAX_BLOCKS + 2


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 12))))
def test_the_short_cut_for_a_block_in_turn_equals_making_it_wait(arrivals):
    plain, released = filled([]), []
    for time_s, sequence in sorted((time_s, sequence) for sequence, time_s in arrivals):
        plain._admit(Block(sequence, b"x", time_s), released)
    assert filled(arrivals).flush() == released + plain.flush()


def test_a_block_that_comes_on_its_deadline_is_in_time():
    assert [each.octets for each in filled([(1, 0), (0, 3)]).flush()] == [b"x", b"x"]


def test_a_gap_counts_for_its_blocks_and_bits():
    counts = ChannelCounts()
    for arrival in filled([(2, 0)]).flush():
        counts.add_arrival(arrival)
    assert (counts.blocks, counts.blocks_lost, counts.bits) == (3, 2, 8 * 321)
