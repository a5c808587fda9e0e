import numpy as np
import pytest
from support.sdu_streams import (
    frames,
    mean_psnr,
    noisy,
    of_frame,
    receive,
    same_pictures,
    sent,
    with_flips,
)

from h223.sdu import AL2_SEQUENCED, AL3_SEQUENCED, SduReceived
from receiver.repair.channel_model import ChannelModel
from receiver.repair.ranking import Candidate, choose

DCT_CODECS = ["h263", "mpeg4"]


def share_restored(codec, flips_in, layer=AL2_SEQUENCED, rounds=4, counted=1):
    """Damages every fourth SDU; returns the share restored of those with at least `counted` flips."""
    sdus, random, restored, damaged = sent(codec, layer=layer), np.random.default_rng(1), 0, 0
    for start in range(rounds):
        hit = {
            index: sdus[index].flipped(*flips_in(random, sdus[index])) for index in range(start, len(sdus), 4)
        }
        pictures, _ = receive(codec, [hit.get(index, sdu) for index, sdu in enumerate(sdus)])
        repairs = {repair.received: repair.payload for picture in pictures for repair in picture.repairs}
        for index, sdu in hit.items():
            if (int.from_bytes(sdu.pdu) ^ int.from_bytes(sdus[index].pdu)).bit_count() >= counted:
                restored += repairs.get(sdu.payload) == sdus[index].payload
                damaged += 1
    return restored / damaged


def scattered(count):
    return lambda random, sdu: random.choice(8 * len(sdu.pdu), count, replace=False)


def mostly_single_flips_and_doubles(random, sdu):
    return scattered(1 + (random.random() < 1 / 3))(random, sdu)


def short_burst(random, sdu):
    """Ten bits in the order of transmission, which is least significant first."""
    start = random.integers(8, 8 * len(sdu.pdu) - 10)
    return [(start + offset) ^ 7 for offset in (0, 2, 3, 7, 9)]


@pytest.mark.parametrize("codec", [*DCT_CODECS, "h264", "avs"])
def test_most_single_flips_are_restored_exactly(codec):
    assert share_restored(codec, scattered(1)) >= 0.8


@pytest.mark.parametrize("codec", DCT_CODECS)
def test_some_double_flips_among_single_ones_are_restored_too(codec):
    assert share_restored(codec, mostly_single_flips_and_doubles, counted=2) >= 0.25


@pytest.mark.parametrize(
    ("flips_in", "share"), [(scattered(1), 0.98), (mostly_single_flips_and_doubles, 0.9), (short_burst, 0.6)]
)
def test_the_longer_crc_of_al3_restores_more(flips_in, share):
    assert share_restored("h263", flips_in, AL3_SEQUENCED, rounds=2) >= share


@pytest.mark.parametrize("codec", DCT_CODECS)
@pytest.mark.parametrize("frame", [5, 12], ids=["predicted", "key"])
def test_a_wrecked_start_code_is_rebuilt(codec, frame):
    sdus = sent(codec, quant=14)
    damaged = with_flips(sdus, of_frame(sdus, frame)[0], 9, 14, 20)
    assert same_pictures(receive(codec, damaged)[0], receive(codec, sdus)[0])
    assert sum(len(each.repairs) for each in receive(codec, damaged)[0]) == 1
    assert not any(each.repairs for each in receive(codec, damaged, off=["framing", "repair"])[0])


@pytest.mark.parametrize("codec", DCT_CODECS)
def test_a_wrecked_segment_marker_is_rebuilt(codec):
    sdus = sent(codec)
    index = next(index for index in of_frame(sdus, 12)[2:] if sdus[index].payload.startswith(b"\0\0"))
    assert same_pictures(receive(codec, with_flips(sdus, index, 9, 12, 15, 19))[0], receive(codec, sdus)[0])


@pytest.mark.parametrize("codec", DCT_CODECS)
def test_repair_pays_and_repeats_exactly(codec):
    damaged = noisy(sent(codec), 7e-4, seed=3)
    repaired = receive(codec, damaged)[0]
    assert same_pictures(repaired, receive(codec, damaged)[0])
    assert mean_psnr(repaired, frames()) > mean_psnr(receive(codec, damaged, off=["repair"])[0], frames()) + 1


def test_where_candidates_disagree_only_their_common_flip_is_made():
    exact = [Candidate((7, other), 0, 0, 0, 0, 0, cost=20) for other in range(100, 110)]
    common = Candidate((7,), 0x31, 0, 0, 0, 0, cost=26)
    assert choose([*exact, common])[0] is common


def test_a_clear_winner_is_taken_whole():
    winner = Candidate((7, 100), 0, 0, 0, 0, 0, cost=10)
    best, chance = choose([Candidate((7,), 0x31, 0, 0, 0, 0, cost=26), winner])
    assert best is winner and chance > 0.99


def test_the_channel_model_learns_the_rate_and_notices_bursts_come_and_go():
    model = ChannelModel()
    model.note_sdus(
        SduReceived(2, AL3_SEQUENCED, bytes(100), b"", 0, number % 13 > 0) for number in range(1000)
    )
    assert model.event_rate == pytest.approx(1e-4, rel=0.25)
    for single, bursty in ((False, True), (True, False)):
        for _ in range(6):
            model.note_search(800, single=single)
        assert model.is_bursty == bursty
