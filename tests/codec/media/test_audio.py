from itertools import islice

import av
import numpy as np
import pytest
from support.media_files import flat, strongest_hertz, write_tone, write_video

from codec.errors import MediaError
from codec.media import amr
from codec.media.audio import open_audio_source
from codec.media.scene.voice import voice_samples
from codec.media.speech import AMR, G723, AmrSettings, FfmpegDecoder, encode_speech

HANDSET_SPEECH = bytes.fromhex("07a16a9b22e3585810787eb5044222120000371bd481880100903ee229e72e")
HANDSET_SID = bytes.fromhex("78224c38cd57")
IF2_OCTETS = [13, 14, 16, 18, 19, 21, 26, 31, 6]
STORAGE_OCTETS = [13, 14, 16, 18, 20, 21, 27, 32, 6]


def test_a_handsets_frames_convert_bit_for_bit():
    for frame in (HANDSET_SPEECH, HANDSET_SID):
        sent = "".join(f"{octet:08b}"[::-1] for octet in frame)[4:]
        stored = "".join(f"{octet:08b}" for octet in amr.to_storage(frame)[1:])
        bits = 244 if frame is HANDSET_SPEECH else 39
        assert stored[:bits] == sent[:bits]
    assert list(amr.from_storage(amr.to_storage(HANDSET_SPEECH))) == [HANDSET_SPEECH]


def test_every_mode_passes_through_from_an_amr_file(tmp_path):
    stored = [bytes([kind << 3 | 4, 0xA5]).ljust(size, b"\0") for kind, size in enumerate(STORAGE_OCTETS)]
    (tmp_path / "a.amr").write_bytes(b"#!AMR\n" + b"".join(stored) + b"\x7c")
    with open_audio_source(tmp_path / "a.amr") as source:
        frames = list(islice(source, 11))
    assert [len(frame) for frame in frames] == [*IF2_OCTETS, 1, 13]
    assert [amr.to_storage(frame) for frame in frames[:9]] == stored
    assert (source.codec, source.frame_s, source.frame_octets) == ("amr", 0.02, 31)
    assert all(len(FfmpegDecoder(AMR).decode(frame)) == 160 for frame in frames[:8])


@pytest.mark.parametrize("packet", [b"\x38" + bytes(31), b"\x3c\x00", b"\x64"])
def test_a_bad_short_or_reserved_frame_becomes_no_data(packet):
    assert list(amr.from_storage(packet)) == [amr.NO_DATA_FRAME]


def test_passed_through_amr_sounds_as_ffmpeg_plays_the_file(shared):
    path = shared / "streams/mpeg4/oc_test.mp4"
    decoder = FfmpegDecoder(AMR)
    with open_audio_source(path) as source, av.open(path) as container:
        speech = [frame for frame in islice(source, 200) if not AMR.is_silence(frame)][:5]
        theirs = np.hstack([frame.to_ndarray()[0] for frame in islice(container.decode(audio=0), 5)])
    assert np.allclose(np.hstack([decoder.decode(frame) for frame in speech]), theirs * 32768, atol=1)


def test_other_sound_is_resampled_and_encoded(tmp_path):
    decoder = FfmpegDecoder(G723)
    with open_audio_source(write_tone(tmp_path / "a.wav"), "g723") as source:
        sound = np.hstack([decoder.decode(frame) for frame in islice(source, 50)])
    assert (source.frame_s, source.frame_sizes) == (0.03, {24})
    assert strongest_hertz(sound) == pytest.approx(440, abs=3)


def test_a_silent_film_gets_the_generated_voice(tmp_path):
    film, scene = (
        list(islice(open_audio_source(name, "g723"), 60))
        for name in (write_video(tmp_path / "a.mkv", [flat(9)]), None)
    )
    decoder = FfmpegDecoder(G723)
    assert film == scene
    assert 150 < strongest_hertz(np.hstack([decoder.decode(frame) for frame in film])) < 1000


@pytest.mark.parametrize("mode", range(8))
def test_ffmpeg_decodes_every_mode_that_we_encode(amr_library, tmp_path, mode):
    settings, decoder = AmrSettings(amr.MODES_KBPS[mode]), FfmpegDecoder(AMR)
    with open_audio_source(write_tone(tmp_path / "a.wav"), "auto", settings) as source:
        frames = list(islice(source, 50))
    assert {(amr.frame_type(frame), len(frame)) for frame in frames} == {(mode, IF2_OCTETS[mode])}
    assert source.frame_octets == IF2_OCTETS[mode]
    assert strongest_hertz(np.hstack([decoder.decode(frame) for frame in frames])) == pytest.approx(
        440, abs=3
    )


def test_silence_suppression_sends_a_descriptor_every_eighth_frame(amr_library):
    sound = [voice_samples()[:8000], np.zeros(16000, np.int16)]
    kinds = [
        amr.frame_type(f) for f in encode_speech(AMR, sound, AmrSettings(12.2, silence_suppression=True))
    ]
    assert set(kinds[10:50]) == {7}
    assert sorted(kinds[-16:]) == [amr.SID] * 2 + [amr.NO_DATA] * 14


def test_a_stated_mode_re_encodes_a_source_that_holds_amr(amr_library, tmp_path):
    (tmp_path / "a.amr").write_bytes(b"#!AMR\n" + amr.to_storage(HANDSET_SPEECH) * 5)
    assert open_audio_source(tmp_path / "a.amr").first == HANDSET_SPEECH
    assert len(open_audio_source(tmp_path / "a.amr", "amr", AmrSettings(4.75)).first) == 13


def test_without_the_library_auto_is_g723_and_amr_says_what_to_install(no_amr_library):
    assert open_audio_source(None).codec == "g723"
    for arguments in (("amr",), ("auto", AmrSettings(12.2))):
        with pytest.raises(MediaError, match="install libopencore-amrnb0"):
            open_audio_source(None, *arguments)


def test_a_library_that_does_not_load_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("EMU324_AMR_LIBRARY", str(tmp_path / "absent.so"))
    with pytest.raises(MediaError, match=r"absent\.so, which does not load"):
        open_audio_source(None)
