import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emu324 import packets
from emu324.packets import (
    H245,
    Al2,
    Al2Plain,
    Al3,
    Al3Long,
    Ccsrl,
    Mux0,
    Mux1,
    Mux2,
    Srp,
    read,
    to_bearer,
    write,
)

LAYERS = [getattr(packets, name) for name in packets.__all__ if name[0].isupper()]
ACK = H245(message="terminalCapabilitySetAck", body={"sequenceNumber": 1})
MASTER = H245(message="masterSlaveDeterminationAck", body={"decision": ("master", None)})
COMMAND = Srp(sequence=1) / Ccsrl() / ACK / MASTER


@pytest.mark.parametrize(
    ("packet", "octets"),
    [
        (Mux2(flag="ends") / COMMAND, "a0b0a8 f901ff218001208048b5 1eb2"),
        (Mux1(entry=2) / b"\xff\x7e\x01", "e4 ff7e01 e14d"),
        (Mux0(mark=1), "01"),
        (Srp(type="SRP response"), "fb24b9"),
        (Srp(type="WNSRP response"), "f3002759"),
        (Al2Plain() / bytes.fromhex("78224c38cd57"), "78224c38cd57aa"),
        (Al3(sequence=5) / b"\1\2\3", "0b0102033c67"),
        (Al3Long(sequence=0x1234, kind="supervisory", crc=1) / b"\0", "2434 00 0100"),
        (Al2(sequence=7, crc=0xEE) / b"a", "0761ee"),
        (Mux2(entry=1, length=2, parity=0xABC), "21c0ab e14d"),
        (Mux0(entry=2, check=0), "04"),
    ],
)
def test_checks_are_filled_in_as_other_stacks_do_unless_they_are_given(packet, octets):
    assert bytes(packet) == bytes.fromhex(octets)
    assert type(packet)(bytes(packet)).layers() == packet.layers()


@given(
    st.lists(st.sampled_from([b"\xf9\0\xff", bytes(ACK), bytes(COMMAND)]) | st.binary(), max_size=4).map(
        b"".join
    )
)
def test_any_octets_are_built_as_they_were_dissected_and_can_be_shown(octets):
    for layer in LAYERS:
        if len(octets) >= max(1, layer.framing_octets):
            packet = layer(octets)
            assert bytes(packet) == bytes(packet.copy()) == octets
            assert packet.name in packet.show(dump=True) and packet.summary()


def test_a_changed_message_is_encoded_anew_and_spoils_no_other():
    changed = H245(bytes(ACK))
    changed.body["sequenceNumber"] = 2
    assert (bytes(changed).hex(), H245(bytes(ACK)).body) == ("218002", {"sequenceNumber": 1})


def test_a_packet_explains_itself():
    pdu = Mux2(bytes(Mux2(flag="ends") / COMMAND))
    assert pdu.summary().startswith(
        "MUX-PDU level 2, entry 0, 10 octets / SRP command #1 / CCSRL / H.245 terminalCap"
    )
    assert all(words in pdu.show(dump=True) for words in ("(ends)", "0xb548", "'sequenceNumber': 1"))


@pytest.mark.parametrize(
    ("packet", "complaint"),
    [
        (Mux2(entry=16), "outside 0 to 15"),
        (Mux2() / bytes(255), "at most 254"),
        (Al3(sequence=128), "outside 0 to 127"),
        (H245(message="openLogicalChanel"), "did you mean openLogicalChannel"),
        (H245(message="terminalCapabilitySetAck", body={"sequenceNumber": 256}), "between 0 and 255"),
    ],
)
def test_what_cannot_be_built_is_refused(packet, complaint):
    with pytest.raises(ValueError, match=complaint):
        bytes(packet)


@pytest.mark.parametrize(
    "pdus", [[Mux2(flag="ends") / COMMAND], *([level() / COMMAND, level(mark=1)] for level in (Mux0, Mux1))]
)
def test_built_pdus_can_be_read_as_a_trace(tmp_path, pdus):
    write(tmp_path / "built", pdus)
    found = read(tmp_path / "built")
    assert [each[H245].message for each in found if H245 in each] == [ACK.message, MASTER.message]
    assert (found[0].crc_ok, found[0].copy().stream) == (True, "a-to-b")
    assert to_bearer(packets.read_pdus(tmp_path / "built")) == (tmp_path / "built").read_bytes()


def test_without_scapy_one_line_names_the_extra(tmp_path):
    (tmp_path / "plugin.py").write_text("import emu324\n@emu324.tamper\ndef same(sdu): return sdu\n")
    script = "import sys; sys.modules['scapy'] = None; from emu324.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", script, "call", "--plugin", tmp_path / "plugin.py"]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1) and "emu324[scapy]" in run.stderr
