from dataclasses import replace

import numpy as np
import pytest
from support.calls import read_summary

from codec.catalogue import open_decoder
from emu324.cli import main
from emu324.papers.clips import find_clip
from emu324.papers.kong.methods import JOINT, METHODS, SYNTAX
from emu324.papers.kong.stream import Stream, encode
from emu324.papers.kong.trials import Batch, Trial, batches, run_batch, score_batch
from receiver.detection.kong import JointDetector
from receiver.detection.kong_parameters import KongParameters
from receiver.open_picture import OpenPicture
from receiver.pictures import VideoCounts
from receiver.pieces import Assembly, Piece
from receiver.reassembly.headers import HeaderReader

STREAM = Stream(find_clip(None, "foreman", "qcif"), 100)
REGION = list(range(22, 33))


def blocks(first_mb, stop_mb):
    return (1 << 4 * stop_mb) - (1 << 4 * first_mb)


def test_a_verdict_is_scored_against_the_true_damage():
    trial = Trial(None, None, 0, blocks(12, 20), [(range(10, 20), 12), (range(20, 30), 25)], [])
    late, early = trial.score(blocks(15, 20)), trial.score(blocks(11, 20))
    assert (late.false_alarms, late.misses, late.offsets) == (0, 12, (3, None))
    assert (early.false_alarms, early.misses, early.offsets) == (4, 0, (-1, None))


def test_true_damage_starts_no_earlier_than_the_flipped_bit():
    (batch,) = batches(STREAM, [SYNTAX], range(300))
    trials = [trial for trial in run_batch(batch) if trial.hits]
    # A bit in the picture header can spoil every packet.
    local = [
        t for t in trials if not t.damaged & ~sum(blocks(first, packet.stop) for packet, first in t.hits)
    ]
    assert len(trials) > 150
    assert len(local) > 0.95 * len(trials)
    assert not any(trial.score(trial.verdicts[0]).false_alarms for trial in trials)


def test_a_trial_does_not_depend_on_its_batch():
    (batch,) = batches(STREAM, METHODS, range(12))
    alone = [score_batch(Batch(STREAM, METHODS, (trial,)))[0] for trial in batch.trials]
    assert score_batch(batch) == alone


@pytest.fixture
def judge():
    """Shows a detector six flat pictures, then one with the given macroblocks of `REGION` brightened."""
    config, pictures = encode(STREAM)
    decoder = open_decoder("mpeg4")
    picture, headers = OpenPicture(decoder), HeaderReader(decoder, VideoCounts())
    headers.configure_out_of_band(config)
    picture.load(Assembly([Piece(pictures[0].data, True, 0.0)]))
    decoder.begin_picture(headers.read(picture).header)
    picture.decode(salvage=False)

    def find(bright, broken, parameters=JOINT.parameters):
        detector, pixels = JointDetector(parameters), np.full((216, 176), 100, np.uint8)
        decoder.current.load(pixels)
        for _ in range(6):
            detector.learn(picture)
        for index in bright:
            pixels[32:48, 16 * index : 16 * index + 16] = 180
        decoder.current.load(pixels)
        return [
            (start, stop, why.split(":")[0])
            for start, stop, why in detector.find_errors(decoder, REGION, broken)
        ]

    return find


def test_flat_still_blocks_are_not_condemned(judge):
    assert judge([], broken=True) == []


def test_an_error_lasts_to_a_syntax_error_or_else_until_the_picture_recovers(judge):
    assert judge([2, 8], broken=True) == [(8, 44, "temporal test")]
    assert judge([2, 8], broken=False) == [(8, 12, "temporal test"), (32, 36, "temporal test")]


def test_a_short_run_counts_only_next_to_a_syntax_error(judge):
    patient = replace(JOINT.parameters, run=6)
    assert judge([4], True, patient) == judge([10], False, patient) == []
    assert judge([10], True, patient) == [(40, 44, "temporal test")]


def test_the_spatial_test_finds_a_step_at_a_blocks_border(judge):
    assert judge([2], True, KongParameters(change_threshold=-1, run=1)) == [(8, 44, "spatial test")]


def test_the_command_runs_on_the_built_in_scene_and_says_so(tmp_path, capsys):
    assert main(["reproduce", "kong", "--trials", "400", "--jobs", "1", "--out", str(tmp_path)]) == 0
    summary = read_summary(tmp_path)
    assert "built-in scene" in summary["notes"][0]
    assert "built-in scene" in capsys.readouterr().out
    assert all(set(claim) == {"name", "paper", "measured", "holds"} for claim in summary["claims"])
    assert all(
        (tmp_path / figure["file"]).read_bytes().startswith(b"\x89PNG") for figure in summary["figures"]
    )
    for results in summary["results"].values():
        assert results["joint"]["exact_percent"]["mean"] > results["syntax only"]["exact_percent"]["mean"]
