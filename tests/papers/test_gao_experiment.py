import numpy as np
import pytest
from support.calls import read_summary

from emu324.cli import main
from emu324.papers.clips import find_clip
from emu324.papers.gao import streams, trials
from emu324.papers.gao.streams import FORMS, PLAIN, material

CLIP = find_clip(None, "news", "qcif")


@pytest.fixture(autouse=True, scope="module")
def short_clip():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "FRAMES", 12)
        yield
    material.cache_clear()


def errors(form, rate, seed):
    """As (GOB, offset in it)."""
    stream = material(CLIP).streams[form]
    damaged = b"".join(material(CLIP).damaged(form, rate, seed))
    bits = np.flatnonzero(
        np.unpackbits(np.frombuffer(stream.data, np.uint8) ^ np.frombuffer(damaged, np.uint8))
    )
    gobs = np.searchsorted(stream.gob_starts, bits, side="right") - 1
    return set(zip(gobs.tolist(), (bits - stream.gob_starts[gobs]).tolist(), strict=True))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_meets_the_requested_rate_at_the_same_places(form):
    own, plain = errors(form, 0.02, 1), errors(PLAIN, 0.02, 1)
    assert len(own) / material(CLIP).streams[form].gob_lengths.sum() == pytest.approx(0.02, rel=0.08)
    assert len(own & plain) > 0.95 * len(plain)


def test_without_errors_every_form_and_both_receivers_give_the_same_quality():
    runs = [trials.Trial(CLIP, 0, form, 1) for form in FORMS]
    (score,) = {trials.run_gao(trial) for trial in runs}
    assert score.lost_share == 0
    assert {trials.run_best(trial) for trial in runs} == {score.psnr_y}


def test_the_experiment_reports_its_tables_and_figures(tmp_path):
    assert main(["reproduce", "gao", "--trials", "8", "--jobs", "1", "--out", str(tmp_path / "out")]) == 0
    summary = read_summary(tmp_path / "out")
    conditions, (cost,) = summary["results"]["conditions"], summary["results"]["costs"]
    plain = [condition["psnr_y"][PLAIN]["mean"] for condition in conditions]
    assert cost["error_free_psnr_y"] > plain[0] > plain[1] > plain[2]
    assert 0 < cost["overhead_percent"]["middle"] < cost["overhead_percent"]["bit position"] < 4
    assert sum(condition["middle_gain"]["mean"] for condition in conditions) > 0
    assert len(summary["claims"]) == 4
    assert (tmp_path / "out" / "figure-8.png").stat().st_size > 10_000


@pytest.mark.parametrize("form", FORMS)
def test_with_headers_spared_every_other_bit_can_be_hit(form):
    stream = material(CLIP).streams[form]
    damaged = b"".join(material(CLIP).damaged(form, 1, 1, spares_headers=True))
    flips = np.unpackbits(np.frombuffer(stream.data, np.uint8) ^ np.frombuffer(damaged, np.uint8))
    header_bits = 34 if form == streams.BIT_POSITION else 29
    gob = flips[stream.gob_starts[1] : stream.gob_starts[2]]
    assert gob.tolist() == [0] * header_bits + [1] * (len(gob) - header_bits)
