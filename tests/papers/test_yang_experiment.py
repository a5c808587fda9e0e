from random import Random

import numpy as np
import pytest
from support.calls import read_summary

from emu324.papers.clips import BUILT_IN, Clip
from emu324.papers.reproduce import reproduce
from emu324.papers.yang import readings, thresholds
from emu324.papers.yang.damage import BITS, CELLS, MACROBLOCKS, hit_slice, hit_units
from emu324.papers.yang.stream import FRAMES, Slice, sent_pictures
from emu324.papers.yang.trial import CLEAN, TWO_STEP, UNCONCEALED, draw_damage, receive, run_trial
from receiver.concealment.yang import AdaptiveConcealment
from receiver.detection import yang as detection
from receiver.stage import Method

SMALL_CLIP = Clip(BUILT_IN, None, 176, 144)


def test_a_tenth_of_the_slices_are_hit_and_nothing_changes_before_the_first_bit():
    random, data = Random(1), bytes(range(100))
    hits = [hit for hit in (hit_slice(data, random) for _ in range(6000)) if hit]
    assert len(hits) == pytest.approx(600, rel=0.1)
    flips = []
    for hit in hits:
        assert hit.data[: hit.first_bit // 8] == data[: hit.first_bit // 8]
        if len(hit.data) == len(data):
            difference = int.from_bytes(hit.data) ^ int.from_bytes(data)
            assert 8 * len(data) - difference.bit_length() == hit.first_bit
            flips.append(difference.bit_count())
    assert flips.count(1) == pytest.approx(len(hits) / 3, rel=0.2)
    assert len(flips) == pytest.approx(2 * len(hits) / 3, rel=0.1)


def test_an_error_belongs_to_the_macroblock_whose_bits_it_hits():
    each = Slice(b"", 22, np.array([50, 60, 60, 90]))
    assert [each.macroblock_at(bit) for bit in (3, 49, 50, 60, 95)] == [22, 22, 23, 25, 25]


def test_the_first_pictures_are_the_first_frames():
    pictures = sent_pictures(SMALL_CLIP)[:FRAMES]
    assert "".join(picture.kind for picture in pictures) == "IPBBPBBPBB"
    assert sorted(picture.index for picture in pictures) == list(range(FRAMES))


def test_concealment_lies_between_none_and_no_errors():
    trials = [run_trial((SMALL_CLIP, seed)) for seed in range(12)]
    clean, concealed, unconcealed = (
        np.mean([trial[name].psnr_db for trial in trials]) for name in (CLEAN, TWO_STEP, UNCONCEALED)
    )
    assert clean > concealed > unconcealed + 1
    assert run_trial((SMALL_CLIP, 3))[TWO_STEP].psnr_db == trials[3][TWO_STEP].psnr_db


def test_the_experiment_writes_its_claims_and_figures(tmp_path):
    reproduce("yang", tmp_path / "out", trials=2, jobs=1)
    summary = read_summary(tmp_path / "out")
    assert summary["claims"][0]["paper"].startswith("4-6 dB")
    assert len(summary["results"][BUILT_IN]["frame_psnr_db"][TWO_STEP]) == FRAMES
    assert [(tmp_path / "out" / figure["file"]).is_file() for figure in summary["figures"]] == [True, True]
    assert len(summary["results"][BUILT_IN]["readings"]) == len(readings.READINGS)


@pytest.mark.parametrize(("unit", "units"), [(CELLS, 2), (MACROBLOCKS, 4), (BITS, 768)])
def test_a_heavier_reading_spares_a_slice_only_if_it_spares_every_unit(unit, units):
    random, sent = Random(1), Slice(bytes(range(96)), 0, np.array([100, 300, 500, 760]))
    hits = [hit_units(sent, unit, random) for _ in range(1000)]
    assert hits.count(None) == pytest.approx(1000 * 0.9**units, abs=45)
    assert all(hit.data[: hit.first_bit // 8] == sent.data[: hit.first_bit // 8] for hit in hits if hit)


def test_the_formulas_as_printed_count_the_borders_too():
    block, outside = np.tile(np.arange(8, dtype=np.int16), (8, 1)), np.full(8, 14, np.int16)
    assert thresholds.roughness(block, None, outside) == thresholds.Roughness(0.5, 14)
    assert thresholds.roughness(block, None, outside, literal=True).aid == 1.5


def test_the_readings_measure_what_the_receiver_does(monkeypatch):
    # Low enough for the walk back to move.
    monkeypatch.setattr(detection, "THRESHOLDS", (1.6, 2.6))
    moved = 0
    for seed in range(3):
        damage = draw_damage(SMALL_CLIP, seed, CELLS)
        theirs, ours = (
            receive(SMALL_CLIP, damage, Method([AdaptiveConcealment()], [detection.TwoStepDetector(test)]))
            for test in (None, thresholds.threshold_test(thresholds.CB, scale=0.1))
        )
        assert all(np.array_equal(ours[index].verdicts, theirs[index].verdicts) for index in ours)
        moved += sum([*(each.reasons or {}).values()].count("rough") for each in ours.values())
    assert moved > 5
