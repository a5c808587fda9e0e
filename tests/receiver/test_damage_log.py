"""Which doubts the receiver passes on to the sender, and when."""

import numpy as np

from receiver.feedback.damage import DamageLog
from receiver.pictures import PictureDecoded, SduRepaired, Verdict

REPAIR = (SduRepaired(0, b"a", b"b"),)


def reports(log, verdict=None, *, repairs=(), intra=False):
    verdicts = np.zeros((9, 11), np.uint8)
    verdicts[2, :5] = verdict or 0
    log.note(PictureDecoded(np.zeros(1), 0, 0, 0, intra, verdicts if verdict else None, repairs=repairs))
    return [run for damage in log.take() for run in damage.runs]


def test_concealed_and_unrepaired_macroblocks_are_reported_at_once_and_once():
    for verdict, repairs in ((Verdict.LOST, REPAIR), (Verdict.SUSPECT, ())):
        log = DamageLog()
        assert reports(log, verdict, repairs=repairs) == [range(22, 27)]
        assert not any(reports(log) for _ in range(200))


def test_unproven_repairs_are_reported_when_they_add_up():
    log = DamageLog()
    assert [bool(reports(log, Verdict.SUSPECT, repairs=REPAIR)) for _ in range(5)] == [0, 0, 0, 1, 0]


def test_one_unproven_repair_is_reported_in_the_end_unless_an_intra_picture_comes():
    for intra, expected in ((False, [range(22, 27)]), (True, [])):
        log = DamageLog()
        assert not reports(log, Verdict.SUSPECT, repairs=REPAIR)
        assert not reports(log, intra=intra)
        assert [run for _ in range(200) for run in reports(log)] == expected
