import gc
import inspect
from itertools import product

import numpy as np
import pytest
from support.sdu_streams import (
    PAN,
    by_frame,
    config,
    noisy,
    of_frame,
    receive,
    same_pictures,
    sent,
    without,
)

import emu324
from emu324 import Mode, Planes, StageError, Verdict

CODECS = ["h263", "pbdbs", "mpeg4", "h264", "avs"]


def with_a_hole(codec, frame=6):
    """A moving scene, of which one picture loses an SDU after its first."""
    sdus = sent(codec, start=PAN, count=8)
    return without(sdus, of_frame(sdus, frame)[1])


def run(codec, sdus, method):
    return receive(codec, sdus, method, announced=config(codec))[0]


@pytest.mark.parametrize("codec", CODECS)
def test_what_a_concealment_writes_is_shown_and_becomes_the_reference(codec):
    seen = []

    @emu324.concealment("paint")
    def paint(picture):
        seen.append(picture)
        for row, column in np.argwhere(picture.missing):
            for plane, value in zip(picture.planes.macroblock(row, column), (200, 50, 90), strict=True):
                assert (plane == 128).all()
                plane[:] = value

    shown = by_frame(run(codec, with_a_hole(codec), "paint"))
    gc.collect()
    picture, *_ = seen
    assert np.array_equal(picture.missing, shown[6].verdicts >= Verdict.FOUND_BAD)
    assert np.array_equal(picture.reference.y, shown[5].pixels[:144])
    for row, column in np.argwhere(picture.missing):
        # The middles, which no loop filter reaches.
        y, u, v = Planes.of(shown[6].pixels).macroblock(row, column)
        assert (y[6, 6], u[3, 3], v[3, 3]) == (200, 50, 90)
    assert np.count_nonzero(shown[7].pixels[:144] == 200) > 100 * picture.missing.sum()


@pytest.mark.parametrize("codec", CODECS)
def test_a_prediction_is_the_reference_moved_by_the_vector(codec):
    checked = []

    @emu324.concealment("probe")
    def probe(picture):
        before = picture.y.copy()
        moved = picture.predict(4, 5, (8, -16))
        assert np.array_equal(moved.y, picture.reference.y[60:76, 82:98])
        assert np.array_equal(moved.v, picture.reference.v[30:38, 41:49])
        quarters = picture.predict(4, 5, [(0, 0), (0, 0), (0, 0), (8, 0)])
        assert np.array_equal(quarters.y[8:, 8:], picture.reference.y[72:80, 90:98])
        for far in product((-1e9, 1e9), repeat=2):
            corner = picture.reference.y[-(far[1] > 0), -(far[0] > 0)]
            assert (picture.predict(0, 10, far).y == corner).all()
        assert np.array_equal(picture.y, before)
        checked.append(picture)

    @emu324.concealment("nothing")
    def nothing(picture):
        pass

    sdus = with_a_hole(codec)
    assert same_pictures(run(codec, sdus, "probe"), run(codec, sdus, "nothing"))
    with pytest.raises(RuntimeError, match="finished"):
        checked[0].predict(0, 0, (0, 0))


def test_the_papers_mean_vector_written_in_numpy_gives_the_very_same_pictures():
    @emu324.concealment("mean", detection="gao")
    def mean(picture):
        sound = ~picture.missing & (picture.modes != Mode.INTRA)
        for row, column in np.argwhere(picture.missing):
            sides = [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)]
            near = [picture.vectors[r, c] for r, c in sides if 0 <= r < 9 and 0 <= c < 11 and sound[r, c]]
            vector = np.trunc(np.mean(near, axis=(0, 1))) if near else (0, 0)
            picture.fill(row, column, picture.previous_vectors[row, column, 0] if picture.intra else vector)

    sdus = sent("h263", start=PAN)
    first = len(of_frame(sdus, 0))
    damaged = sdus[:first] + noisy(sdus[first:], 1e-3, 1)
    ours = run("h263", damaged, "mean")
    assert sum(picture.concealed for picture in ours) > 100
    assert same_pictures(ours, run("h263", damaged, "gao"))


@pytest.mark.parametrize("codec", CODECS)
def test_a_detection_that_rejects_every_suspect_is_jm(codec):
    @emu324.detection("drop", concealment="jm")
    def drop(picture):
        for row, column in np.argwhere(picture.suspect):
            picture.reject(row, column, "it is suspect")

    @emu324.detection("keep", concealment="jm")
    def keep(picture):
        pass

    whole = sent(codec, count=14)
    hit = {of_frame(whole, 12)[place] for place in (3, 6, 9)}
    sdus = [sdu.flipped(4 * len(sdu.pdu)) if index in hit else sdu for index, sdu in enumerate(whole)]
    dropped = run(codec, sdus, "drop")
    assert any("it is suspect" in (picture.reasons or {}).values() for picture in dropped)
    assert not any(Verdict.SUSPECT in picture.verdicts for picture in dropped if picture.verdicts is not None)
    assert not same_pictures(dropped, run(codec, sdus, "keep"))
    # jm keeps a part that was read backward.
    assert codec == "pbdbs" or same_pictures(dropped, run(codec, sdus, "jm"))


def test_two_stages_make_one_method_and_each_stream_has_its_own_memory():
    counts = []

    @emu324.detection("corner")
    def corner(picture):
        picture.reject(0, 0)

    @emu324.concealment("both", detection="corner")
    def both(picture):
        picture.memory["calls"] = picture.memory.get("calls", 0) + 1
        counts.append((picture.memory["calls"], picture.verdicts[0, 0]))

    sdus = sent("h263", start=PAN, count=8)
    for _ in range(2):
        run("h263", without(sdus, of_frame(sdus, 3)[1], of_frame(sdus, 6)[1]), "both")
    assert counts == 2 * [(1, Verdict.FOUND_BAD), (2, Verdict.FOUND_BAD)]


def divides(picture):
    np.linalg.inv(np.zeros((2, 2)))  # here


def paints_everything(picture):
    picture.y[picture.missing.repeat(16, 0).repeat(16, 1)] = 0
    picture.v[:] = 7  # here
    picture.u[0, 0] += 0


def trespasses_after_a_helper(picture):
    np.copyto(picture.y, (lambda: 9)() * np.ones(1, np.uint8))  # here
    return


def alters_the_reference(picture):
    picture.reference.y[0, 0] = 0  # here


def alters_the_holes(picture):
    picture.missing[0, 0] = True  # here


def rebinds(picture):
    picture.y = picture.reference.y  # here


def fills_a_sound_macroblock(picture):
    picture.fill(0, 0, (0, 0))  # here


def predicts_outside(picture):
    picture.predict(-1, 0, (0, 0))  # here


def predicts_by_nonsense(picture):
    picture.predict(0, 0, (np.nan, 0))  # here


def rejects(picture):
    picture.reject(0, 0)  # here


def exits(picture):
    raise SystemExit(0)  # here


@pytest.mark.parametrize(
    ("role", "stage", "cause"),
    [
        ("concealment", divides, "raised LinAlgError: Singular"),
        (
            "concealment",
            paints_everything,
            "wrote to v of the macroblock in row 0, column 0, which is not missing",
        ),
        ("concealment", trespasses_after_a_helper, "wrote to y"),
        ("concealment", alters_the_reference, "read-only"),
        ("concealment", alters_the_holes, "read-only"),
        ("concealment", rebinds, "cannot assign"),
        ("concealment", fills_a_sound_macroblock, "not missing"),
        ("concealment", predicts_outside, "no macroblock in row -1"),
        ("concealment", predicts_by_nonsense, "not finite"),
        ("concealment", rejects, "only a detection"),
        ("concealment", exits, "SystemExit"),
        ("detection", fills_a_sound_macroblock, "only a concealment"),
        ("detection", trespasses_after_a_helper, "read-only"),
    ],
)
def test_a_faulty_stage_is_blamed_by_its_own_line(role, stage, cause):
    lines, first = inspect.getsourcelines(stage)
    line = first + next(index for index, text in enumerate(lines) if "# here" in text)
    getattr(emu324, role)("faulty")(stage)
    with pytest.raises(StageError) as caught:
        run("h263", with_a_hole("h263"), "faulty")
    assert str(caught.value).startswith(f"{__file__}, line {line}: the {role} faulty ")
    assert cause in str(caught.value)


def test_a_stage_that_returns_its_work_is_told_so():
    emu324.concealment("returns")(lambda picture: picture.y.copy())
    with pytest.raises(StageError, match="returned ndarray; a stage works in place"):
        run("h263", with_a_hole("h263"), "returns")


@pytest.mark.parametrize(
    ("name", "base", "cause"),
    [
        ("Best", "best", "taken by best"),
        ("all", "best", "taken"),
        ("MY_IDEA", "best", "taken by my-idea"),
        ("a,b", "best", "no name"),
        ("<b>", "best", "no name"),
        (print, "best", "needs a name"),
        ("mine", "ffmpeg", "apart"),
        ("mine", "bets", "not one of"),
        ("my-idea", "my-idea", "needs my-idea"),
    ],
)
def test_bad_registrations_are_refused(name, base, cause):
    emu324.concealment("my-idea")(divides)
    with pytest.raises(ValueError, match=cause):
        emu324.concealment(name, detection=base)
