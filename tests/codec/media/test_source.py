import threading
from fractions import Fraction
from itertools import pairwise

import av
import numpy as np
import pytest
from PIL import Image
from support.calls import eventually
from support.media_files import ffmpeg_pictures, flat, luma_psnr, take, write_tone, write_video

from codec.errors import MediaError
from codec.media.camera import camera_pictures, find_camera, is_camera
from codec.media.looping import looped
from codec.media.scene.film import CUT_S, PAN_END_S, PAN_START_S
from codec.media.source import PICTURE_SIZES, open_source


def numbers(pictures):
    """Which of `numbered` each picture is."""
    return [round((int(pixels[72, 88]) - 16) * 255 / 219 / 8) for pixels in pictures]


def numbered(count):
    return [flat(8 * index) for index in range(count)]


def disc(width, height, squeeze=1):
    y, x = np.ogrid[:height, :width]
    rgb = flat(60, width, height)
    rgb[np.hypot((x - width / 2) * squeeze, y - height / 2) < min(width, height) / 3] = 255
    return rgb


def bright_extent(pixels):
    bright = pixels[:144] > 160
    return bright.any(axis=0).sum(), bright.any(axis=1).sum()


@pytest.mark.parametrize("clip", ["foreman_qcif.mkv", "news_qcif.mkv", "carphone_qcif.mp4"])
def test_a_clip_of_the_right_size_passes_untouched(shared, clip):
    with av.open(shared / "clips" / clip) as container:
        frames = [frame.to_ndarray() for frame, _ in zip(container.decode(video=0), range(40), strict=False)]
    assert np.array_equal(take(shared / "clips" / clip, 20), frames[::2])


def test_cif_fills_a_qcif_picture(shared):
    (scaled,), (reference,) = (
        take(shared / "clips/akiyo_cif.mp4", 1),
        take(shared / "clips/akiyo_qcif.mkv", 1),
    )
    assert luma_psnr(scaled, reference) > 35


@pytest.mark.parametrize(
    ("rate", "expected"),
    [(30, [0, 2, 4, 0, 2, 4, 0]), (15, [0, 1, 2, 3, 4, 5, 0]), (5, [0, 0, 0, 1, 1, 1, 2])],
)
def test_frames_are_dropped_or_repeated_and_the_clip_loops(tmp_path, rate, expected):
    assert numbers(take(write_video(tmp_path / "a.mkv", numbered(6), rate=rate), 7)) == expected


def test_variable_rate_follows_the_time_stamps(tmp_path):
    path = write_video(tmp_path / "a.mkv", numbered(5), times_ms=[500, 600, 1000, 1020, 1100])
    assert numbers(take(path, 7, fps=Fraction(10))) == [0, 1, 1, 1, 1, 2, 4]


def test_a_leap_in_time_stamps_is_not_a_still_picture(tmp_path):
    path = write_video(tmp_path / "a.mkv", numbered(3), times_ms=[0, 3_600_000, 3_600_067])
    assert numbers(take(path, 3)) == [0, 1, 2]


@pytest.mark.parametrize(("name", "codec", "form"), [("a.mkv", "ffv1", "yuv420p"), ("a.png", "png", "rgb24")])
def test_one_frame_repeats(tmp_path, name, codec, form):
    path = write_video(tmp_path / name, [flat(80)], codec=codec, pix_fmt=form, rate=60)
    assert numbers(take(path, 4, fps=Fraction(5))) == [10] * 4


@pytest.mark.parametrize("size", [(640, 360), (180, 320), (333, 111), (175, 143), (31, 45)])
def test_a_disc_stays_round(tmp_path, size):
    (pixels,) = take(write_video(tmp_path / "a.mkv", [disc(*size)], pix_fmt="yuv444p"), 1)
    width, height = bright_extent(pixels)
    assert pixels.shape == (216, 176)
    assert height > 30
    assert abs(width - height) <= 3


def test_wide_pixels_are_allowed_for(tmp_path):
    def widen(_, stream):
        stream.codec_context.sample_aspect_ratio = Fraction(2)

    path = write_video(tmp_path / "a.mp4", [disc(160, 180, squeeze=2)], codec="mpeg4", prepare=widen)
    width, height = bright_extent(take(path, 1)[0])
    assert abs(width - height) <= 3


@pytest.mark.parametrize(("degrees", "corner"), [(0, (0, 0)), (90, (1, 0)), (180, (1, 1)), (-90, (0, 1))])
def test_phone_video_is_turned_upright(tmp_path, degrees, corner):
    rgb = flat(40, 320, 180)
    rgb[:60, :60] = 255
    path = write_video(
        tmp_path / "a.mp4",
        [rgb],
        codec="mpeg4",
        prepare=lambda _, stream: stream.set_display_rotation(degrees),
    )
    luma = take(path, 1)[0][:144]
    rows, columns = np.nonzero(luma > 200)
    assert (rows.mean() > 72, columns.mean() > 88) == corner
    assert (luma[72, 5] == 16) == (degrees in (90, -90))


@pytest.mark.parametrize("form", ["yuv420p10le", "yuv422p", "gray", "gray16le", "bgr0", "yuva420p"])
def test_other_pixel_formats_give_the_same_levels(tmp_path, form):
    (pixels,) = take(write_video(tmp_path / "a.mkv", [flat(200)], pix_fmt=form), 1)
    assert np.abs(pixels[:144] - (16 + 200 * 219 / 255)).max() <= 2
    assert np.abs(pixels[144:] - 128.0).max() <= 1


def test_high_dynamic_range_video_opens(tmp_path):
    def mark(_, stream):
        context = stream.codec_context
        context.color_primaries, context.color_trc, context.colorspace = 9, 18, 9

    path = write_video(tmp_path / "a.mkv", [disc(320, 180)], pix_fmt="yuv420p10le", prepare=mark)
    assert bright_extent(take(path, 1)[0])[0] > 50


def test_undecodable_metadata_is_ignored(tmp_path):
    def label(container, stream):
        container.metadata["title"] = stream.metadata["title"] = "MARKER"

    path = write_video(tmp_path / "a.avi", numbered(2), prepare=label)
    path.write_bytes(path.read_bytes().replace(b"MARKER", b"\xff\xfe\xe9\xe9\x80\x81"))
    assert numbers(take(path, 2)) == [0, 1]


def test_a_cut_off_file_gives_what_it_has(shared, tmp_path):
    path = tmp_path / "cut.mkv"
    path.write_bytes((shared / "clips/foreman_qcif.mkv").read_bytes()[:200_000])
    assert 3 < len(take(path, 100, loop=False)) < 10


@pytest.mark.parametrize(
    ("name", "step"),
    [("a_qcif.yuv", 2), ("A_QCIF.YUV", 2), ("a.qcif", 2), ("a_176x144_15.yuv", 1), ("a-qcif-15fps.yuv", 1)],
)
def test_raw_video_takes_its_size_and_rate_from_its_name(tmp_path, name, step):
    pictures = np.random.default_rng(1).integers(0, 256, (4, 216, 176), np.uint8)
    (tmp_path / name).write_bytes(pictures.tobytes())
    assert np.array_equal(take(tmp_path / name, 9, loop=False), pictures[::step])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.yuv", bytes(38016), "name must give one size"),
        ("qcif_from_cif.yuv", bytes(38016), "name must give one size"),
        ("a_cif.yuv", bytes(38016), "not a whole number"),
        ("a.mp4", b"", "is empty"),
        ("a.mp4", b"not a film" * 50, "cannot be read as media"),
        ("a.txt", b"some notes\n" * 500, "text"),
        ("a.y4m", b"YUV4MPEG2 W176 H144 F15:1\n", "no picture"),
        ("a.y4m", b"YUV4MPEG2 W176 H144 Im F15:1\n", "mixes interlaced"),
        ("a.y4m", b"YUV4MPEG2 W15000 H15000 F15:1\nFRAME\n", "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_is_refused_by_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(MediaError, match=cause):
        open_source(tmp_path / name)


def test_an_image_over_the_limit_is_not_decoded(tmp_path):
    Image.new("1", (8400, 8400)).save(tmp_path / "poster.png")
    with pytest.raises(MediaError, match="limit of 8192x8192"):
        open_source(tmp_path / "poster.png")


def test_sound_alone_a_folder_and_a_missing_file_are_refused(tmp_path):
    causes = {
        write_tone(tmp_path / "a.wav"): "audio only",
        tmp_path: "folder",
        tmp_path / "b": "no such file",
    }
    for path, cause in causes.items():
        with pytest.raises(MediaError, match=cause):
            open_source(path)


@pytest.mark.parametrize("name", ["concat:a|b.mkv", "data:clip.mkv", "视频 1.mkv", "-a%d.mkv", "camera"])
def test_a_name_is_only_ever_a_file(tmp_path, monkeypatch, name):
    write_video(tmp_path / "a.mkv", numbered(2)).rename(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    assert numbers(take(name, 2)) == [0, 1]


def test_a_percent_sign_in_an_image_name_is_not_a_sequence(tmp_path):
    path = write_video(tmp_path / "a.png", [flat(80)], codec="png", pix_fmt="rgb24")
    assert numbers(take(path.rename(tmp_path / "a%d.png"), 1)) == [10]


@pytest.mark.parametrize(("kept", "passes"), [(3, 1), (2, 3)])
def test_only_a_short_loop_is_held_in_memory(kept, passes):
    started = []

    def play():
        started.append(True)
        yield from "abc"

    items = looped(play, kept)
    assert "".join(next(items) for _ in range(8)) == "abcabcab"
    assert len(started) == passes


def test_the_scene_talks_pans_and_cuts():
    pictures = take(None, 125)
    change = np.array([np.abs(a[:144] - b[:144].astype(int)).mean() for a, b in pairwise(pictures)])
    talking, panning = change[: int(PAN_START_S * 15)], change[int((PAN_START_S + PAN_END_S) / 2 * 15)]
    assert 0 < talking.min() <= talking.max() < panning / 4
    assert change.argmax() + 1 == round(CUT_S * 15)
    assert np.array_equal(pictures[:5], take(None, 5))


@pytest.mark.parametrize(("width", "height"), PICTURE_SIZES.values())
def test_the_scene_fills_every_size(width, height):
    for pixels in take(None, 20, width=width, height=height, fps=Fraction(1, 2), loop=False):
        luma = pixels[:height]
        assert pixels.shape == (height * 3 // 2, width)
        assert min(edge.mean() for edge in (luma[0], luma[-1], luma[:, 0], luma[:, -1])) > 40


def test_camera_names():
    assert [is_camera(name) for name in ("camera", "/dev/video2", "camera.mp4", None)] == [1, 1, 0, 0]
    assert find_camera("camera:1", "linux") == ("v4l2", "/dev/video1")
    assert find_camera("camera", "darwin") == ("avfoundation", "0")
    assert find_camera("camera:USB Camera", "win32") == ("dshow", "video=USB Camera")


def test_a_device_gives_its_newest_picture_and_stops_with_the_source():
    threads = set(threading.enumerate())
    pictures = camera_pictures("lavfi", "testsrc=size=320x240:rate=50,realtime", 176, 144)
    first = next(pictures)
    eventually(lambda: not np.array_equal(first, next(pictures)))
    pictures.close()
    assert set(threading.enumerate()) <= threads


def test_a_missing_camera_is_named(tmp_path):
    with pytest.raises(MediaError, match=r"camera .*absent cannot be opened"):
        open_source(f"camera:{tmp_path}/absent")


def test_a_coded_source_plays_as_ffmpeg_decodes_it(shared):
    path = shared / "streams/mpeg4/oc_test_m4v_amr_text.mp4"
    assert np.array_equal(take(path, 999, loop=False), ffmpeg_pictures(path))
