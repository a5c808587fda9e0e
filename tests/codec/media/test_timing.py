from contextlib import closing
from itertools import cycle, islice

import numpy as np
import pytest
from support.media_files import ffmpeg, flat, write_video

from codec.errors import MediaError
from codec.media import amr
from codec.media.laps import Laps, find_laps
from codec.media.passthrough import open_passthrough
from codec.media.sound import file_samples
from codec.media.source import open_source
from codec.media.speech import AMR, SPEECH_CODECS, AmrSettings, encode_speech, open_speech_decoder
from codec.media.stamps import H263_TICK_S, h263_reference
from codec.media.writers import WavWriter
from emu324.call.cache import MediaCache
from emu324.call.soundtrack import audio_track, spoken_sound
from scenarios import Scenario

COUNT = 30
B_PICTURES = "-c:v libx264 -qp 5 -bf 3 -x264-params b-adapt=0:scenecut=0"


def numbers(path):
    return [round((int(pixels[72, 88]) - 16) * 255 / 219 / 8) for pixels in open_source(path, loop=False)]


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    frames = [flat(8 * index, 176, 144) for index in range(COUNT)]
    return write_video(tmp_path_factory.mktemp("timing") / "numbered.mkv", frames)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("coded order.avi", B_PICTURES),
        ("coded order.asf", B_PICTURES),
        ("no stamps.h263", "-q 2"),
        ("coarse stamps.mkv", "-c:v ffv1 -bsf:v setts=ts=floor(N/2)*133"),
        ("a stray stamp.mkv", r"-c:v mpeg4 -q 2 -bsf:v setts=pts=PTS+eq(N\,9)*20000"),
    ],
)
def test_every_frame_is_shown_once(numbered, tmp_path, name, options):
    ffmpeg("-i", numbered, *options.split(), tmp_path / name)
    assert numbers(tmp_path / name) == list(range(COUNT))


def with_a_still(numbered, path, still_s, options):
    """The tenth picture stays for so much longer."""
    ffmpeg(
        "-i",
        numbered,
        "-vf",
        rf"setpts=PTS+gte(N\,10)*{still_s}/TB",
        "-fps_mode",
        "passthrough",
        *options.split(),
        path,
    )
    return path


@pytest.mark.parametrize(
    ("name", "options"), [("a.mp4", B_PICTURES), ("a.mkv", "-c:v ffv1"), ("a.ts", "-c:v mpeg4 -q 2")]
)
def test_a_still_of_minutes_is_kept(numbered, tmp_path, name, options):
    shown = numbers(with_a_still(numbered, tmp_path / name, 200, options))
    assert shown == [*range(10), *[9] * 200 * 15, *range(10, COUNT)]


def test_a_leap_in_a_broadcast_stream_is_a_splice(numbered, tmp_path):
    assert numbers(with_a_still(numbered, tmp_path / "a.ts", 1000, "-c:v mpeg4 -q 2")) == list(range(COUNT))


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.3gp", "-c:v h263"), ("a.mp4", "-c:v mpeg4 -g 99"), ("a.m4v", "-c:v mpeg4 -g 99 -f m4v")],
)
def test_a_still_is_kept_in_passthrough(numbered, tmp_path, name, options):
    with open_passthrough(with_a_still(numbered, tmp_path / name, 70, options)) as source:
        timed = list(islice(source, 2 * COUNT))
    expected = [index / 15 + 70 * (index >= 10) for index in range(COUNT)]
    assert [each.time_s for each in timed] == pytest.approx(
        expected + [time_s + 72 for time_s in expected], abs=0.04
    )
    for each in timed if source.codec == "h263" else ():
        assert h263_reference(each.picture.data) == round(each.time_s / H263_TICK_S) % 256


def test_a_pause_of_six_seconds_in_bare_h263_is_kept(numbered, tmp_path):
    with open_passthrough(
        with_a_still(numbered, tmp_path / "a.3gp", 6, "-c:v h263 -q 2 -g 99"), loop=False
    ) as source:
        (tmp_path / "a.h263").write_bytes(b"".join(each.picture.data for each in source))
    assert numbers(tmp_path / "a.h263").index(10) == 10 + 6 * 15


def test_mpeg4_that_its_container_times_otherwise_is_not_passed_through(numbered, tmp_path):
    ffmpeg("-i", numbered, "-c:v", "mpeg4", "-bsf:v", "setts=ts=2*TS", tmp_path / "slowed.mp4")
    with pytest.raises(MediaError, match=r"at 0\.\d+ s a picture whose header says"):
        open_passthrough(tmp_path / "slowed.mp4")


def tone_times_s(source, keys):
    """When the tone starts and stops in four seconds of what is sent, and in what that is scored against."""
    scenario = Scenario().with_keys({"audio.source": source, "call.duration_s": 4} | keys)
    with audio_track(scenario, MediaCache()) as sent:
        form, frames = sent.first[0], [frame for _, frame in sent]
    codec = SPEECH_CODECS[form.codec]
    decoded = map(open_speech_decoder(codec).decode, frames)
    with closing(spoken_sound(scenario, form)) as spoken:
        sounds = [list(decoded), list(islice(spoken, len(frames)))]
    loud = [np.flatnonzero(np.abs(np.hstack(sound).astype(int)) > 2000) / 8000 for sound in sounds]
    return [edge for times_s in loud for edge in (times_s[0], times_s[-1])]


TONE_FROM_2_TO_3 = pytest.approx([2, 3, 2, 3], abs=0.08)
ENCODINGS = [{}, {"audio.amr_mode": 5.9}, {"audio.codec": "g723"}]


@pytest.fixture(scope="module")
def tone(tmp_path_factory):
    times_s = np.arange(32_000) / 8000
    samples = (8000 * np.sin(2 * np.pi * 440 * times_s) * (times_s // 1 == 2)).astype(np.int16)
    with WavWriter(path := tmp_path_factory.mktemp("tone") / "tone.wav") as writer:
        writer.write(samples)
    return path, samples


@pytest.mark.parametrize("form", ["amr", "3gp", "3gp without its empty frames"])
def test_amr_keeps_its_pauses(amr_library, tone, tmp_path, form):
    frames = list(encode_speech(AMR, [tone[1]], AmrSettings(12.2, silence_suppression=True)))
    # The file opens inside a pause.
    frames[:8] = [amr.NO_DATA_FRAME] * 8
    (path := tmp_path / "a.amr").write_bytes(b"#!AMR\n" + b"".join(map(amr.to_storage, frames)))
    films = [{}]
    if form != "amr":
        dropping = ("-bsf:a", r"noise=amount=0:drop=eq(size\,1)*gt(n\,0)") if "without" in form else ()
        film = tmp_path / "a.3gp"
        ffmpeg(
            "-f",
            "lavfi",
            "-i",
            "color=s=qcif:r=5:d=4",
            "-i",
            path,
            "-c:v",
            "h263",
            "-c:a",
            "copy",
            *dropping,
            film,
        )
        path, films = film, [{"video.source": film}, {"video.source": film, "video.passthrough": True}]
    for keys, film in zip(ENCODINGS, cycle(films)):
        assert tone_times_s(path, keys | film) == TONE_FROM_2_TO_3, keys | film


@pytest.mark.parametrize(("name", "codec"), [("a.mka", "pcm_s16le"), ("a.ts", "aac"), ("a.webm", "libopus")])
def test_a_gap_in_the_sounds_time_stamps_is_silence(amr_library, tone, tmp_path, name, codec):
    gap = r"asetnsamples=160,aselect=not(between(t\,0.5\,1.5))"
    ffmpeg("-i", tone[0], "-af", gap, "-c:a", codec, tmp_path / name)
    assert tone_times_s(tmp_path / name, {}) == pytest.approx([2, 3, 2, 3], abs=0.15)


def test_many_pauses_in_wide_band_amr_shift_nothing(tmp_path):
    pause, speech = b"\x4c" + bytes(5) + b"\x7c" * 7, b"\x04" + bytes(range(40, 57))
    (tmp_path / "a.awb").write_bytes(b"#!AMR-WB\n" + 25 * pause + 50 * speech + 5 * pause)
    samples = np.hstack(list(file_samples(tmp_path / "a.awb")))
    assert np.flatnonzero(samples)[0] / 8000 == pytest.approx(4, abs=0.005)
    assert len(samples) / 8000 == pytest.approx(5.8, abs=0.005)


def test_jitter_and_a_stray_stamp_add_no_silence(tone, tmp_path):
    stamps = r"setts=pts=PTS+mod(N\,2)*15+eq(N\,9)*20000"
    ffmpeg(
        "-i", tone[0], "-af", "asetnsamples=160", "-c:a", "pcm_s16le", "-bsf:a", stamps, tmp_path / "a.mka"
    )
    assert np.array_equal(np.hstack(list(file_samples(tmp_path / "a.mka"))), tone[1])


@pytest.mark.parametrize(("picture_s", "is_sent"), [(4, True), (4, False), (1, True)])
def test_sound_that_starts_after_the_picture_waits(amr_library, tone, tmp_path, picture_s, is_sent):
    path, late = tmp_path / "a.mkv", ("-ss", "1.5", "-itsoffset", "1.5", "-i", tone[0])
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        f"color=s=qcif:r=5:d={picture_s}",
        *late,
        "-c:v",
        "ffv1",
        "-c:a",
        "pcm_s16le",
        path,
    )
    assert tone_times_s(path, {"video.source": path} if is_sent else {}) == TONE_FROM_2_TO_3


def test_sound_may_start_over_a_minute_late(tone, tmp_path):
    late = ("-itsoffset", "70", "-i", tone[0], "-c:v", "ffv1", "-c:a", "pcm_s16le", tmp_path / "a.mkv")
    ffmpeg("-f", "lavfi", "-i", "color=s=16x16:r=1:d=74", *late)
    assert find_laps(tmp_path / "a.mkv", 100, lambda: 74.0) == Laps(70, 74)
