"""What a source says of itself is obeyed as the ffmpeg command obeys it, or refused by name."""

import av
import numpy as np
import pytest
from PIL import Image, ImageCms
from support.media_files import ffmpeg, flat, strongest_hertz, take, write_video

from codec.errors import MediaError
from codec.media.passthrough import open_passthrough
from codec.media.sound import file_samples
from codec.media.source import open_source

PATCHES = [(200, 60, 50), (60, 170, 80), (50, 70, 190), (210, 160, 130), (128, 128, 128), (30, 30, 30)]
BT601 = "scale=176:144:out_color_matrix=bt601:out_range=tv,format=yuv420p"


def chart(width=176, height=144):
    """Six patches, so that no turn or mirroring leaves it the same."""
    return np.array(Image.fromarray(np.uint8(PATCHES).reshape(2, 3, 3)).resize((width, height), 0))


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    Image.fromarray(chart()).save(path := tmp_path_factory.mktemp("chart") / "chart.png")
    return path


def oracle(path, filters=BT601, before=()):
    raw = ffmpeg(*before, "-i", path, "-vf", filters, "-fps_mode", "passthrough", "-f", "rawvideo", "-")
    return np.frombuffer(raw, np.uint8).reshape(-1, 216, 176)


def distance(one, other):
    """In levels. It leaves out the worst tenth, where two scalers draw an edge differently."""
    return np.percentile(np.abs(one - other.astype(int)), 90)


@pytest.fixture(scope="module")
def plain(image):
    return oracle(image)[0]


@pytest.mark.parametrize(
    ("size", "matrix", "tag", "levels"),
    [
        ("176:144", "bt709", "bt709", "tv"),
        ("176:144", "bt2020", "bt2020nc", "tv"),
        ("176:144", "bt601", "bt470bg", "pc"),
        ("352:288", "bt709", "bt709", "pc"),
    ],
)
def test_the_matrix_and_range_are_obeyed(image, plain, tmp_path, size, matrix, tag, levels):
    filters = f"scale={size}:out_color_matrix={matrix}:out_range={levels},format=yuv420p"
    ffmpeg(
        "-i",
        image,
        "-vf",
        filters,
        "-colorspace",
        tag,
        "-color_range",
        levels,
        "-c:v",
        "ffv1",
        tmp_path / "a.mkv",
    )
    assert distance(take(tmp_path / "a.mkv", 1)[0], plain) <= 4


@pytest.mark.parametrize(
    ("transfer", "primaries"),
    [
        ("smpte2084", "bt2020"),
        ("arib-std-b67", "bt2020"),
        ("bt709", "bt2020"),
        ("bt709", "smpte432"),
        ("linear", "bt709"),
    ],
)
def test_the_transfer_curve_and_primaries_are_obeyed(image, plain, tmp_path, transfer, primaries):
    filters = f"format=gbrp,zscale=tin=bt709:pin=bt709:t={transfer}:p={primaries}:m=bt2020nc:r=tv:npl=203"
    tags = ("-color_trc", transfer, "-color_primaries", primaries, "-colorspace", "bt2020nc")
    ffmpeg("-i", image, "-vf", f"{filters},format=yuv420p10", *tags, "-c:v", "ffv1", tmp_path / "a.mkv")
    # zscale applies HLG's system gamma to each colour, and BT.2100 to the luminance.
    assert distance(take(tmp_path / "a.mkv", 1)[0], plain) <= (7 if transfer == "arib-std-b67" else 2)


def tagged(path, pictures=None, *, codec="ffv1", **tags):
    def prepare(_, stream):
        for tag, value in tags.items():
            if tag == "matrix":
                a, b, c, d = (round(each * 65536) for each in value)
                stream.set_display_matrix([a, b, 0, c, d, 0, 0, 0, 1 << 30])
            else:
                setattr(stream.codec_context, tag, value)
        stream.codec_context.qmax = 2

    return write_video(path, pictures or [chart()], codec=codec, prepare=prepare)


def test_highlights_are_squeezed_and_not_clipped(tmp_path):
    # PQ's codes for about 100, 200, 400 and 1,000 nits.
    path = tagged(tmp_path / "a.mkv", [flat(level) for level in (130, 148, 166, 192)], color_trc=16)
    levels = [int(pixels[72, 88]) for pixels in take(path, 4)]
    assert levels == sorted(set(levels))
    assert 170 < levels[0] < 190 < 225 < levels[-1] <= 235


def test_an_images_colour_profile_is_obeyed(image, plain, tmp_path):
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = srgb.replace(b"rXYZ", b"????").replace(b"bXYZ", b"rXYZ").replace(b"????", b"bXYZ")
    swapped = swapped.replace("sRGB".encode("utf-16-be"), "sBGR".encode("utf-16-be"))
    Image.fromarray(chart()).save(tmp_path / "srgb.png", icc_profile=srgb)
    Image.fromarray(chart()[..., ::-1]).save(tmp_path / "swapped.png", icc_profile=swapped)
    assert np.array_equal(take(tmp_path / "srgb.png", 1), take(image, 1))
    assert distance(take(tmp_path / "swapped.png", 1)[0], plain) <= 2


@pytest.mark.parametrize(
    "matrix",
    [
        (-1, 0, 0, 1),
        (1, 0, 0, -1),
        (-1, 0, 0, -1),
        (0, 1, 1, 0),
        (0, -1, -1, 0),
        (0, 1, -1, 0),
        (0, -1, 1, 0),
    ],
)
def test_every_turn_and_mirroring_is_obeyed(tmp_path, matrix):
    stored = chart() if matrix[0] else chart(144, 176)
    path = tagged(tmp_path / "a.mp4", [stored], codec="mpeg4", matrix=matrix)
    assert distance(take(path, 1)[0], oracle(path)[0]) <= 1


def test_a_photographs_orientation_is_obeyed(plain, tmp_path):
    (exif := Image.Exif())[0x0112] = 5
    Image.fromarray(chart().transpose(1, 0, 2)).save(tmp_path / "a.jpg", exif=exif, quality=98)
    assert distance(take(tmp_path / "a.jpg", 1)[0], plain) <= 2


@pytest.mark.parametrize("name", ["a.y4m", "a.mp4"])
def test_wide_pixels_are_obeyed_in_a_clip_of_the_calls_size(image, tmp_path, name):
    ffmpeg("-i", image, "-vf", "setsar=16/11,format=yuv420p", tmp_path / name)
    assert (
        distance(take(tmp_path / name, 1)[0], oracle(tmp_path / name, "scale=176:100,pad=176:144:0:22")[0])
        <= 1
    )


@pytest.mark.parametrize(
    ("name", "order", "options"),
    [
        ("a.y4m", "bff", ""),
        ("a.mkv", "bff", "-c:v ffv1"),
        ("a.mp4", "tff", "-flags +ildct"),
    ],
)
def test_fields_are_joined_into_frames(tmp_path, name, order, options):
    moving = f"testsrc=s=qcif:r=30:d=0.4,scroll=h=0.03,format=yuv420p,interlace={order}:0,setpts=N/15/TB"
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        moving,
        "-r",
        "15",
        "-field_order",
        2 * order[0],
        *options.split(),
        path := tmp_path / name,
    )
    ours = np.array(take(path, 99, loop=False))
    assert distance(ours, oracle(path, "yadif")) == 0 < distance(ours, oracle(path, "null"))


def test_a_crop_in_the_bitstream_is_obeyed(image, plain, tmp_path):
    padded = ("-vf", "pad=208:160:24:6:white,format=yuv420p", "-qp", "1")
    crop = "h264_metadata=crop_left=24:crop_right=8:crop_top=6:crop_bottom=10"
    ffmpeg("-i", image, *padded, "-bsf:v", crop, tmp_path / "a.h264")
    assert np.abs(take(tmp_path / "a.h264", 1)[0] - plain.astype(int)).max() <= 5


def cropped(image, path, codec):
    """Matroska's pixel crop, written over a longer element that says nothing that we need."""
    padded = ("-vf", "pad=208:160:24:6:white,format=yuv420p,setsar=0", "-c:v", codec, "-q", "1")
    ffmpeg(
        "-i",
        image,
        *padded,
        "-color_primaries",
        "bt709",
        "-color_trc",
        "bt709",
        "-colorspace",
        "bt470bg",
        "-color_range",
        "tv",
        "-write_crc32",
        "0",
        path,
    )
    data = path.read_bytes()
    start = data.index(b"\x55\xb0")
    length = 3 + (data[start + 2] & 0x7F)
    crop = bytes.fromhex("54cc8118 54dd8108 54bb8106 54aa810a") + bytes([0xEC, 0x80 | length - 18])
    path.write_bytes(data[:start] + crop.ljust(length, b"\0") + data[start + length :])
    return path


def test_a_crop_in_the_container_is_obeyed_or_refused(image, plain, tmp_path):
    assert np.abs(take(cropped(image, tmp_path / "a.mkv", "ffv1"), 1)[0] - plain.astype(int)).max() <= 5
    assert av.logging.get_level() is None
    with pytest.raises(MediaError, match="has a crop"):
        open_passthrough(cropped(image, tmp_path / "b.mkv", "mpeg4"))


def test_the_default_streams_are_taken_and_a_cover_is_not(image, tmp_path):
    inputs = ["color=white:s=qcif:d=1", "color=black:s=qcif:d=1", "sine=300:d=1", "sine=900:d=1"]
    options = "-map 0 -map 1 -map 2 -map 3 -map 4 -c:v mpeg4 -c:v:0 png -disposition:v:0 attached_pic"
    options += " -disposition:v:1 0 -disposition:v:2 default -disposition:a:0 0 -disposition:a:1 default"
    sources = [word for each in inputs for word in ("-f", "lavfi", "-i", each)]
    ffmpeg("-i", image, *sources, *options.split(), path := tmp_path / "a.mp4")
    assert take(path, 1)[0][72, 88] == 16
    assert strongest_hertz(np.hstack(list(file_samples(path)))) == pytest.approx(900, abs=3)


@pytest.mark.parametrize(
    ("tags", "cause"),
    [({"colorspace": 8}, "YCgCo"), ({"color_trc": 9}, "logarithmic"), ({"color_primaries": 10}, "XYZ")],
)
def test_colours_that_cannot_be_converted_are_named(image, tmp_path, tags, cause):
    ((tag, value),) = tags.items()
    ffmpeg("-i", image, "-pix_fmt", "yuv420p", f"-{tag}", str(value), "-c:v", "ffv1", tmp_path / "a.mkv")
    with pytest.raises(MediaError, match=rf"a\.mkv: .*{cause}"):
        open_source(tmp_path / "a.mkv")


def test_a_slant_and_two_views_are_named(image, tmp_path):
    with pytest.raises(MediaError, match="rotation of 45 degrees"):
        open_source(tagged(tmp_path / "a.mp4", codec="mpeg4", matrix=(0.7, -0.7, 0.7, 0.7)))
    ffmpeg("-i", image, "-c:v", "ffv1", "-metadata:s:v", "stereo_mode=left_right", tmp_path / "a.mkv")
    with pytest.raises(MediaError, match="stereoscopic"):
        open_source(tmp_path / "a.mkv")


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"matrix": (0, -1, 1, 0)}, "rotation of 90"),
        ({"matrix": (-1, 0, 0, 1)}, "mirroring"),
        ({"sample_aspect_ratio": 2}, "aspect ratio of 2"),
        ({"options": {"flags": "+ildct"}}, "interlaced"),
        ({"colorspace": 1, "color_primaries": 1, "color_trc": 1}, r"BT\.709"),
        ({"colorspace": 9, "color_primaries": 9, "color_trc": 16}, "high dynamic range"),
    ],
)
def test_passthrough_names_what_it_cannot_obey(tmp_path, tags, cause):
    with pytest.raises(MediaError, match=rf"{cause}.*without video\.passthrough"):
        open_passthrough(tagged(tmp_path / "a.mov", codec="mpeg4", **tags))


@pytest.mark.parametrize(
    ("name", "form", "filters"),
    [
        ("a_176x144_nv12.yuv", "nv12", ""),
        ("a_qcif_YV12.yuv", "yuv420p", ",swapuv"),
        ("a_176x144_30fps_10bit_420.yuv", "yuv420p10le", ""),
        ("a_176x144_yuv422p10le.raw", "yuv422p10le", ""),
        ("a_qcif_p010.yuv", "p010le", ""),
        ("a_qcif_yuy2.yuv", "yuyv422", ""),
        ("a_176x144.rgb", "rgb24", ""),
        ("a_qcif_bt.709_full-range.yuv", "yuv420p", ",scale=out_color_matrix=bt709:out_range=pc,setrange=tv"),
    ],
)
def test_raw_video_is_laid_out_as_its_name_says(image, plain, tmp_path, name, form, filters):
    (tmp_path / name).write_bytes(
        ffmpeg("-i", image, "-vf", f"null{filters}", "-pix_fmt", form, "-f", "rawvideo", "-")
    )
    assert distance(take(tmp_path / name, 1)[0], plain) <= 2
