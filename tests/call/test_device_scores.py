"""Scores by content: against the true ones, through a transcoder, and through an echo."""

import tracemalloc
from fractions import Fraction
from functools import cache
from itertools import cycle, islice

import numpy as np
import pytest
from support.calls import CACHE, short
from support.devices import between_terminals, echoed, rescaled, scored, transcoded

from codec.media.scene.voice import voice_samples
from codec.media.writers import Y4mWriter
from codec.pixels import black_picture
from emu324 import run_call
from emu324.call.peer_source import open_peer_source
from emu324.errors import InputError
from emu324.events import FrameShown
from emu324.metrics.device import matching, sound
from emu324.metrics.device.intelligibility import Intelligibility, loudest_frame
from emu324.metrics.device.sound import SoundMatcher, SourceSound

SCENARIO = short({"call.duration_s": 7, "receiver.method": "none"})
"""The built-in scene's first 4 s are a speaker before a still camera, which is the hard part."""


@cache
def scene(count=75):
    source = open_peer_source(SCENARIO, "same").pictures
    return [source.frame(index) for index in range(count)]


@cache
def logo():
    pixels = black_picture(176, 144)
    pixels[40:100, 30:140] = np.random.default_rng(0).integers(60, 235, (6, 11)).repeat(10, 0).repeat(10, 1)
    return pixels


def through(pictures, fps=15, source="same", started_s=None, **options):
    return scored(SCENARIO, transcoded(pictures, fps, **options), source, started_s)


def written(path, pictures):
    with Y4mWriter(path, Fraction(15)) as writer:
        for pixels in pictures:
            writer.write(pixels)
    return path


def found(result):
    """The source frame of each picture that went up."""
    numbers = {pixels.tobytes(): number for number, pixels in reversed(list(enumerate(scene())))}
    firsts = {id(frame.pixels): frame for frame in reversed(result.frames)}
    return [numbers[frame.source.tobytes()] for frame in reversed(firsts.values())]


@pytest.mark.parametrize("line", [{}, {"channel.loss": 0.06, "channel.ber": 5e-4, "channel.delay_ms": 80}])
def test_the_score_by_content_is_the_true_one(line):
    scenario = SCENARIO.with_keys(line | {"receiver.method": "best", "audio.score": True})
    true, blocks, started_s = between_terminals(scenario, CACHE)
    result = scored(scenario, blocks, started_s=started_s)
    assert result.video.frames == true.video.frames
    assert result.video.psnr_y == pytest.approx(true.video.psnr_y, abs=0.1)
    assert result.video.ssim_y == pytest.approx(true.video.ssim_y, abs=0.002)
    assert result.video.false_colour == pytest.approx(true.video.false_colour, abs=0.02)
    assert result.video.delay_ms == pytest.approx(true.video.delay_ms, abs=15)
    assert result.audio.stoi == pytest.approx(true.audio.stoi, abs=0.015)
    assert result.audio.skew_left_ms == pytest.approx(true.audio.skew_left_ms, abs=15)
    assert (true.video.psnr_y < true.video.psnr_y_clean - 2) == bool(line)


def test_a_lost_beginning_costs_what_it_truly_does():
    lost = {"side": "a", "action": "drop", "target": "picture", "nth": 1, "count": 8}
    scenario = SCENARIO.with_keys({"faults": [lost], "call.feedback": True, "call.duration_s": 4})
    true, blocks, _ = between_terminals(scenario, CACHE)
    result = scored(scenario, blocks)
    assert (result.video.frames, result.video.opening_s) == (true.video.frames, 0)
    assert result.video.psnr_y == pytest.approx(true.video.psnr_y, abs=0.3)
    assert true.video.psnr_y_min < 16


@pytest.mark.parametrize(
    ("size", "bars", "codec"),
    [((352, 288), False, "mpeg4"), ((128, 96), False, "h263"), ((320, 180), True, "mpeg4")],
)
def test_a_transcoder_s_frames_are_found_at_another_size_and_rate(size, bars, codec):
    chosen = [round(1.5 * index + 0.01) for index in range(45)]
    result = through([rescaled(scene()[number], size, bars=bars) for number in chosen], 10, codec=codec)
    assert np.mean(np.equal(found(result), chosen)) > 0.95
    assert np.abs(np.subtract(found(result), chosen)).max() <= 1
    assert (result.video.freezes, round(result.video.fps)) == (0, 10)
    assert result.video.psnr_y > 28


def test_a_device_that_passes_on_ruins_is_not_said_to_show_other_pictures():
    """It decodes a damaged stream badly, and sends the result without a fault."""
    keys = {"channel.ber": 1e-3, "channel.loss": 0.02, "receiver.method": "ffmpeg", "call.duration_s": 5}
    events = []
    true = run_call(SCENARIO.with_keys(keys), listener=events.append, cache=CACHE).streams[0].video
    video = through([each.pixels for each in events if type(each) is FrameShown], bitrate=200_000).video
    assert true.psnr_y < 21
    assert video.psnr_y == pytest.approx(true.psnr_y, abs=0.5)


FREEZES = {
    "repeated": lambda s: (s[:20] + [s[19]] * 30 + s[50:], {}),
    "unsent": lambda s: (s[:20] + [None] * 30 + s[50:], {}),
    "repeated, then resumed": lambda s: (s[:20] + [s[19]] * 30 + s[20:45], {}),
    "held up, with its clock": lambda s: (s[:50], {"late": lambda index: 2 * (index >= 20)}),
    "at the start": lambda s: ([s[0]] * 31 + s[31:], {}),
    "at the end": lambda s: (s[:45] + [s[44]] * 30, {}),
    "at the end, while the sound goes on": lambda s: (s[:45], {"sound": voice_samples()[: 5 * 8000]}),
}


@pytest.mark.parametrize("kind", FREEZES)
def test_two_seconds_frozen_are_reported_as_that(kind):
    pictures, options = FREEZES[kind](scene())
    result = through(pictures, **options)
    assert (result.video.freezes, result.video.skipped_s) == (1, 0)
    assert result.video.freeze_s == pytest.approx(2, abs=0.14)
    frozen, moving = (
        [each.psnr_y for each in result.frames if each.frozen == state] for state in (True, False)
    )
    assert np.mean(frozen) < np.mean(moving) - 3 and min(moving) > 30


def test_a_peer_that_falls_silent_freezes_only_if_more_was_due(tmp_path):
    file = written(tmp_path / "scene.y4m", scene())
    assert through(scene()[:45], source=file, quiet_s=2).video.freezes == 0
    # We sent 7 s.
    assert through(scene()[:45], quiet_s=5.5).video.freeze_s == pytest.approx(4, abs=0.14)


def test_a_skipped_stretch_is_scored_against_what_stayed_up():
    result = through(scene()[:20] + scene()[50:])
    assert (result.video.skipped_s, result.video.frames) == (2, 75)
    assert sum(frame.frozen for frame in result.frames) in (30, 31)


def test_repeats_that_lower_the_frame_rate_are_no_long_freeze():
    video = through([scene()[index // 3 * 3] for index in range(75)]).video
    assert video.longest_freeze_s < 0.5 and 4.5 < video.fps < 6.5


def test_a_device_s_own_opening_is_not_scored(tmp_path):
    blocks = transcoded([logo()] * 30 + scene()[:45], 15, delay_s=0.4)
    result = scored(SCENARIO, blocks, started_s=0.1, keep=tmp_path)
    assert (result.video.opening_s, result.video.freezes) == (2, 0)
    assert result.video.psnr_y_min > 30
    assert result.video.delay_ms == pytest.approx(300 + 2000 + SCENARIO.receiver.playout_ms, abs=5)
    assert len({(tmp_path / name).stat().st_size for name in ("source.y4m", "received.y4m")}) == 1


def test_a_logo_over_the_picture_does_not_move_the_timeline():
    stamped = [pixels.copy() for pixels in scene()[:50]]
    for pixels in stamped:
        pixels[120:140, 10:80] = logo()[40:60, 30:100]
    assert found(through(stamped)) == list(range(50))


@pytest.mark.parametrize("other", ["another picture", "another moment in the same room"])
def test_other_pictures_get_no_score(other, tmp_path):
    pictures = [logo()] * 30 if other == "another picture" else scene()[30:60]
    video = through(pictures, source=written(tmp_path / "first.y4m", scene()[:28])).video
    assert (video.psnr_y, video.freezes, video.is_other_source) == (None, None, True)
    assert video.unscored == "the pictures are not those of first.y4m, so they have no score"


def test_too_few_pictures_accuse_nobody():
    video = through([logo()] * 3).video
    assert (video.psnr_y, video.is_other_source) == (None, False)
    assert "too few" in video.unscored


@pytest.mark.parametrize("count", [9, 12, 15])
def test_a_call_too_short_to_show_the_source_s_motion_accuses_nobody(count):
    assert not through(scene()[:count]).video.is_other_source


def test_a_still_source_is_scored_but_has_no_delay_and_no_freeze(tmp_path):
    scenario = SCENARIO.with_keys({"video.source": written(tmp_path / "still.y4m", [scene()[0]] * 45)})
    video = scored(scenario, transcoded([scene()[0]] * 30, 15), started_s=0).video
    assert (video.psnr_y > 35, video.frames, video.freezes, video.delay_ms) == (True, 30, 0, None)


def test_a_stall_longer_than_the_loop_is_no_skip(tmp_path):
    lap = scene()[:15]
    video = through(lap * 2 + [lap[-1]] * 20 + lap * 2, source=written(tmp_path / "lap.y4m", lap)).video
    assert (video.freezes, video.skipped_s, video.frames) == (1, 0, 80)


def test_a_long_source_is_found_wherever_the_device_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(matching, "MAX_OFFSETS", 40)
    result = through(scene(180)[120:170], source=written(tmp_path / "long.y4m", scene(180)))
    scores = [frame.psnr_y for frame in result.frames if frame.psnr_y is not None]
    assert len(scores) > 40 and np.median(scores) > 32


def test_memory_stays_flat(tmp_path):
    lap = [rescaled(pixels, (128, 96)) for pixels in scene()[:20]]
    scenario = SCENARIO.with_keys({"video.size": "sqcif", "video.fps": 5})
    blocks, used = transcoded(list(islice(cycle(lap[::3]), 200)), 5), []

    def watched():
        for number, block in enumerate(blocks):
            yield block
            if number in (700, 2000):
                used.append(tracemalloc.get_traced_memory()[0])

    source = written(tmp_path / "lap.y4m", [*lap, lap[-1]])
    tracemalloc.start()
    try:
        assert scored(scenario, watched(), source, listens=False, detailed=False).video.psnr_y > 25
    finally:
        tracemalloc.stop()
    assert used[1] - used[0] < 100_000


def test_a_camera_is_no_reference():
    with pytest.raises(InputError, match="camera"):
        open_peer_source(SCENARIO, "camera")


def test_late_sound_shows_in_the_lip_sync_and_not_in_the_score():
    voice = voice_samples()[: 5 * 8000]
    prompt, late = (through(scene(), sound=np.pad(voice, (pad, 0))).audio for pad in (0, 1600))
    assert late.skew_left_ms - prompt.skew_left_ms == pytest.approx(-200, abs=5)
    assert late.stoi == pytest.approx(prompt.stoi, abs=0.02) and prompt.stoi > 0.9


def test_other_sound_gets_no_score(speech):
    audio = through(scene(), sound=speech[: 5 * 8000]).audio
    assert (audio.stoi, audio.skew_left_ms) == (None, None)
    assert audio.unscored == "the sound is not that of our own source, or is too damaged to be found there"


def test_sound_is_followed_across_slips_and_leaps_and_what_is_missing_counts(speech):
    def stoi(*parts, missing=0):
        matcher = SoundMatcher(source, None)
        matcher.add(np.concatenate(parts))
        matcher.finish(missing)
        return matcher.stoi

    source = SourceSound(speech[:96_000])
    assert stoi(speech[8000:32_000], speech[16_000:56_000]) > 0.98
    # What a device leaves out costs the same whether it leaves a gap or closes up.
    frames = speech[:62_400].reshape(-1, 480)
    kept = np.random.default_rng(3).random(len(frames)) > 0.12
    with_gaps = stoi((frames * kept[:, None]).ravel().astype(np.int16))
    assert stoi(frames[kept].ravel()) == pytest.approx(with_gaps, abs=0.04) and with_gaps < 0.97
    assert stoi(speech[:32_000], speech[48_000:80_000]) < 0.85
    assert stoi(speech[:32_000], missing=32_000) < 0.7


def test_the_costs_of_slips_a_band_at_a_time_are_the_plain_ones():
    chance = np.random.default_rng(2)
    spoken, heard = (chance.normal(0, 1, (hops, 7)).astype(np.float32) for hops in (30, 20))
    errors = np.minimum([spoken[at : at + 20] - heard for at in range(11)], sound.MOST_FADING)
    plain = np.minimum(np.square(errors).mean(axis=2), sound.MOST_COST).T
    assert sound._hop_costs(spoken, heard) == pytest.approx(plain, abs=1e-5)


@pytest.mark.parametrize("noise", [0, 300, 3000])
def test_stoi_a_little_at_a_time_is_pystoi_s(noise, speech):
    pystoi = pytest.importorskip("pystoi")
    spoken, chance = speech[:48_000], np.random.default_rng(1)
    heard = (spoken * np.repeat(chance.random(300) > 0.1, 160) + chance.normal(0, noise, 48_000)).astype(
        np.int16
    )
    score = Intelligibility(loudest_frame(spoken))
    for start in range(0, 48_000, 3333):
        score.add(spoken[start : start + 3333], heard[start : start + 3333])
    assert score.score == pytest.approx(
        pystoi.stoi(spoken.astype(float), heard.astype(float), 8000), abs=0.01
    )


@pytest.mark.parametrize("far", [{}, {"video.codec": "mpeg4", "video.size": "sqcif", "audio.codec": "g723"}])
def test_an_echo_gives_back_our_pictures_and_sound_in_step(far):
    scenario = SCENARIO.with_keys({"call.duration_s": 4, "receiver.playout_ms": 600})
    stream = echoed(scenario, far)
    video, audio = stream.video, stream.audio
    assert (video.codec, audio.codec == "g723" or not far) == (far.get("video.codec", "h263"), True)
    assert (video.frames, video.freezes, video.opening_s) == (60, 0, 0)
    assert video.psnr_y > 27 and audio.stoi > 0.9
    assert video.delay_ms == pytest.approx(2 * 600 + 40, abs=40)
    assert abs(audio.skew_left_ms) < 45
