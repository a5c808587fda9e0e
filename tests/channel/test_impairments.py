from itertools import groupby
from random import Random
from statistics import mean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from channel.blocks import BLOCK_S, Block
from channel.line import Channel, Line
from channel.models.settings import ChannelSettings
from channel.patterns.pattern import Pattern
from channel.patterns.statistics import burst_lengths

SILENCE = bytes(160)


def make_channel(seed=1, direction="a-to-b", **keys):
    return Channel(ChannelSettings(**keys), seed, direction)


def received(channel, chunks):
    return b"".join(block.octets for chunk in chunks for block in channel.send(chunk, 0))


def flips(blocks, **keys):
    return Pattern(received(make_channel(**keys), [SILENCE] * blocks), 1280 * blocks, "bits", "packed")


def losses(blocks, **keys):
    channel = make_channel(**keys)
    return [not channel.send(SILENCE, 0) for _ in range(blocks)]


def runs(flags):
    return [len(list(run)) for lost, run in groupby(flags) if lost]


@pytest.mark.parametrize(("ber", "blocks"), [(1e-4, 60_000), (5e-4, 20_000), (1e-2, 1000), (0.5, 50)])
def test_independent_errors_have_their_rate_and_do_not_cluster(ber, blocks):
    pattern = flips(blocks, ber=ber)
    assert pattern.rate == pytest.approx(ber, rel=0.04)
    lengths = burst_lengths(pattern, guard=1)
    assert lengths[1] / lengths.total() == pytest.approx(1 - ber, abs=0.015)


@pytest.mark.parametrize("spell", [16, 64])
def test_bit_bursts_have_their_rate_length_and_density(spell):
    pattern = flips(2000 * spell // 4, ber=2e-3, ber_burst=spell)
    lengths = burst_lengths(pattern, guard=20)
    spanned = sum(length * count for length, count in lengths.items())
    assert pattern.rate == pytest.approx(2e-3, rel=0.08)
    assert spanned / lengths.total() == pytest.approx(spell, rel=0.1)
    # A burst's first and last bits are errors by definition, so only those between show the density.
    ends = 2 * lengths.total() - lengths[1]
    assert (pattern.hits - ends) / (spanned - ends) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "rate", "run"),
    [
        ({"loss": 0.1}, 0.1, 1 / 0.9),
        ({"loss": 0.03, "loss_burst": 3}, 0.03, 3),
        ({"loss": 0.9, "loss_burst": 2}, 0.9, 9),
        ({"gemodel": "1% 25%"}, 0.0385, 4),
        ({"gemodel": "5%"}, 0.05, 1 / 0.95),
        ({"four_state": "2% 20%"}, 2 / 22, 5),
        ({"outage_every_s": 0.8, "outage_s": 0.2}, 0.2, 10),
    ],
)
def test_losses_have_their_rate_and_run_length(keys, rate, run):
    lost = losses(150_000, **keys)
    assert mean(lost) == pytest.approx(rate, rel=0.07)
    assert mean(runs(lost)) == pytest.approx(run, rel=0.07)


def test_gemodel_loses_in_both_states():
    assert mean(losses(100_000, gemodel="2% 8% 60% 5%")) == pytest.approx(0.2 * 0.6 + 0.8 * 0.05, rel=0.05)


def test_four_state_settles_where_its_matrix_says():
    p13, p31, p32, p23, p14 = 0.02, 0.2, 0.3, 0.4, 0.03
    matrix = [[1 - p13 - p14, 0, p13, p14], [0, 1 - p23, p23, 0], [p31, p32, 1 - p31 - p32, 0], [1, 0, 0, 0]]
    expected = np.linalg.matrix_power(matrix, 1000)[0, 2:].sum()
    assert mean(losses(100_000, four_state=[p13, p31, p32, p23, p14])) == pytest.approx(expected, rel=0.05)


def test_total_loss_needs_no_feasible_burst_length():
    assert all(losses(100, loss=1, loss_burst=3))


def test_radio_blocks_are_garbled_whole_or_not_at_all():
    pattern = flips(3360, radio_bler=0.1, radio_block_bits=336)
    per_block = np.concatenate(list(pattern.chunks())).reshape(-1, 336).sum(axis=1)
    assert np.count_nonzero(per_block) / len(per_block) == pytest.approx(0.1, rel=0.08)
    assert 120 < per_block[per_block > 0].min() <= per_block.max() < 216


@given(st.integers(0, 1000), st.lists(st.integers(0, 400), max_size=30))
def test_errors_depend_on_neither_payload_nor_chunks(seed, sizes):
    keys = {
        "ber": 5e-3,
        "ber_burst": 20,
        "radio_bler": 0.1,
        "radio_block_bits": 333,
        "timeline": [{"at_s": 0.1013, "duration_s": 0.0571, "ber": 0.05, "radio_bler": 0.5}],
    }
    chunks = [Random(size).randbytes(size) for size in sizes]
    sent = b"".join(chunks)
    errors = int.from_bytes(received(make_channel(seed, **keys), chunks)) ^ int.from_bytes(sent)
    assert errors == int.from_bytes(received(make_channel(seed, **keys), [bytes(len(sent))]))


def test_seeds_and_directions_have_their_own_errors():
    assert len({flips(20, ber=0.01, **which) for which in ({}, {"seed": 2}, {"direction": "b-to-a"})}) == 3


def test_one_model_leaves_the_others_alone():
    assert losses(2000, loss=0.1) == losses(2000, loss=0.1, ber=1e-3, jitter_ms=30, slip=0.1)


def test_bits_are_numbered_as_sent_from_the_low_end_of_each_octet():
    fourth_bit = {"pattern": Pattern(b"\x08\x00", 16, "bits", "packed")}
    channel = Channel(ChannelSettings(pattern_offset=1), 1, "a-to-b", patterns=fourth_bit)
    assert channel.send(bytes(4), 0)[0].octets == b"\x04\x00\x04\x00"


def test_timeline_steps_overlap_and_end():
    timeline = [{"at_s": 1, "loss": 1}, {"at_s": 1.5, "duration_s": 0.2, "loss": 0}]
    assert losses(100, timeline=timeline) == [False] * 50 + [True] * 25 + [False] * 10 + [True] * 15


def test_a_change_outlasts_the_timeline_and_a_burst_ends():
    channel = make_channel(timeline=[{"at_s": 0.1, "loss": 1}])
    channel.change({"loss": 0})
    channel.fire_burst(40)
    assert [channel.send(SILENCE, 0)[0].octets != SILENCE for _ in range(10)] == [True] * 2 + [False] * 8


def test_delay_jitter_reordering_and_duplication():
    channel = make_channel(delay_ms=100, jitter_ms=30, reorder=0.1, duplicate=0.2)
    copies = [channel.send(SILENCE, 0) for _ in range(10_000)]
    delays = np.array([blocks[0].time_s for blocks in copies])
    assert mean(map(len, copies)) == pytest.approx(1.2, abs=0.015)
    assert np.count_nonzero(delays > 0.13) == channel.counts.blocks_reordered == pytest.approx(1000, rel=0.1)
    assert delays.min() >= 0.1
    assert delays[delays <= 0.13].mean() == pytest.approx(0.115, abs=0.001)


def test_a_slip_drops_or_repeats_one_octet():
    channel, sent = make_channel(slip=1), bytes(range(160))
    slipped = [channel.send(sent, 0)[0].octets for _ in range(50)]
    assert {(len(octets), len(set(octets))) for octets in slipped} == {(159, 159), (161, 160)}
    assert all(sorted(octets) == list(octets) for octets in slipped)


def test_the_default_buffer_undoes_jitter_reordering_and_duplication():
    timeline = [{"at_s": 3, "duration_s": 1, "delay_ms": 400}]
    line = Line(make_channel(jitter_ms=90, reorder=0.2, duplicate=0.2, timeline=timeline))
    arrivals = [arrival for n in range(1000) for arrival in line.carry(SILENCE, n * BLOCK_S)] + line.flush()
    assert [(type(arrival), arrival.sequence) for arrival in arrivals] == [(Block, n) for n in range(1000)]


def test_skipping_clean_stretches_equals_asking_the_models_about_every_block():
    keys = {"ber": 1e-4, "radio_bler": 0.02, "loss": 0.02, "slip": 0.02, "outage_every_s": 4, "outage_s": 0.1}
    quick, plain = (make_channel(**keys, timeline=[{"at_s": 3.01, "ber": 1e-3}]) for _ in range(2))
    for _ in range(600):
        plain._impairments.next_bit = plain._impairments.next_block = -1
        assert quick.send(SILENCE, 0) == plain.send(SILENCE, 0)
    assert quick.counts == plain.counts and quick.counts.blocks_lost and quick.counts.octets_slipped
