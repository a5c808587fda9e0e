"""While the line is down, the picture on screen goes on moving."""

import numpy as np
from support.calls import CACHE, short
from support.media_files import luma_psnr

from emu324 import FrameShown, run_call
from receiver.playout.extrapolation import moved_on


def test_each_plane_moves_by_the_vectors():
    ramp = np.tile(np.arange(64, dtype=np.uint8) * 2, (48, 1))
    chroma = np.tile(np.arange(32, dtype=np.uint8) * 4, (48, 1))
    table = np.zeros((3, 4), [("mv", np.int16, (4, 2)), ("reference", np.uint8)])
    table["mv"][..., 0] = 16
    pixels = np.concatenate([ramp, chroma.reshape(24, 64)])
    moved = moved_on(pixels, table, 1)
    # Four pixels and two, so three on average.
    assert (moved[:48, :56] == ramp[:, :56] + 6).all()
    assert (moved[48:].reshape(48, 32)[:, :28] == chroma[:, :28] + 6).all()
    table["reference"] = 1
    assert (moved_on(pixels, table, 1)[:, :24] == pixels[:, :24]).all()


def test_a_pan_goes_on_into_an_outage(tmp_path):
    x, y = np.meshgrid(np.arange(300), np.arange(144))
    wide = (128 + 50 * np.sin(x / 5) * np.cos(y / 7) + 40 * np.sin(x / 13)).astype(np.uint8)
    frames = (b"FRAME\n" + wide[:, 2 * n : 2 * n + 176].tobytes() + b"\x80" * 12_672 for n in range(40))
    (tmp_path / "pan.y4m").write_bytes(b"YUV4MPEG2 W176 H144 F15:1 Ip A1:1 C420\n" + b"".join(frames))

    def frozen_db(without):
        shown = []
        keys = {"video.source": tmp_path / "pan.y4m", "call.duration_s": 2, "receiver.without": without}
        keys["channel.a_to_b.timeline"] = [{"at_s": 1.7, "duration_s": 0.6, "loss": 1}]
        run_call(short(keys, "conversation"), cache=CACHE, listener=shown.append)
        frames = [each for each in shown if isinstance(each, FrameShown) and each.frozen]
        return np.array([luma_psnr(each.source, each.pixels) for each in frames[:3]])

    assert (frozen_db("none") > frozen_db("lost-pictures") + 2).all()
