import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect
from support.browsing import MARKUP, faultless_page, fits_a_phone
from support.calls import PATIENCE_S, eventually
from support.media_files import take

from emu324 import Controls, FrameShown, MessageArrived, load_scenario
from emu324.controls import ChangeChannel, FireBurst, SwitchMethod
from emu324.showing.viewer.server import Viewer
from receiver.pictures import Verdict

PICTURE = "#received canvas"


@contextmanager
def viewed(*arguments):
    command = [sys.executable, "-m", "emu324", *map(str, arguments), "--view"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield next(found[0] for line in process.stdout if (found := re.search(r"http\S+", line))), process
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate(timeout=PATIENCE_S)


def picture(page, selector=PICTURE):
    return page.locator(selector).evaluate("canvas => canvas.toDataURL()")


def test_a_live_call_is_seen_and_steered(browser):
    with (
        viewed("call", "clean", "--duration", 600, "--set", "call.one_way=true") as (address, process),
        faultless_page(browser, address) as page,
    ):
        expect(page.locator("#baseline .psnr")).to_contain_text("dB")
        first, label = picture(page), page.inner_text("#frame")
        expect(page.locator("#frame")).not_to_have_text(label)
        # A frame that the encoder skipped leaves the last picture on screen.
        eventually(lambda: picture(page) != first)
        assert picture(page) != picture(page, "#source canvas")
        expect(page.locator("#ladder")).to_contain_text("openLogicalChannelAck")
        expect(page.locator("#ber-measured")).to_have_text("0")

        page.get_by_label("Bit error rate").fill("8")
        expect(page.locator("#ber-value")).to_have_text("5e-3")
        expect(page.locator("#ber-measured")).to_have_text(re.compile(r"^(4\.\d|5(\.\d)?)e-3$"))
        expect(page.locator("#marks use").first).to_be_attached()
        page.get_by_label("Method").select_option("none")
        expect(page.locator("#received .method")).to_have_text("none")
        expect(page.locator("#charts path.bars[d^=M]").nth(2)).to_be_attached()
        assert fits_a_phone(page)

        process.send_signal(signal.SIGINT)
        expect(page.locator("#phase")).to_have_text("interrupted")
        expect(page.locator("#burst")).to_be_disabled()
        assert process.wait(PATIENCE_S) == 130


def test_a_replay_is_seen_with_the_handsets_vendor(browser, shared):
    with (
        viewed("replay", shared / "captures/tcp.pcap") as (address, _),
        faultless_page(browser, address) as page,
    ):
        expect(page.locator("#ladder")).to_contain_text("RM-36")
        expect(page.locator("#frame")).to_contain_text("frame")
        expect(page.locator("#source")).to_contain_text("Unimpaired")


@pytest.fixture
def staged(browser):
    """A page that has been shown three frames, of which the second is damaged."""
    controls = Controls()
    with (
        Viewer(MARKUP, load_scenario("clean"), controls) as viewer,
        faultless_page(browser, viewer.address) as page,
    ):
        expect(page.locator("#phase")).to_have_text("set-up")
        verdicts = np.zeros((9, 11), np.uint8)
        verdicts[2, 3:8] = [
            Verdict.FOUND_BAD,
            Verdict.BROKEN,
            Verdict.LOST,
            Verdict.SUSPECT,
            Verdict.REPAIRED,
        ]
        for index, pixels in enumerate(take(None, 3)):
            damage = {"verdicts": verdicts, "reasons": {25: MARKUP}} if index == 1 else {}
            viewer.listener(FrameShown("a-to-b", index, index / 15, index / 15, pixels, pixels, **damage))
        viewer.listener(MessageArrived("b-to-a", 0.2, "vendorIdentification", MARKUP))
        expect(page.locator("#frame")).to_contain_text("frame 2")
        yield page, controls


def test_the_keyboard_steps_back_and_asks_why(staged):
    page, _ = staged
    latest = picture(page)
    page.keyboard.press(",")
    expect(page.locator("#frame")).to_contain_text("frame 1")
    assert picture(page) != latest
    marks = page.locator("#marks use").evaluate_all("uses => uses.map(use => use.href.baseVal.slice(6))")
    assert sorted(marks) == ["bad", "broken", *["concealed"] * 3, "lost", "repaired", "suspect"]

    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#why")).to_have_text(f"Macroblock 25: found bad, concealed. {MARKUP}.")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#why")).to_contain_text("Macroblock 36: intact")

    expect(page.locator("#marks")).to_be_visible()
    page.keyboard.press("o")
    expect(page.locator("#marks")).to_be_hidden()
    page.keyboard.press("p")
    expect(page.locator("#frame")).to_contain_text("frame 2")


def test_a_click_chooses_a_macroblock(staged):
    page, _ = staged
    page.get_by_label("Earlier picture").click()
    side = page.locator("#overlay").bounding_box()["width"] / 11
    page.locator("#overlay").click(position={"x": 5.5 * side, "y": 2.5 * side})
    expect(page.locator("#why")).to_contain_text("Macroblock 27: lost, concealed")


def test_the_controls_work_by_keyboard(staged):
    page, controls = staged
    page.keyboard.press("b")
    for label in ("Block loss", "Error burst", "Loss burst"):
        page.get_by_label(label).press("ArrowRight")
    page.get_by_label("Method").press("ArrowDown")
    eventually(lambda: len(controls.pending) >= 5)
    changes = [ChangeChannel(keys) for keys in ({"loss": 0.002}, {"ber_burst": 8}, {"loss_burst": 2})]
    assert list(controls.pending) == [FireBurst(100), *changes, SwitchMethod("kong")]


def test_markup_shows_as_text_and_marks_differ_in_shape(staged):
    page, _ = staged
    expect(page.locator("h1")).to_contain_text(MARKUP)
    expect(page.locator("#ladder")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
    shapes = page.locator(".mark .halo").evaluate_all("paths => paths.map(path => path.getAttribute('d'))")
    assert len(set(shapes)) == page.locator(".legend li").count() == 8


def test_the_colours_are_the_pictures_own(staged):
    page, _ = staged
    jumper = page.locator(PICTURE).evaluate("c => [...c.getContext('2d').getImageData(66, 130, 1, 1).data]")
    assert np.allclose(jumper, (0x2F, 0x5F, 0xA8, 255), atol=30)
