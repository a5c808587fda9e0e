"""A call through a real Kamailio and rtpengine, captured at both its ends."""

import os
import subprocess
import sys

import pytest
from support.calls import PATIENCE_S

from emu324 import run_replay

pytestmark = pytest.mark.lab


def terminal(out, *arguments):
    settings = ["--duration", "2", "--set", "video.size=sqcif", "--out", out, "--keep"]
    command = [sys.executable, "-m", "emu324", "terminal", *arguments, *settings]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"COLUMNS": "200"})


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_it_replays_as_one_call_of_two_legs(kamailio, tmp_path, transport):
    with kamailio(relays_media=True) as proxy:
        bob, alice = (f"sip:{user}@{proxy.host}?transport={transport}" for user in ("bob", "alice"))
        with terminal(tmp_path / "b", "--listen", "sip:bob@127.0.0.1:0", "--register", bob) as b:
            try:
                assert b.stdout.readline()
                with terminal(tmp_path / "a", "--connect", bob, "--register", alice) as a:
                    said = [end.communicate(timeout=PATIENCE_S)[0] for end in (a, b)]
                assert (a.returncode, b.returncode) == (0, 0), said
            finally:
                b.kill()
    summary = run_replay([tmp_path / end / "call.pcap" for end in "ab"])
    (call,) = summary.calls
    assert [stream.name for stream in summary.streams] == ["a-to-b", "b-to-a", "leg2-a-to-b", "leg2-b-to-a"]
    assert [(hop.before, hop.changed, hop.added) for hop in call.relayed] == [
        ("a-to-b", 0, 0),
        ("leg2-b-to-a", 0, 0),
    ]
    assert {"SIP 407 Proxy Authentication Required", "SIP 200 OK", "SIP BYE"} <= {
        each.name for each in call.signalling
    }
    assert call.hung_up_by in ("A", "B")
    assert "error" not in [finding.severity for finding in summary.findings]
