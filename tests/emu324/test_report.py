import csv
import json
import shutil

import av
import numpy as np
import pytest
from playwright.sync_api import expect
from support.browsing import MARKUP, faultless_page, fits_a_phone
from support.calls import read_summary
from support.media_files import ffmpeg_pictures, flat, write_video

from emu324 import FrameShown, load_scenario, run_call
from emu324.cli import main
from emu324.metrics.history import History, write_history
from emu324.showing.markup.charts import Chart, Series, covering_axis, exact_axis
from emu324.showing.report import write_report

SHORT = {"call.duration_s": 2, "call.one_way": True}


@pytest.fixture(scope="module")
def kept_call(tmp_path_factory):
    folder = tmp_path_factory.mktemp("call")
    keys = {"name": MARKUP, "channel.ber": 2e-3, "receiver.method": "kong", "expect.min_psnr_y": 40}
    run_call(load_scenario("clean").with_keys(SHORT | keys), out=folder, keep=True)
    return folder


@pytest.fixture
def call(kept_call, tmp_path):
    return shutil.copytree(kept_call, tmp_path / "copy")


def opened(browser, folder):
    return faultless_page(browser, (folder / "report.html").as_uri())


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def test_a_calls_report_gives_the_verdict_then_the_evidence(browser, call):
    summary = read_summary(call)
    (stream,) = summary["streams"]
    with opened(browser, call) as page:
        assert page.locator("h2").first.inner_text() == "Missed 1 of 1 expectations"
        assert page.inner_text("h1") == MARKUP
        assert f"{stream['video']['psnr_y']:.1f} dB" in page.inner_text(".tiles")
        assert page.locator(".chart").count() == 4
        assert "refreshed" in page.locator(".chart", has_text="healed").inner_text()
        flipped = page.locator("tr", has_text="bits flipped").locator("td").inner_text()
        assert flipped == f"{stream['channel']['bits_flipped']:,}"
        assert page.locator(".rung.leftward", has_text="terminalCapabilitySet").count() > 0
        assert page.inner_text("pre") == summary["command"]
        assert set(page.locator("img").evaluate_all("all => all.map(each => each.naturalWidth)")) == {176}

        expect(page.locator(".overlay").first).to_be_visible()
        page.keyboard.press("Tab")
        page.keyboard.press("Space")
        expect(page.locator(".overlay").first).to_be_hidden()
        assert fits_a_phone(page)


def test_the_command_rebuilds_the_same_report(call):
    before = (call / "report.html").read_bytes()
    (call / "report.html").unlink()
    assert main(["report", str(call)]) == 0
    assert (call / "report.html").read_bytes() == before


def test_the_film_has_both_pictures_and_the_sound(call):
    film, sent, received = (
        np.array(ffmpeg_pictures(call / "a-to-b" / name), float)
        for name in ("side-by-side.mp4", "source.y4m", "received.y4m")
    )
    assert len(film) == len(sent) == 30
    assert np.abs(film[:, 24:312:2, :352:2] - sent[:, :144]).mean() < 2
    assert np.abs(film[:, 24:312:2, 360::2] - received[:, :144]).mean() < 2
    with av.open(call / "a-to-b/side-by-side.mp4") as container:
        sound = np.hstack([frame.to_ndarray()[0] for frame in container.decode(audio=0)])
    assert len(sound) == pytest.approx(16_000, abs=1200)
    assert sound.std() > 0.01


def test_vmaf_is_added_on_request_or_refused_by_name(call, capsys):
    if "libvmaf" not in av.filter.filters_available:
        assert main(["report", str(call), "--vmaf"]) == 2
        assert "without VMAF" in capsys.readouterr().err
        return
    means = []
    for pictures in ("received.y4m", "source.y4m"):
        (call / "a-to-b/received.y4m").write_bytes((call / "a-to-b" / pictures).read_bytes())
        assert "<dt>VMAF" not in write_report(call).read_text()
        assert main(["report", str(call), "--vmaf"]) == 0
        rows = list(csv.DictReader((call / "a-to-b/vmaf.csv").read_text().splitlines()))
        means.append(np.mean([float(row["vmaf"]) for row in rows]))
        assert len(rows) == 30
        assert f"<b>{means[-1]:.1f}</b>" in (call / "report.html").read_text()
    assert means[0] < 70 < 95 < means[1]


def test_a_source_files_name_shows_as_text(browser, tmp_path):
    source = write_video(tmp_path / f"{MARKUP}.mkv", [flat(90)])
    run_call(load_scenario("clean").with_keys(SHORT | {"video.source": str(source)}), out=tmp_path / "out")
    with opened(browser, tmp_path / "out") as page:
        assert page.locator("h2").first.inner_text() == "Completed"
        assert MARKUP in page.inner_text("header")
        assert fits_a_phone(page)


def test_a_file_name_in_a_legacy_code_page_is_reported(shared, tmp_path):
    trace = shutil.copy(shared / "captures/rtp.pcap", tmp_path / "caf\udce9.pcap")
    assert main(["replay", str(trace), "--out", str(tmp_path / "out")]) == 0
    assert "<h1>caf" in (tmp_path / "out/report.html").read_text()


def test_a_dead_line_still_gets_a_report(tmp_path):
    keys = {"channel.loss": 1, "call.setup_timeout_s": 2}
    run_call(load_scenario("clean").with_keys(SHORT | keys), out=tmp_path, keep=True)
    report = (tmp_path / "report.html").read_text()
    assert "<h2>Failed</h2><p>nothing was received" in report


def test_a_replays_report_shows_names_and_vendors_as_text(browser, shared, tmp_path):
    trace = shutil.copy(shared / "captures/tcp.pcap", tmp_path / f"{MARKUP}.pcap")
    out = tmp_path / "out"
    assert main(["replay", str(trace), "--out", str(out), "--keep"]) == 0
    assert "RM-36" in (out / "report.html").read_text()
    edit(out / "history.json", lambda history: history["ladder"][0].update(detail=MARKUP))
    write_report(out)
    with opened(browser, out) as page:
        assert page.inner_text("h1") == f"{MARKUP}.pcap"
        assert (page.locator(".stream").count(), page.locator(".ladder").count()) == (4, 2)
        assert MARKUP in page.locator(".ladder").first.inner_text()
        assert fits_a_phone(page)
    times_s = [float(row["time_s"]) for row in csv.DictReader((out / "call2-a-to-b/frames.csv").open())]
    with av.open(out / "call2-a-to-b/side-by-side.mp4") as film:
        video = film.streams.video[0]
        assert float(video.duration * video.time_base) == pytest.approx(times_s[-1] - times_s[0], abs=0.4)


def test_a_film_keeps_to_the_line_where_a_gateways_references_jump(shared, tmp_path):
    trace = shared / "captures/iax.pcap"
    assert main(["replay", str(trace), "--stream", "2", "--out", str(tmp_path), "--keep"]) == 0
    with (tmp_path / "b-to-a/frames.csv").open() as rows:
        first, *_, last = (float(row["bearer_s"]) for row in csv.DictReader(rows))
    with av.open(tmp_path / "b-to-a/side-by-side.mp4") as film:
        assert film.duration / av.time_base == pytest.approx(last - first, abs=3)


@pytest.mark.parametrize(
    ("sweeps", "curves", "rows"),
    [
        (["channel.ber=1e-4,1e-3", "receiver.method=none,ffmpeg"], 2, 4),
        (["receiver.method=none,ffmpeg"], 0, 2),
        ([], 0, 1),
    ],
)
def test_a_soaks_report_has_a_banded_curve_for_each_method(browser, tmp_path, sweeps, curves, rows):
    settings = [
        "--set=call.one_way=true",
        "--set=call.feedback=false",
        *(f"--sweep={each}" for each in sweeps),
    ]
    assert main(["soak", "--calls=2", "--duration=1", "--jobs=1", f"--out={tmp_path}", *settings]) == 0
    with opened(browser, tmp_path) as page:
        assert page.locator("h2").first.inner_text() == f"{2 * rows} of {2 * rows} calls passed"
        assert page.locator(".chart", has_text="Luma PSNR").locator(".band").count() == curves
        assert page.locator("tbody tr").count() == rows
        assert page.locator(".calls pre").first.inner_text() == read_summary(tmp_path)["worst"][0]["command"]
        assert fits_a_phone(page)


def test_an_experiments_report_sets_the_paper_beside_our_figures(browser, tmp_path):
    out = tmp_path / "out"
    assert main(["reproduce", "kong", "--trials=4", "--jobs=1", f"--out={out}"]) == 0
    summary = read_summary(out)
    with opened(browser, out) as page:
        for claim, shown in zip(summary["claims"], page.locator(".claim").all(), strict=True):
            assert shown.locator("dd").all_inner_texts() == [claim["name"], claim["paper"], claim["measured"]]
            assert ("Holds" in shown.inner_text()) == claim["holds"]
        assert "built-in scene" in page.inner_text(".verdict")
        assert page.locator("img").count() == len(summary["figures"]) > 0
        assert fits_a_phone(page)

    (tmp_path / "private.png").write_text("not part of the results")
    edit(
        out / "summary.json",
        lambda content: content.update(figures=[{"file": "../private.png", "caption": ""}]),
    )
    assert "<img" not in write_report(out).read_text()


def test_a_long_calls_report_is_no_larger(call):
    pixels, sizes = ffmpeg_pictures(call / "a-to-b/source.y4m")[0], []
    for frames in (2_000, 20_000):
        history = History("a-to-b")
        for index in range(frames):
            psnr = 25 + 5 * np.sin(index / 7)
            history.add_frame(FrameShown("a-to-b", index, index / 15, index / 15, pixels, pixels, psnr, 35.0))
        write_history(call, [history])
        sizes.append(write_report(call).stat().st_size)
    assert sizes[1] < 1.05 * sizes[0] < 1_000_000


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("summary.json", lambda path: path.unlink(), "holds no results"),
        ("summary.json", lambda path: path.write_text("{"), "is damaged"),
        (
            "summary.json",
            lambda path: edit(path, lambda content: content.update(format=2)),
            "not in format 1",
        ),
        ("summary.json", lambda path: edit(path, lambda content: content.update(kind="x")), "unknown kind"),
        ("summary.json", lambda path: edit(path, lambda content: content.pop("streams")), "streams"),
        ("history.json", lambda path: path.unlink(), "history.json is missing"),
        ("moments.npz", lambda path: path.write_bytes(path.read_bytes()[:999]), "moments.npz is damaged"),
    ],
)
def test_a_damaged_folder_gets_one_line_and_keeps_its_report(call, capsys, name, spoil, cause):
    before = (call / "report.html").read_bytes()
    spoil(call / name)
    assert main(["report", str(call)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert (call / "report.html").read_bytes() == before


def test_chart_geometry():
    y = covering_axis([21.5, None, 38.2])
    assert [label for _, label in y.ticks] == ["20", "25", "30", "35", "40"]
    line = Series("", 0, [(0, 20), (5, 30), (6, None), (10, 99)], spreads=[0, 5, 0, 0])
    chart = Chart("", exact_axis(0, 10), y, [line])
    assert chart.path(line) == "M0,100 50,50h0M100,0h0"
    assert chart.band(line) == "M0,100 50,25 100,0 100,0 50,75 0,100Z"
    assert chart.path(Series("", 0, [(0, 25), (1, None), (2, 20), (3, None)], "bars")) == "M0,100V75H10V100"
