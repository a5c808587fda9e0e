"""Sound in whole calls."""

import subprocess
import wave
from collections import Counter
from itertools import islice

import av
import numpy as np
import pytest
from pystoi import stoi
from support.calls import call, read_summary, short

from benchmarks.lipsync import skews_ms, write_flashes
from codec.media import amr
from codec.media.laps import Laps, in_laps
from codec.media.writers import WavWriter
from emu324 import ScenarioError, SoundPlayed, run_replay
from emu324.cli import main
from emu324.metrics import speech as scoring
from h223.monitor import Monitor
from h223.sdu import SduReceived

CHEAP_VIDEO = {"video.size": "sqcif", "video.fps": 5, "receiver.method": "none"}


@pytest.fixture(scope="module")
def talk(speech, tmp_path_factory):
    """Keys for eight seconds of real speech."""
    path = tmp_path_factory.mktemp("speech") / "talk.wav"
    with WavWriter(path) as writer:
        writer.write(speech)
    return CHEAP_VIDEO | {"audio.source": path, "call.duration_s": 8, "audio.score": True}


def audio_of(keys, **options):
    return call(keys, **options).streams[0].audio


def test_tshark_dissects_our_amr_and_ffmpeg_decodes_it(amr_library, tshark, tmp_path):
    keys = {"audio.codec": "amr", "audio.silence_suppression": True, "call.duration_s": 4}
    summary = call(CHEAP_VIDEO | keys, out=tmp_path, keep=True)
    events = Monitor().receive((tmp_path / "a-to-b/bearer.h223").read_bytes(), 0.0)
    frames = [event.payload for event in events if type(event) is SduReceived and event.channel == 1]
    kinds = Counter(map(amr.frame_type, frames))
    assert set(kinds) == {2, amr.SID, amr.NO_DATA}
    assert kinds.total() == summary.streams[0].audio.frames == 200

    command = [tshark, "-r", tmp_path / "call.pcap", "-T", "fields", "-e", "amr.nb.if2.ft"]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert Counter(map(int, listing.replace(",", " ").split())) == kinds

    first_phrase = frames[: [amr.frame_type(frame) for frame in frames].index(amr.SID, 20)]
    speech = [frame for frame in first_phrase if amr.frame_type(frame) == 2]
    (tmp_path / "sent.amr").write_bytes(b"#!AMR\n" + b"".join(map(amr.to_storage, speech)))
    with av.open(tmp_path / "sent.amr") as container:
        theirs = np.hstack([frame.to_ndarray()[0] for frame in container.decode(audio=0)])
    with wave.open(str(tmp_path / "a-to-b/audio.wav")) as kept:
        ours = np.frombuffer(kept.readframes(160 * len(first_phrase)), np.int16)
    assert stoi(ours[-8000:] / 32768, theirs[-8000:], 8000) > 0.9


def test_the_video_gets_the_same_bits_with_either_default_codec(amr_library):
    with_library = call(CHEAP_VIDEO).scenario
    assert (with_library["audio"]["codec"], with_library["audio"]["amr_mode"]) == ("amr", 5.9)
    assert call(CHEAP_VIDEO | {"audio.codec": "g723"}).scenario["video"] == with_library["video"]
    assert call(CHEAP_VIDEO | {"audio.amr_mode": 12.2}).scenario["video"]["bitrate"] < 45_000


def test_without_the_library_a_call_uses_g723_and_one_that_needs_amr_says_so(
    no_amr_library, tmp_path, capsys
):
    words = ["call", "--fast", "--duration", "0.5", "--set", "video.size=sqcif"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    assert read_summary(tmp_path)["scenario"]["audio"]["codec"] == "g723"
    capsys.readouterr()
    assert main([*words, "--set", "audio.codec=amr"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "install libopencore-amrnb0" in line


def test_a_mode_is_read_as_people_write_it():
    assert {short({"audio.amr_mode": form}).audio.amr_mode for form in (12.2, "12.20", "12.2k", 12200)} == {
        12.2
    }
    with pytest.raises(ScenarioError, match=r"4\.75, 5\.15"):
        short({"audio.amr_mode": 7})


@pytest.mark.parametrize("codec", ["amr", "g723"])
def test_mending_wins_back_most_of_what_dropping_costs(request, talk, codec):
    if codec == "amr":
        request.getfixturevalue("amr_library")
    talk = talk | {"audio.codec": codec}
    clean, mended = audio_of(talk), audio_of(talk | {"channel.ber": 5e-4})
    dropped = audio_of(talk | {"channel.ber": 5e-4, "audio.mending": False})
    assert (dropped.repaired, dropped.crc_failed) == (0, mended.crc_failed)
    assert mended.repaired > mended.crc_failed / 2 > 5
    assert mended.concealed == mended.crc_failed + mended.missing - mended.repaired
    assert mended.stoi - dropped.stoi > (clean.stoi - dropped.stoi) / 2 > 0


def test_the_score_is_pystois_on_the_sound_played(talk, speech):
    events = []
    audio = audio_of(talk | {"audio.codec": "g723", "channel.loss": 0.03}, listener=events.append, sound=True)
    played = np.hstack([event.samples for event in events if isinstance(event, SoundPlayed)])[60:]
    assert audio.missing > 0
    assert audio.stoi == pytest.approx(stoi(speech[: len(played)], played, 8000), abs=0.002)


@pytest.mark.parametrize(("samples", "noise"), [(50_001, 3000), (8192, 100), (20_480, 0)])
def test_our_stoi_is_pystois_to_rounding(speech, samples, noise):
    spoken = speech[:samples]
    heard = (spoken + np.random.default_rng(1).normal(0, noise, samples)).astype(np.int16)
    heard[samples // 3 : samples // 2] = 0
    assert scoring.stoi(spoken, heard) == pytest.approx(stoi(1.0 * spoken, 1.0 * heard, 8000), abs=1e-9)
    assert scoring.stoi(spoken[:3000], heard[:3000]) is scoring.stoi(spoken[:9], heard[:9]) is None


def test_a_long_call_is_scored_in_pieces_and_missing_sound_counts(speech, monkeypatch):
    monkeypatch.setattr(scoring, "PIECE_SAMPLES", 24_000)

    def score(heard_until):
        scorer = scoring.SpeechScore(iter(speech.reshape(-1, 160)))
        for start in range(0, heard_until, 800):
            scorer.add(speech[start : start + 800], start)
        return scorer.finish(96_000)

    assert score(96_000) == pytest.approx(1)
    assert score(48_000) == pytest.approx(0.5, abs=0.1)
    assert scoring.SpeechScore(iter(np.zeros((100, 160), np.int16))).finish(16_000) is None


def test_stoi_is_measured_when_asked_and_can_be_expected():
    assert audio_of(CHEAP_VIDEO).stoi is None
    assert call(CHEAP_VIDEO | {"expect.min_stoi": 0.7}).fault is None
    assert "min_stoi is 0.99" in call(CHEAP_VIDEO | {"expect.min_stoi": 0.99, "channel.loss": 0.1}).fault


def test_a_soak_keeps_its_codec_when_it_resumes_with_another_library(
    amr_library, tmp_path, monkeypatch, capsys
):
    def soak(folder, calls):
        words = ["soak", "--duration", "0.3", "--set", "video.size=sqcif", "--jobs", "1"]
        return main([*words, "--calls", str(calls), "--out", str(tmp_path / folder)])

    assert soak("with", 1) == 0
    assert read_summary(tmp_path / "with")["audio_codecs"] == ["amr"]
    with monkeypatch.context() as elsewhere:
        elsewhere.setenv("EMU324_AMR_LIBRARY", "none")
        assert soak("with", 2) == 2
        assert "install libopencore-amrnb0" in capsys.readouterr().err
        assert soak("without", 1) == 0
    assert soak("without", 1) == 0
    assert read_summary(tmp_path / "without")["audio_codecs"] == ["g723"]


@pytest.mark.parametrize("keys", [{}, {"channel.delay_ms": 200, "channel.loss": 0.05, "audio.codec": "g723"}])
def test_the_click_is_with_the_flash_in_the_film_on_every_lap(tmp_path, keys):
    source = write_flashes(tmp_path / "flashes.mkv", 2, late_s=0.2, longer_s=0.1)
    keys = keys | {
        "video.source": source,
        "call.duration_s": 5,
        "receiver.method": "none",
        "audio.score": False,
    }
    (stream,) = call(keys, out=tmp_path / "out", keep=True).streams
    skews = skews_ms(tmp_path / "out/a-to-b/side-by-side.mp4")
    assert len(skews) == 5
    assert max(map(abs, skews)) < 40 < stream.audio.skew_ms
    assert stream.audio.skew_left_ms == pytest.approx(np.median(skews), abs=20)
    assert stream.audio.indicated_skew_ms > 0
    assert stream.audio.delay_ms == pytest.approx(1000 + keys.get("channel.delay_ms", 0), abs=100)


@pytest.mark.parametrize(
    ("laps", "sent"),
    [
        (None, "abcabcabca"),
        (Laps(1, 5), "-abc--abc-"),
        (Laps(-1, 2.4), "bcbc-bcbc-"),
        (Laps(0, 2), "ababababab"),
    ],
)
def test_sound_is_cut_or_filled_to_the_pictures_lap(laps, sent):
    assert "".join(islice(in_laps(lambda: (each for each in "abc"), 1.0, "-", laps), 10)) == sent


def test_a_handsets_pauses_are_no_loss_and_its_skew_is_read(shared):
    assert [each.audio.loss for each in run_replay(shared / "captures/rtp.pcap").streams] == [0, 0]
    streams = run_replay(shared / "captures/iax.pcap").streams
    assert streams[0].audio.indicated_skew_ms == 151
    assert streams[0].audio.skew_ms > 151
