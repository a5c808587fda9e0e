"""Whole calls over real sockets on loopback: between two terminals, and with SIPp in each role.

SIPp speaks no H.324, so its descriptions point to a second terminal, as a gateway's point to its media port.
"""

import asyncio
import re
import subprocess

import pytest
from support.calls import PATIENCE_S, short
from support.kamailio import free_port
from support.sipp import SDP, answer, ask, expect, run_sipp

from emu324.call.options import RunOptions
from emu324.device.terminal import run_terminal

PASSWORD = "tr0ub4dor"
SCENARIO = short({"call.duration_s": 0.6})


async def terminal(address, folder=None, *, listen=True):
    """The running call, and where it listens."""
    if folder is not None:
        folder.mkdir()
    ready = asyncio.get_running_loop().create_future()
    options = RunOptions(folder, keep=folder is not None)
    call = asyncio.create_task(
        run_terminal(SCENARIO, address, options, listen=listen, on_ready=ready.set_result)
    )
    await asyncio.wait([call, ready], return_when=asyncio.FIRST_COMPLETED)
    return call, ready.result() if ready.done() else call.result()


def finished(*calls):
    return asyncio.wait_for(asyncio.gather(*calls), PATIENCE_S)


def check(tshark, summaries, capture):
    """Returns the SIP methods and status codes in the capture."""
    for summary in summaries:
        assert (summary.failure, summary.streams[0].video.pictures) == (None, 9)
    names = ("sip.Method", "sip.Status-Code", "h263.psc", "h245.pdu_type", "rtcp.pt", "_ws.malformed")
    command = [tshark, "-r", capture, "-Tfields", *(f"-e{name}" for name in names)]
    rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
    pictures, messages, reports, faults = (
        re.findall(r"[^, ]+", " ".join(row[n] for row in rows)) for n in range(2, 6)
    )
    assert (len(pictures), faults) == (18, [])
    assert len(messages) > 20
    return [row[0] or int(row[1]) for row in rows if row[0] or row[1]], set(reports)


def in_order(wanted, seen):
    """A busy machine may repeat a message."""
    remaining = iter(seen)
    return all(each in remaining for each in wanted)


@pytest.mark.parametrize("scheme", ["sip:", "rtp://"])
def test_two_terminals_complete_a_call_that_tshark_dissects(tshark, tmp_path, monkeypatch, scheme):
    async def hold():
        b, address = await terminal(f"{scheme}127.0.0.1:0", tmp_path / "b")
        a, _ = await terminal(address.replace("sip:", "sip:b@"), listen=False)
        return await finished(a, b)

    monkeypatch.setenv("EMU324_SIP_PASSWORD", PASSWORD)
    signalling, reports = check(tshark, asyncio.run(hold()), tmp_path / "b/call.pcap")
    if scheme == "sip:":
        assert in_order(["INVITE", 401, "ACK", "INVITE", 180, 200, "ACK", "BYE", 200], signalling)
        assert {"200", "202", "203"} <= reports
        assert set(re.findall(rb'response="(\w+)"', (tmp_path / "b/call.pcap").read_bytes())) == {b"0" * 32}
    assert not any(PASSWORD.encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


def test_we_call_sipp_which_checks_our_password(sipp, tshark, tmp_path, monkeypatch):
    async def hold():
        media, address = await terminal("rtp://127.0.0.1:0?pt=99")
        sdp = SDP.format(version=1, port=address.rpartition(":")[2], encoding="CLEARMODE")
        challenge = 'WWW-Authenticate: Digest realm="gw", nonce="47ab", algorithm=MD5, qop="auth"'
        verify = f'<action><verifyauth assign_to="known" username="alice" password="{PASSWORD}"/></action>'
        steps = [
            expect("INVITE"),
            answer("401 Unauthorized", challenge, "Content-Length: 0"),
            expect("ACK"),
            f'<recv request="INVITE">{verify}</recv><nop test="known" next="known"/>',
            answer("403 Forbidden") + expect("ACK") + '<label id="known"/>',
            answer("100 Trying", tag="") + answer("180 Ringing"),
            answer("200 OK", "Contact: <sip:[local_ip]:[local_port]>", sdp),
            expect("ACK", "BYE"),
            answer("200 OK", tag=""),
        ]
        port = free_port()
        gateway = asyncio.create_task(run_sipp(sipp, tmp_path, steps, "-p", port))
        ours, _ = await terminal(f"sip:b@127.0.0.1:{port}?pt=99", tmp_path / "a", listen=False)
        return (await finished(ours, media, gateway))[:2]

    monkeypatch.setenv("EMU324_SIP_PASSWORD", PASSWORD)
    monkeypatch.setenv("EMU324_SIP_USER", "alice")
    signalling, _ = check(tshark, asyncio.run(hold()), tmp_path / "a/call.pcap")
    assert in_order(["INVITE", 401, "ACK", "INVITE", 100, 180, 200, "ACK", "BYE", 200], signalling)


def test_sipp_calls_us_after_a_probe_a_bad_offer_and_a_cancelled_call(sipp, tshark, tmp_path, monkeypatch):
    async def hold():
        media, media_address = await terminal("rtp://127.0.0.1:0?pt=99")
        ours, address = await terminal("sip:127.0.0.1:0?ring=1", tmp_path / "b")
        port, to = media_address.rpartition(":")[2], "<sip:b@127.0.0.1>[peer_tag_param]"
        speech, offer, again = (
            SDP.format(version=version, port=port, encoding=encoding)
            for version, encoding in enumerate(("AMR", "CLEARMODE", "CLEARMODE"))
        )
        steps = [
            ask("OPTIONS", 1) + expect(200),
            ask("INVITE", 2, speech) + expect(488) + ask("ACK", 2, to=to),
            ask("INVITE", 3, offer)
            + expect(100, 180)
            + ask("CANCEL", 3)
            + expect(200, 487)
            + ask("ACK", 3, to=to),
            ask("INVITE", 4, offer) + expect(100, 180, 200) + ask("ACK", 4, branch="4a", to=to),
            ask("INVITE", 5, again, to=to) + expect(200) + ask("ACK", 5, branch="5a", to=to),
            expect("BYE") + answer("200 OK", tag=""),
        ]
        gateway = run_sipp(sipp, tmp_path, steps, "-p", free_port(), address.removeprefix("sip:"))
        return (await finished(ours, media, gateway))[:2]

    monkeypatch.delenv("EMU324_SIP_PASSWORD", raising=False)
    signalling, _ = check(tshark, asyncio.run(hold()), tmp_path / "b/call.pcap")
    assert in_order(
        ["OPTIONS", 200, 488, "CANCEL", 487, "INVITE", 200, "INVITE", 200, "BYE", 200], signalling
    )
