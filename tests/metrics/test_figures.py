import statistics

import numpy as np
import pytest

from emu324.events import FrameShown
from emu324.metrics import history, workload
from emu324.metrics.quality import Quality
from emu324.metrics.repairs import RepairAudit
from emu324.stored.estimates import Sample, student_975
from emu324.stored.history import MessageArrived
from emu324.stored.summary import SduSummary, VideoSummary
from h223.sdu import AL2, AL2_SEQUENCED, SduReceived
from receiver.pictures import SduRepaired

PIXELS = np.zeros((24, 16), np.uint8)


def frame(index, psnr_y=30.0, frozen=False):
    return FrameShown("s", index, index / 10, index / 10, PIXELS, PIXELS, psnr_y, 30.0, 0.9, frozen)


def described(frames):
    quality, video = Quality(), VideoSummary()
    for each in frames:
        quality.add(each)
    quality.describe(video)
    return video


def test_one_repeated_picture_is_no_freeze_and_one_at_the_end_counts():
    video = described(frame(index, frozen=mark == "x") for index, mark in enumerate("..x..xxx...xxxx"))
    assert (video.freezes, video.freeze_s, video.longest_freeze_s) == (2, 0.7, 0.4)


def test_recovery_runs_from_a_fall_of_3_db_until_within_1():
    video = described(
        frame(index, psnr) for index, psnr in enumerate([30, 28, 30, 20, 26, 28.5, 29.5, 26, 30])
    )
    assert (video.recoveries, video.recovery_s_max, video.recovery_s_mean) == (2, 0.3, 0.2)
    assert (video.psnr_y, video.psnr_y_min) == (pytest.approx(248 / 9), 20)


def test_the_percentile_is_close_and_never_flattering(monkeypatch):
    monkeypatch.setattr(workload, "thread_time", iter(range(2000)).__next__)
    work = workload.Workload()
    assert work.percentile_ms(99) is None
    for number in range(1, 1001):
        work.unbilled_s += number / 10_000
        work.bill(1)
    assert 99 <= work.percentile_ms(99) <= 99 * 1.045


@pytest.mark.parametrize("layer", [AL2, AL2_SEQUENCED])
def test_repairs_are_held_against_what_was_sent(layer):
    audit, sdus = RepairAudit(), SduSummary()
    sent = [number.to_bytes(2) * 3 + b"\0" for number in range(300)]
    audit.note_sent(sent)
    one_bit, two_bits = sent[280][:-1] + b"\1", sent[281][:-1] + b"\3"
    for number, payload in ((280, one_bit), (281, two_bits)):
        audit.note_damaged(
            SduReceived(1, layer, b"", payload, number % 256 if layer.header_octets else None, False)
        )
    audit.note_repair(SduRepaired(24, one_bit, sent[280]))
    audit.note_repair(SduRepaired(25, two_bits, sent[281][:-1] + b"\2"))
    audit.describe(sdus)
    assert (sdus.repaired_exactly, sdus.repaired_falsely, sdus.one_bit, sdus.one_bit_restored) == (1, 1, 1, 1)


def test_a_long_history_stays_small_and_loses_no_frame_or_low_point():
    record = history.History("s")
    dips = {5000: 10, 5001: 11, 9000: 12, 20: 13, 15_000: 14, 17_000: 15}
    for index in range(20_000):
        record.add_frame(frame(index, dips.get(index, 30)))
        record.add_message(MessageArrived("s", index, "userInput", ""))
    timeline = record.timeline()
    assert history.MAX_STEPS / 2 <= len(timeline) <= history.MAX_STEPS
    assert sum(point["frames"] for point in timeline) == 20_000
    lowest = min(timeline, key=lambda point: point["psnr_y_min"])
    assert lowest["bearer_s"] <= 500 < lowest["bearer_s"] + record.step_s
    assert [each.index for each in record.worst_frames()] == [5000, 9000, 20, 15_000]
    assert len(record.messages) + record.messages_omitted == 20_000 > len(record.messages)


@pytest.mark.parametrize(
    ("degrees", "tabulated"), [(1, 12.706), (8, 2.306), (10, 2.228), (30, 2.042), (120, 1.980)]
)
def test_students_t_matches_the_tables(degrees, tabulated):
    assert student_975(degrees) == pytest.approx(tabulated, abs=1e-3)


def test_a_sample_agrees_with_the_standard_library():
    values, sample = [28.1, 27.4, 29.9, 25.0, 28.8], Sample()
    for value in values:
        sample.add(value)
    estimate = sample.estimate()
    assert estimate.mean == pytest.approx(statistics.mean(values))
    assert estimate.ci95 == pytest.approx(2.776 * statistics.stdev(values) / 5**0.5)
