import numpy as np
from playwright.sync_api import expect
from support.browsing import faultless_page, fits_a_phone
from support.calls import call, eventually
from support.media_files import take

from emu324 import Controls, FrameShown, SoundPlayed, load_scenario
from emu324.showing.viewer.server import Viewer

# Notes the first sample of each stretch of sound that the page starts, and how long it has to wait.
SPY = """() => {
  window.started = [];
  const start = AudioBufferSourceNode.prototype.start;
  AudioBufferSourceNode.prototype.start = function (when, offset) {
    started.push([Math.round(32768 * this.buffer.getChannelData(0)[0]), when - this.context.currentTime]);
    start.call(this, when, offset);
  };
}"""


def test_the_report_plays_the_worst_stretch_beside_the_source(browser, tmp_path):
    keys = {"call.duration_s": 14, "video.size": "sqcif", "video.fps": 2, "audio.score": False}
    call(keys | {"channel.timeline": [{"at_s": 13, "loss": 0.2}]}, out=tmp_path)
    with np.load(tmp_path / "moments.npz") as arrays:
        sounds = [array.astype(float) for array in arrays.values() if array.dtype == np.int16]
    received, source = (sound[:64_000].reshape(-1, 400).std(axis=1) for sound in sounds)
    assert np.corrcoef(received, source)[0, 1] > 0.95
    with faultless_page(browser, (tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("h3", has_text="Sound")).to_contain_text("10.0 s from 4.")
        assert page.locator(".sounds figcaption").all_inner_texts() == ["Sent", "Received"]
        lengths = "all => all.map(each => Math.round(each.duration))"
        eventually(lambda: page.locator("audio").evaluate_all(lengths) == [10, 10])
        assert fits_a_phone(page)


def test_the_viewer_plays_the_sound_that_goes_with_the_picture(browser):
    with (
        Viewer("call", load_scenario("clean"), Controls()) as viewer,
        faultless_page(browser, viewer.address) as page,
    ):
        expect(page.locator("#phase")).to_have_text("set-up")
        page.evaluate(SPY)
        (pixels,) = take(None, 1)
        for tenth in range(15):
            viewer.listener(SoundPlayed("a-to-b", tenth / 10, np.full(800, tenth, np.int16)))
        viewer.listener(FrameShown("a-to-b", 0, 0, 0, pixels, sound_s=0.25))
        expect(page.locator("#frame")).to_contain_text("frame 0")
        assert page.evaluate("started") == []

        page.keyboard.press("s")
        viewer.listener(FrameShown("a-to-b", 1, 0.3, 0.3, pixels, sound_s=0.55))
        started = eventually(lambda: page.evaluate("started"))
        assert [tenth for tenth, _ in started] == [5, 6, 7, 8, 9]
        assert started[0][1] < 0.001 and started[-1][1] <= 0.351
