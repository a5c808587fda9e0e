"""`[[faults]]`: what they do to a call, and what its results say of them."""

import json
import shlex
from dataclasses import replace

import pytest

from emu324 import MediaCache, ScenarioError, load_scenario, run_call
from emu324.faults.accounting import account_for_faults, join_ends
from emu324.stored.faults import FaultLog, FiredFault
from emu324.stored.finding import Finding
from scenarios import parse_settings, to_toml
from scenarios.released import lasting_keys

CACHE = MediaCache()
SHORT = {"call.duration_s": 1.5, "call.one_way": True, "call.feedback": False, "call.setup_timeout_s": 2}


def scenario_with(*faults, **keys):
    changes = {key.replace("__", "."): value for key, value in keys.items()}
    return load_scenario().with_keys(
        SHORT | {"video.keyframe_interval_s": 1, "faults": list(faults)} | changes
    )


def call_with(*faults, out=None, listener=None, **keys):
    return run_call(scenario_with(*faults, **keys), cache=CACHE, out=out, listener=listener)


def fault(action, target, side="a", **more):
    return {"side": side, "action": action, "target": target, **more}


def heard(*faults, **keys):
    """The summary, and the names and times of the messages from B."""
    events = []
    summary = call_with(*faults, listener=events.append, **keys)
    rungs = [each for each in events if hasattr(each, "detail") and each.stream == "b-to-a"]
    return summary, [(each.name, each.bearer_s) for each in rungs]


def test_a_dropped_message_is_never_sent_and_the_results_say_why_set_up_failed(tmp_path):
    summary = call_with(fault("drop", "openLogicalChannelAck", "b", count=2), out=tmp_path)
    assert "channel opening" in summary.failure
    assert summary.failure.endswith("B dropped its 1st to 2nd openLogicalChannelAck on purpose")
    ladder = json.loads((tmp_path / "history.json").read_text())["ladder"]
    assert [each["stream"] for each in ladder if each["name"] == "fault"] == ["b-to-a"] * 2
    assert "openLogicalChannelAck" not in [each["name"] for each in ladder]
    assert (tmp_path / "report.html").read_text().count("B dropped its 2nd openLogicalChannelAck") == 1
    assert summary.findings and all(
        each.severity == "note" for each in summary.findings if each.stream == "a-to-b"
    )


def test_a_message_can_be_late_or_come_twice():
    summary, names = heard(
        fault("delay", "multiplexEntrySendAck", "b", delay_ms=700),
        fault("repeat", "roundTripDelayResponse", "b"),
        fault("corrupt", "roundTripDelayRequest", "a", nth=2),
    )
    assert dict(names)["multiplexEntrySendAck"] - dict(names)["openLogicalChannelAck"] == pytest.approx(
        0.7, abs=0.1
    )
    assert [name for name, _ in names].count("roundTripDelayResponse") == 2
    assert summary.status == "completed"
    assert (len(summary.faults), summary.faults_unfired) == (2, 1)
    assert summary.notes == ["the fault to corrupt the 2nd roundTripDelayRequest never fired: A sent only 1"]


def test_a_corrupt_request_is_answered_with_a_syntax_error():
    _, names = heard(fault("corrupt", "roundTripDelayRequest"))
    assert "functionNotSupported" in dict(names) and "roundTripDelayResponse" not in dict(names)


@pytest.mark.parametrize("level", [0, 1, 2])
@pytest.mark.parametrize(
    ("action", "target", "counter", "expected"),
    [
        ("corrupt", "srp", "crc_failed", 3),
        ("repeat", "srp-command", "duplicates", 3),
        ("drop", "srp-response", None, 0),
    ],
)
def test_srp_makes_good_its_spoilt_frames(level, action, target, counter, expected):
    summary = call_with(fault(action, target, count=3), h223__level=level, call__duration_s=0.1)
    assert summary.status == "completed" and summary.faults[0].count == 3
    counts = summary.streams[0].wire.srp
    assert getattr(counts, counter) == expected if counter else counts.commands_resent >= 3


def test_a_dropped_picture_uses_up_its_numbers():
    clean, spoilt = call_with().streams[0], call_with(fault("drop", "picture", nth=8)).streams[0]
    lost = clean.sdus.received - spoilt.sdus.received
    assert spoilt.sdus.missing == lost > 0 and spoilt.sent == clean.sent
    assert spoilt.sdus.crc_failed == 0 and spoilt.video.psnr_y < clean.video.psnr_y


def test_al3_sends_a_dropped_picture_again_as_if_the_line_had_lost_it():
    stream = call_with(fault("drop", "picture", nth=8), h223__adaptation="al3").streams[0]
    assert stream.wire.retransmission.recovered > 0 and stream.sdus.received == stream.sent.sdus


def test_every_sdu_of_the_chosen_key_picture_is_ruined():
    missing = call_with(fault("drop", "key-picture", nth=2)).streams[0].sdus.missing
    summary = call_with(fault("corrupt", "key-picture", nth=2))
    assert summary.streams[0].sdus.crc_failed == missing > 5
    # It is coded after one second, and fires when it leaves the queue.
    assert 0.95 < summary.faults[0].at_s - summary.setup_s < 1 + summary.streams[0].sent.longest_queue_s


def test_one_wrong_bit_can_be_asked_for():
    assert call_with(fault("corrupt", "video-sdu", nth=30, count=4, bits=1)).streams[0].sdus.one_bit == 4


def test_media_wait_behind_a_delayed_picture():
    stream = call_with(fault("delay", "picture", nth=3, delay_ms=900), receiver__playout_ms=500).streams[0]
    assert stream.video.late > 0 and stream.sdus.missing == 0


def test_speech_frames_are_counted_by_themselves():
    audio = (
        call_with(fault("drop", "speech", nth=10, count=5), fault("corrupt", "speech", nth=30))
        .streams[0]
        .audio
    )
    assert (audio.missing, audio.crc_failed) == (5, 1)


@pytest.mark.lab
def test_a_live_call_meets_the_same_faults():
    scenario = scenario_with(
        fault("corrupt", "picture", nth=2), call__duration_s=0.3, receiver__playout_ms=200
    )
    live, virtual = run_call(scenario, live=True), run_call(scenario)
    assert live.faults == virtual.faults != [] and live.streams[0].sdus == virtual.streams[0].sdus


def test_only_what_a_fault_can_explain_is_excused():
    summary, log = call_with(call__duration_s=0.1), FaultLog("a")
    log.fired[0] = FiredFault("a", "drop", "srp", 1, 1, 1.0, 1.0, "A dropped its 1st SRP frame")
    found = [
        ("repeated-command", 0.9),
        ("repeated-command", 30.0),
        ("size-exceeded", 1.0),
        ("bit-errors", 1.0),
    ]
    summary.findings = [Finding(kind, "warning", "b-to-a", at_s, None, "Text.") for kind, at_s in found]
    account_for_faults(summary, scenario_with(fault("drop", "srp"), fault("drop", "srp", "b")), [log])
    assert [(each.kind, each.at_s) for each in summary.findings if each.severity == "note"] == found[:1]
    assert summary.notes[0].endswith("never fired: it is for B, and this terminal is A")


def test_a_device_is_not_blamed_for_passing_on_a_fault_to_our_far_end():
    scenario, log = scenario_with(fault("drop", "key-picture", "b"), call__duration_s=0.1), FaultLog("b")
    log.fired[0] = FiredFault("b", "drop", "key-picture", 1, 1, 0.2, 0.2, "B dropped its 1st key picture")
    near = replace(call_with(call__duration_s=0.1), notes=[])
    far = replace(near, notes=[])
    near.findings = [Finding("no-key-picture", "warning", "b-to-a", 0.4, None, "Text.", "terminal")]
    account_for_faults(near, scenario, [FaultLog("a")])
    account_for_faults(far, scenario, [log])
    join_ends(near, far, scenario)
    assert (near.findings[0].fault_of, near.faults, near.faults_unfired, near.notes) == (
        "ours",
        far.faults,
        0,
        [],
    )


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        (fault("drop", "openLogicalChanelAck"), "did you mean openLogicalChannelAck"),
        (fault("drop", "keyframe"), "did you mean key-picture"),
        (fault("delay", "speech"), "needs delay_ms"),
        (fault("drop", "speech", delay_ms=5), "not drop"),
        (fault("drop", "speech", nth=0), "faults.0.nth: 0 is outside"),
        (fault("lose", "speech"), "not one of drop"),
        ({"action": "drop"}, "faults.0.target is missing"),
    ],
)
def test_a_bad_fault_is_refused_in_one_line(keys, complaint):
    with pytest.raises(ScenarioError, match=complaint):
        scenario_with(keys)


def test_faults_survive_a_file_a_repeat_command_and_a_sweep(tmp_path):
    scenario = scenario_with(fault("delay", "Key_Picture", delay_ms=50), call__duration_s=0.1)
    (tmp_path / "clean.toml").write_text(to_toml(scenario))
    assert load_scenario(tmp_path / "clean.toml") == scenario
    settings = [word for word in shlex.split(run_call(scenario).command) if word.startswith("faults=")]
    assert load_scenario().with_keys(parse_settings(settings)).faults == scenario.faults
    assert scenario.with_keys({"faults.0.nth": "7"}).faults[0].nth == 7
    assert "faults" not in lasting_keys(load_scenario(), load_scenario())
