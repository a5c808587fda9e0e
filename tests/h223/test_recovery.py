"""The demultiplexer on a damaged line."""

from functools import cache
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.wire_calls import Line, flip_bits, h263_like_sdu, sdus_of
from support.wire_demux import SHARED, VIDEO, Demultiplexer, numbered

from h223.channels import CONTROL, MAX_SDU_OCTETS
from h223.counts import SendCounts
from h223.demux.lane import START_CODE_PREFIX
from h223.headers import ENDING_FLAG, FLAG, golay_header
from h223.mux import Multiplexer
from h223.table import Element

STUFFING = golay_header(0, 0) + FLAG
FRAME = numbered(0, Random(0).randbytes(24))
FIRST, SECOND, THIRD = (numbered(n, START_CODE_PREFIX + Random(n).randbytes(60)) for n in range(3))
HALFWAY_FLAG = b"\xe1\xb2"


def pdu(payload, entry=2, flag=ENDING_FLAG, header_errors=0):
    header = int.from_bytes(golay_header(entry, len(payload))) ^ header_errors
    return header.to_bytes(3) + payload + flag


def video_from(*pieces):
    return sdus_of(Demultiplexer().feed(FLAG, *pieces, STUFFING * 60), VIDEO.number)


def good(sdus):
    return [sdu.pdu for sdu in sdus if sdu.crc_ok]


@pytest.mark.parametrize("errors", [0x800000, 0x010100, 0x102004, 0x0F0000, 0x135000, 0xA5C3F1])
def test_crcs_and_the_next_flag_make_up_for_any_header(errors):
    line = pdu(FRAME + FIRST, SHARED), pdu(FRAME + SECOND, SHARED, header_errors=errors), pdu(THIRD)
    assert good(Demultiplexer().feed(FLAG, *line)) == [FRAME, FIRST, FRAME, SECOND, THIRD]


@pytest.mark.parametrize("flag", [b"\x1e\xb3", b"\x1f\x32", b"\x10\xb2", HALFWAY_FLAG, b"\xe6\x4c", b"\0\0"])
def test_a_damaged_flag_loses_nothing(flag):
    assert good(video_from(pdu(FIRST, flag=flag), pdu(SECOND))) == [FIRST, SECOND]


def test_a_burst_over_a_flag_and_the_next_header_loses_nothing():
    sdus = video_from(pdu(FIRST, flag=b"\x5a\x93"), pdu(SECOND, header_errors=0x6D1B75), pdu(THIRD))
    assert good(sdus) == [FIRST, SECOND, THIRD]


@pytest.mark.parametrize("filler", [b"\xff" * 160, bytes(160), b"\xff" * 120 + bytes(3000)])
@pytest.mark.parametrize("split", [False, True])
def test_filler_before_a_late_flag_is_stepped_over(filler, split):
    if split:
        line = pdu(FIRST[:30], flag=filler + FLAG), pdu(FIRST[30:])
    else:
        line = (pdu(FIRST, flag=filler + ENDING_FLAG),)
    sdus = video_from(*line, pdu(SECOND))
    assert [(sdu.pdu, sdu.crc_ok) for sdu in sdus] == [(FIRST, True), (SECOND, True)]


def test_octets_dropped_unannounced_cost_only_their_own_sdu():
    short = pdu(FIRST)[:20] + pdu(FIRST)[50:]
    sdus = video_from(short, pdu(SECOND))
    assert [(sdu.pdu, sdu.crc_ok) for sdu in sdus] == [(FIRST[:17] + FIRST[47:], False), (SECOND, True)]


def test_a_gap_leaves_a_head_and_a_tail():
    _, head, tail, whole = video_from(pdu(FIRST), pdu(SECOND)[:23], None, pdu(SECOND)[40:], pdu(THIRD))
    assert (head.payload, head.sequence, head.gaps, head.crc_ok) == (SECOND[1:20], 1, (20,), False)
    assert (tail.payload, tail.sequence, tail.gaps, tail.crc_ok) == (SECOND[37:-1], None, (0,), False)
    assert good([whole]) == [THIRD]


def test_parts_that_pass_the_crc_across_a_gap_are_not_good():
    sdus = video_from(pdu(FIRST), pdu(SECOND[:30], flag=FLAG), None, FLAG, pdu(SECOND[30:]))
    assert [(sdu.crc_ok, sdu.gaps) for sdu in sdus[1:]] == [(False, (30,)), (False, (0,))]


def test_a_gap_that_ends_in_the_audio_frame_spares_the_video_behind_it():
    assert good(video_from(pdu(FRAME + FIRST, SHARED), None, pdu(FRAME + SECOND, SHARED)[15:])) == [
        FIRST,
        SECOND,
    ]


def test_the_tail_of_an_audio_frame_does_not_spoil_the_next_sdu():
    assert good(video_from(pdu(FIRST), None, pdu(FRAME, 1, FLAG)[10:], pdu(SECOND))) == [FIRST, SECOND]


def test_an_unreadable_flag_in_a_damaged_sdu_is_reported():
    damaged = FIRST[:10] + b"?" + FIRST[11:]
    (joined,) = video_from(pdu(damaged[:30], flag=HALFWAY_FLAG), pdu(damaged[30:]))
    assert (joined.pdu, joined.seams) == (damaged, (30,))
    parted, _ = video_from(pdu(damaged, flag=b"\x11\xb2"), pdu(SECOND))
    assert (parted.pdu, parted.doubtful_end) == (damaged, True)


def test_a_good_crc_parts_two_sdus_at_an_unreadable_flag():
    damaged = FIRST[:10] + b"?" + FIRST[11:]
    assert [sdu.pdu for sdu in video_from(pdu(damaged, flag=HALFWAY_FLAG), pdu(SECOND))] == [damaged, SECOND]


def test_media_that_overtake_their_table_wait_for_it():
    demux = Demultiplexer(table={}, channels=(CONTROL,))
    assert demux.feed(FLAG, pdu(FIRST), pdu(SECOND)) == []
    demux.router.define(2, (Element(2),))
    demux.router.open(VIDEO, demux.sdus.append)
    assert good(demux.feed(pdu(THIRD))) == [FIRST, SECOND, THIRD]


def test_an_entry_that_is_never_defined_stalls_the_rest_only_once():
    demux = Demultiplexer()
    demux.feed(FLAG, *[pdu(b"stray", 9, FLAG), pdu(FIRST)] * 400)
    assert good(demux.sdus) == [FIRST] * 400


def test_an_sdu_that_never_ends_is_bounded():
    sdus = video_from(*[pdu(Random(1).randbytes(250), flag=FLAG)] * 1000)
    assert len(sdus) == 3
    assert all(len(sdu.pdu) <= MAX_SDU_OCTETS + 4 and sdu.gaps for sdu in sdus)


@cache
def traffic(level, longest, blocks=1000):
    """A line with audio and video, and the video AL-PDUs on it."""
    random, mux = Random(level), Multiplexer(level, SendCounts())
    mux.audio_entry, mux.video_entry, mux.shared_entries = 1, 2, {26: SHARED}
    mux.stuff(10)
    line, sent = b"", []
    for block in range(blocks):
        mux.send_audio(numbered(block, random.randbytes(24)))
        while mux.queued_video_octets < 100 and random.random() < 0.9:
            sent.append(numbered(len(sent), h263_like_sdu(random, longest)))
            mux.send_video(sent[-1])
        line += mux.transmit(160)
    return line + mux.transmit(2000), sent


@pytest.mark.parametrize("rate", [1e-3, 1e-2])
def test_level_2_keeps_every_sdus_bounds_under_bit_errors(rate):
    line, sent = traffic(2, 100)
    sdus = sdus_of(Demultiplexer().feed(flip_bits(line, rate, Random(1))), VIDEO.number)
    assert [len(sdu.pdu) for sdu in sdus] == [len(each) for each in sent]


@pytest.mark.parametrize("level", [0, 1])
def test_lower_levels_keep_nearly_all_video_octets_under_bit_errors(level):
    line, sent = traffic(level, 100)
    sdus = sdus_of(Demultiplexer(level).feed(flip_bits(line, 1e-3, Random(1))), VIDEO.number)
    assert sum(len(sdu.pdu) for sdu in sdus) == pytest.approx(sum(map(len, sent)), rel=0.01)
    assert len(set(good(sdus)) & set(sent)) > 0.6 * len(sent)


@pytest.mark.parametrize("longest", [100, 600])
def test_lost_blocks_cost_little_more_than_their_own_octets(longest):
    line, sent = traffic(2, longest)
    lossy = Line(1, loss=0.1, delay_blocks=0)
    blocks = [lossy.carry(line[start : start + 160]) for start in range(0, len(line), 160)]
    sdus = sdus_of(Demultiplexer().feed(*blocks), VIDEO.number)
    arrived_share = 1 - blocks.count(None) / len(blocks)
    assert sum(len(sdu.pdu) for sdu in sdus) / sum(map(len, sent)) == pytest.approx(arrived_share, abs=0.01)
    assert set(good(sdus)) <= set(sent)
    assert all(sdu.crc_ok or sdu.gaps for sdu in sdus)


def wreck(line, random):
    """Stretches between gaps, with bit errors, bursts, filler and slips in them."""
    line = bytearray(flip_bits(line, random.choice([1e-3, 1e-2, 5e-2]), random))
    for _ in range(12):
        start, size = random.randrange(len(line)), random.choice([1, 3, 8, 40, 160, 1200])
        patch = random.choice([random.randbytes(size), bytes(size), b"\xff" * size, b""])
        line[start : start + random.choice([0, size])] = patch
    cuts = sorted(random.sample(range(len(line)), 4))
    return [bytes(line[start:stop]) for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]


@given(st.integers(0, 2), st.sampled_from([100, 600]), st.randoms(use_true_random=True))
def test_results_do_not_depend_on_how_the_stream_is_cut(level, longest, random):
    stretches = wreck(traffic(level, longest, 30)[0], random)
    results = []
    for size in (lambda: 1 << 20, lambda: 1, lambda: random.randint(0, 300)):
        demux = Demultiplexer(level)
        for stretch in stretches:
            while stretch:
                cut = size()
                demux.feed(stretch[:cut])
                stretch = stretch[cut:]
            demux.feed(None)
        results.append((demux.sdus, demux.counts))
    assert results[0] == results[1] == results[2]


RUINED = 0xA5C3F1


def test_strays_between_the_parts_of_an_sdu_do_not_spoil_it():
    strays = pdu(Random(5).randbytes(50), entry=1, flag=FLAG, header_errors=RUINED)
    sdus = video_from(pdu(FIRST), pdu(SECOND[:30], flag=FLAG), strays, pdu(SECOND[30:]), pdu(THIRD))
    assert [(sdu.pdu, sdu.crc_ok) for sdu in sdus] == [(FIRST, True), (SECOND, True), (THIRD, True)]


def test_what_seemed_stray_is_handed_on_if_the_sdu_fails_without_it():
    middle = pdu(SECOND[10:50], entry=9, flag=FLAG, header_errors=1)
    sdus = video_from(pdu(FIRST), pdu(SECOND[:10], flag=FLAG), middle, pdu(SECOND[50:]), pdu(THIRD))
    assert [sdu.pdu for sdu in sdus] == [FIRST, SECOND[:10], SECOND[10:50], SECOND[50:], THIRD]
    assert good(sdus) == [FIRST, THIRD]


def test_a_whole_sdu_behind_strays_is_known_by_its_number():
    second = numbered(1, Random(7).randbytes(60))
    merged = pdu(Random(8).randbytes(17) + second, header_errors=RUINED)
    assert good(video_from(pdu(FIRST), merged, pdu(THIRD))) == [FIRST, second, THIRD]


def test_a_flawless_header_made_by_noise_holds_nothing_back():
    line = pdu(FIRST), pdu(SECOND, header_errors=1), pdu(Random(6).randbytes(40), entry=13), pdu(THIRD)
    assert good(video_from(*line)) == [FIRST, SECOND, THIRD]


def test_an_sdu_tells_of_the_damage_beside_it():
    bad_frame = FRAME[:-1] + bytes([FRAME[-1] ^ 1])
    sdus = video_from(
        pdu(FRAME + FIRST, SHARED), pdu(SECOND, header_errors=1), pdu(bad_frame + THIRD, SHARED)
    )
    signs = [(sdu.audio_before_ok, sdu.framing_damaged) for sdu in sdus]
    assert signs == [(True, False), (None, True), (False, False)]


@pytest.mark.parametrize(("number", "is_believed"), [(5, True), (200, False)])
def test_after_a_gap_a_crc_8_needs_a_likely_number_to_bear_it_out(number, is_believed):
    *_, sdu = video_from(pdu(FIRST), None, FLAG, pdu(numbered(number, b"no start code")))
    assert sdu.crc_ok == is_believed


def test_each_kind_of_damage_to_the_framing_is_counted():
    demux = Demultiplexer()
    demux.feed(FLAG, pdu(FIRST), pdu(SECOND, header_errors=1), pdu(THIRD, flag=b"\x1e\xb3"), STUFFING * 2)
    assert (demux.counts.headers_corrected, demux.counts.flags_damaged, demux.counts.headers_lost) == (
        1,
        1,
        0,
    )


def test_seven_ones_in_a_row_are_no_flawless_pdu_at_level_0():
    streaks = []
    for payload in (b"\x0f\0", b"\x7f\0"):
        demux = Demultiplexer(0)
        # The receiver takes the sixth one for an inserted zero, so one more bit keeps the octets whole.
        bits = "".join(f"{octet:08b}"[::-1] for octet in b"\x7e\x7e\xe4\0" + payload) + "0" * (
            payload[0] >> 6
        )
        demux.feed(int((bits + "01111110" + "0" * 7)[::-1], 2).to_bytes(9, "little")[:8])
        streaks.append(demux.deframer.streak)
    assert streaks == [2, 0]
