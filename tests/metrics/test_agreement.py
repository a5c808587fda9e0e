"""Every account of a run gives the same damage: the wire, the frames, the files, the findings, the pages."""

import csv
import json
import re
from io import StringIO
from itertools import product

import numpy as np
import pytest
from rich.console import Console

from emu324 import FrameShown, MediaCache, Verdict, load_scenario, run_call, run_replay
from emu324.showing.console.live import GAP_COLUMNS, NARROWEST_PICTURE
from emu324.showing.console.tables import LIVE_ROWS, print_summary, streams_table
from emu324.showing.markup.counters import layer_counts
from emu324.soak.record import record_of
from receiver.methods import METHOD_NAMES

CACHE = MediaCache()
LINE = {"channel.ber": 3e-4, "channel.loss": 0.02, "channel.delay_ms": 150, "receiver.playout_ms": 200}
"""Retransmissions come too late for the screen."""
LAYERS = ("al2", "al3", "al2-plain", "al3-plain")


def scenario(**keys):
    short = {"call.duration_s": 1.5, "call.one_way": True, "call.feedback": False, "audio.score": False}
    return load_scenario("clean").with_keys(short | LINE | keys)


def printed(summary):
    console = Console(file=StringIO(), width=80)
    print_summary(console, summary)
    return console.file.getvalue()


def row(text, label):
    found = re.search(rf"^ *{label}  +(\d+)", text, re.MULTILINE)
    return found and int(found[1])


def check_agreement(summary, frames, method):
    (stream,) = summary.streams
    sdus, video, table = stream.sdus, stream.video, printed(summary)
    wire = max(stream.wire.channels.values(), key=lambda channel: channel.octets)
    assert (sdus.received, sdus.crc_failed) == (wire.sdus, wire.crc_failed)
    assert row(table, "failed the CRC") == record_of(summary, 0).figures["crc_failed"] == wire.crc_failed > 0
    for finding in summary.findings:
        if finding.kind == "bit-errors":
            assert re.match(rf"{sdus.crc_failed} of A's {sdus.received} video SDUs", finding.text)
    assert row(table, "damaged or lost SDUs sent again whole") == sdus.resent
    assert (sdus.resent or 0) == stream.wire.retransmission.recovered
    assert row(table, "SDUs repaired") == sdus.repaired <= sdus.crc_failed

    shown = [each.verdicts.ravel() for each in frames if each.verdicts is not None and not each.frozen]
    pages = {layer.title: dict(layer.rows) for layer in layer_counts([stream])}
    if method == "ffmpeg":
        assert not shown and "macroblocks concealed" not in table and "Macroblocks on screen" not in pages
        return
    assert record_of(summary, 0).figures["macroblocks_concealed"] == video.macroblocks_concealed
    on_screen = np.bincount(np.concatenate(shown), minlength=len(Verdict))
    for verdict in list(Verdict)[1:]:
        assert getattr(video, f"macroblocks_{verdict.name.lower()}") == on_screen[verdict]
    concealed = 0 if method == "none" else on_screen[Verdict.FOUND_BAD :].sum()
    assert row(table, "macroblocks concealed") == video.macroblocks_concealed == concealed
    assert pages["Macroblocks on screen"]["concealed"] == f"{concealed:,}"
    assert row(table, "fine step: found bad") == on_screen[Verdict.FOUND_BAD]
    assert sdus.repaired or not on_screen[Verdict.REPAIRED]


def watched(run, *arguments, **options):
    events = []
    summary = run(*arguments, listener=events.append, **options)
    return summary, [each for each in events if isinstance(each, FrameShown)]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(product(LAYERS, METHOD_NAMES))), ids=str)
def test_the_summary_agrees_with_the_wire_and_the_screen(seed, case):
    layer, method = case
    call = scenario(**{"h223.adaptation": layer, "receiver.method": method, "seed": seed})
    check_agreement(*watched(run_call, call, cache=CACHE, findings=True), method)


@pytest.fixture(scope="module", params=LAYERS[:2])
def kept(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    call = scenario(**{"h223.adaptation": request.param, "channel.ber": 1e-3})
    return folder, run_call(call, out=folder, keep=True)


def test_the_files_and_the_report_agree_with_the_summary(kept):
    folder, summary = kept
    sdus, video = summary.streams[0].sdus, summary.streams[0].video
    assert "bit-errors" in [finding.kind for finding in summary.findings]
    with (folder / "a-to-b/frames.csv").open() as file:
        rows = list(csv.DictReader(file))
    for column in ("concealed", "lost", "broken", "found_bad"):
        assert sum(int(each[column]) for each in rows) == getattr(video, f"macroblocks_{column}")
    assert sum(int(each["frozen"]) for each in rows) == video.frames_frozen
    steps = json.loads((folder / "history.json").read_text())["streams"][0]["timeline"]
    assert sum(step["concealed"] for step in steps) == video.macroblocks_concealed > 0
    assert sum(step["crc_failed"] for step in steps) == sdus.crc_failed
    page = (folder / "report.html").read_text()
    assert f"Video SDUs: {sdus.crc_failed} failed the CRC" in page
    assert f"Macroblocks concealed on screen: {video.macroblocks_concealed:,}." in page


def test_a_replay_agrees_too_and_claims_nothing_of_the_line_or_a_seed(kept, tmp_path):
    summary, frames = watched(run_replay, kept[0] / "call.pcap", stream=1, out=tmp_path)
    check_agreement(summary, frames, "best")
    assert printed(summary).startswith("call.pcap: ")
    for text in (printed(summary), (tmp_path / "report.html").read_text()):
        assert not re.search(r"· seed \d|: seed \d|bits flipped|Emulated bit errors|intra requests", text)


def test_an_impaired_replay_names_its_seed_and_counts_what_was_added(kept):
    added = load_scenario("clean").with_keys({"channel.ber": 1e-4, "seed": 7})
    summary = run_replay(kept[0] / "call.pcap", added, stream=1)
    assert printed(summary).startswith("call.pcap, with added errors: seed 7")
    assert row(printed(summary), "bits flipped") == summary.streams[0].channel.bits_flipped > 0


def test_the_live_table_leaves_room_for_the_picture_in_80_columns(kept):
    width = Console(width=200).measure(streams_table(2 * kept[1].streams, LIVE_ROWS)).maximum
    assert width + GAP_COLUMNS + NARROWEST_PICTURE <= 80
