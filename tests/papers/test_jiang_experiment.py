import numpy as np
import pytest
from support.calls import read_summary

from emu324.cli import main
from emu324.papers.clips import BUILT_IN, Clip
from emu324.papers.jiang import experiment, readings, stream, trial
from emu324.papers.jiang.fit import PUBLISHED_DB, fit

CLIP = Clip(BUILT_IN, None, 176, 144)


@pytest.fixture(autouse=True)
def short_clip(monkeypatch):
    monkeypatch.setattr(stream, "FRAMES", 16)


def test_the_experiment_reports_its_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(experiment, "SHOWN_FRAME", 9)
    assert main(["reproduce", "jiang", "--trials", "2", "--jobs", "1", "--out", str(tmp_path / "out")]) == 0
    summary = read_summary(tmp_path / "out")
    (results,) = summary["results"].values()
    assert summary["parameters"]["frames"] == stream.FRAMES
    assert summary["claims"][0]["holds"]
    assert 0 < results["embedding"]["share_carried"] < 1
    assert results["embedding"]["embedded_kbit_per_s"] > results["embedding"]["plain_kbit_per_s"]
    clean, *lossy = results["cells"]
    assert clean["psnr_db"]["proposed"] == clean["psnr_db"]["JM on the embedded stream"]
    assert all(cell["psnr_db"]["JM"]["mean"] < clean["psnr_db"]["JM"]["mean"] for cell in lossy)
    assert (tmp_path / "out" / "figure-3.png").stat().st_size > 10_000
    assert list(results["readings"]) == [reading.name for reading in readings.READINGS]


@pytest.mark.parametrize("receiver", readings.COMPARED)
def test_striking_slices_out_is_the_same_as_losing_their_bits(receiver):
    struck = list(readings.receive((readings.AS_TABLE_3, CLIP, 0.15, 3), receiver))
    assert np.array_equal(struck, trial.receive((CLIP, 0.15, 3), receiver))


def test_on_a_clean_reference_only_lost_macroblocks_differ_and_only_in_their_own_picture():
    clean = trial.receive((CLIP, 0, 0), trial.JM)
    whole = {}
    for propagates in (False, True):
        shown = readings.receive((readings.Reading("", False, propagates), CLIP, 0.005, 1), trial.JM)
        whole[propagates] = [np.array_equal(*pair) for pair in zip(shown, clean, strict=True)]
    first = whole[True].index(False)
    assert not any(whole[True][first:])
    assert not whole[False][first]
    assert sum(whole[False][first:]) > 3


def test_the_misfit_ignores_a_clips_own_level():
    def scores(steeper_db):
        levels = [jm + 3 - steeper_db * bool(index) for index, (jm, _) in enumerate(PUBLISHED_DB["foreman"])]
        return {"foreman": [[dict.fromkeys(readings.COMPARED, level)] for level in levels]}

    assert fit(scores(0)).misfit_db == pytest.approx(0)
    assert fit(scores(2)).misfit_db == pytest.approx(2)
