"""What a soak makes of the calls that a device gave it."""

from dataclasses import replace

import pytest

from channel.line import ChannelCounts
from emu324 import load_scenario
from emu324.api.batches import as_device
from emu324.device.orders import Held
from emu324.device.spoiling import excuse
from emu324.device.station import Ends
from emu324.soak import captures
from emu324.soak.device import device_record
from emu324.soak.night import NightTally
from emu324.soak.plan import Plan
from emu324.soak.record import CallRecord
from emu324.stored.finding import Finding
from emu324.stored.folder import remove_results
from emu324.stored.summary import StreamSummary, Summary, VideoSummary

KEYS = load_scenario("clean").to_keys()
DEVICE = as_device("sip:echo@127.0.0.1")
THROUGH = as_device("sip:b@127.0.0.1", listen="sip:127.0.0.1:0")
VANISHED = {"cause": "vanished", "failure": "the peer vanished"}


def end(stream="b-to-a", pictures=150, **changes):
    streams = [StreamSummary(stream, video=VideoSummary(pictures=pictures))]
    usual = Summary(seed=1, scenario=KEYS, command="", call_s=10, bearer_s=12, wall_s=12, streams=streams)
    return Held(replace(usual, **{"setup_s": 0.5, "max_lag_ms": 5, "ended_by": "us"} | changes))


@pytest.mark.parametrize(
    ("near", "status", "cause"),
    [
        (end(), "passed", None),
        (end(ended_by="peer", call_s=9.8), "passed", None),
        (end(ended_by="peer", call_s=8, setup_s=3, first_picture_s=1), "passed", None),
        (end(ended_by="peer", call_s=4), "failed", "hung-up-early"),
        (end(pictures=0), "failed", "no-picture"),
        (end(**VANISHED, max_lag_ms=300), "failed", "vanished"),
        (end(**VANISHED, max_lag_ms=4000), "overloaded", "own-lag"),
        (end(ended_by="peer", call_s=4, max_lag_ms=4000), "overloaded", "own-lag"),
        (end(cause="refused", failure="503", max_lag_ms=4000), "failed", "refused"),
        (Held(status="hung", fault="its process made no progress"), "hung", "own-fault"),
    ],
)
def test_each_call_gets_its_cause(near, status, cause):
    record = device_record(Ends(near), KEYS, DEVICE, 0.0)
    assert (record.status, record.cause) == (status, cause)


def test_a_call_whose_pictures_we_lost_ourselves_passes_with_a_note():
    near = end(pictures=0)
    excuse(near.summary.streams[0].video, "we lost them")
    record = device_record(Ends(near), KEYS, DEVICE, 0.0)
    assert (record.status, record.cause) == ("passed", None)
    night = NightTally(Plan(load_scenario("clean"), 1, {}, device=DEVICE), 1)
    night.add(1, record, lambda: None)
    note = "In 1 of 1 calls no picture came, and that says nothing of the device: we lost them."
    assert note in night.notes()


def test_a_call_through_the_device_has_to_arrive_and_has_the_worse_ends_figures():
    assert device_record(Ends(end()), KEYS, THROUGH, 0.0).cause == "not-delivered"
    record = device_record(Ends(end(), end("a-to-b", 100, setup_s=0.9)), KEYS, THROUGH, 0.0)
    assert (record.status, record.figures["setup_s"], record.figures["pictures"]) == ("passed", 0.9, 250)
    record = device_record(Ends(end(), end("a-to-b", 0)), KEYS, THROUGH, 0.0)
    assert record.fault == "beyond the device, no picture came"


@pytest.mark.parametrize(
    ("lost", "heard_s", "cause"), [(9, 10, None), (9, 4, "vanished"), (0, 10, "vanished")]
)
def test_a_hang_up_that_our_channel_may_have_lost_is_no_drop_beyond_the_device(lost, heard_s, cause):
    near = end(added={"a-to-b": ChannelCounts(blocks=500, blocks_lost=lost)})
    assert (
        device_record(Ends(near, end("a-to-b", **VANISHED, call_s=heard_s)), KEYS, THROUGH, 0.0).cause
        == cause
    )


@pytest.mark.parametrize(("lost", "kinds"), [(0, ["bearer-loss", "size-exceeded"]), (9, ["size-exceeded"])])
def test_the_far_end_does_not_hold_our_own_losses_against_the_device(lost, kinds):
    found = [Finding(kind, "warning", "a-to-b", 1, None, ".") for kind in ("bearer-loss", "size-exceeded")]
    near = end(added={"a-to-b": ChannelCounts(blocks=500, blocks_lost=lost)})
    record = device_record(Ends(near, end("a-to-b", findings=found)), KEYS, THROUGH, 0.0)
    assert sorted(record.devices_findings) == kinds


def test_the_shares_and_percentiles_leave_out_the_calls_that_we_spoilt():
    ends = [end(setup_s=tenths / 10) for tenths in range(1, 42)]
    ends += [end(**VANISHED, setup_s=2.1)] * 2 + [end(**VANISHED, setup_s=14, max_lag_ms=9000)] * 3
    ends += [
        end(cause="refused", failure="no", sip_status=status, setup_s=None) for status in (486, 503, 503)
    ]
    night = NightTally(Plan(load_scenario("clean"), 1, {}, device=DEVICE), len(ends))
    for seed, each in enumerate(ends):
        night.add(seed, device_record(Ends(each), KEYS, DEVICE, 1e9 + seed), lambda: None)
    summary = night.summary()
    whole = summary.whole
    assert (whole.judged, whole.set_up, whole.dropped, whole.faults, whole.lagged) == (46, 43, 2, 8, 3)
    assert (whole.times["setup_s"].p50, whole.times["setup_s"].max) == (2.1, 4.1)
    causes = {each.cause: each.calls for each in summary.causes}
    assert causes == {"own-lag": 3, "vanished": 2, "refused 503": 2, "refused 486": 1}
    assert [each.times["setup_s"].p50 for each in summary.periods[:3]] == [0.2, 0.5, 0.8]
    assert "in 3 of 49 calls, by up to 9,000 ms" in next(night.notes())


def test_a_flood_of_one_cause_leaves_room_for_the_capture_of_another(tmp_path, monkeypatch):
    monkeypatch.setattr(captures, "MAX_PER_CAUSE", 2)
    records = [CallRecord("failed", "no", cause=cause) for cause in ["no-answer"] * 3 + ["vanished"]]
    for seed, record in enumerate(records):
        # As if it were resumed for each.
        captures.CaptureShelf(tmp_path, records[:seed]).keep(f"seed-{seed}", record, {"": b"packets"})
    assert sorted(path.name for path in tmp_path.glob("failed/*")) == [f"seed-{n}.pcap" for n in (0, 1, 3)]
    remove_results(tmp_path)
    assert not list(tmp_path.iterdir())
