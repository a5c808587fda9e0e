import pytest

import emu324
from scenarios import Scenario, ScenarioError


def call(keys):
    short = {"call.duration_s": 1, "receiver.method": "none", "video.keyframe_interval_s": 0}
    return emu324.run_call(Scenario().with_keys(short | keys))


def test_a_request_is_made_only_by_its_own_side():
    summary = call({"requests": [{"side": "a", "ask": "fast-update", "at_s": 0.5}]})
    assert [stream.sent.intra_pictures for stream in summary.streams] == [1, 2]


@pytest.mark.parametrize("ask", ["close", "reopen", "reopen-ours", "flow-control", "round-trip"])
def test_a_call_completes_when_both_ends_ask_at_once(ask):
    summary = call({"requests": [{"ask": ask, "at_s": 0.3}]})
    assert summary.status == "completed"
    assert all((stream.video.pictures < 7) == (ask == "close") for stream in summary.streams)


def test_a_bit_rate_goes_only_with_flow_control():
    with pytest.raises(ScenarioError, match="bitrate goes with flow-control, not close"):
        Scenario().with_keys({"requests": [{"ask": "close", "bitrate": "16k"}]})
