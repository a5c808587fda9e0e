import io
import subprocess
import tarfile
import wave
import zipfile
from pathlib import Path

import pytest
from support import wrappings
from support.traffic import bearer_blocks, contents
from support.wrappings import PACKERS, TUNNELS, ip_packet, pcap, rtp_packets, rtp_pcap

from channel.errors import ChannelError
from channel.traces.reading import read_streams
from channel.traces.survey import survey

BLOCKS = bearer_blocks()
WHOLE = {"a-to-b": b"".join(BLOCKS)}
PACKETS = rtp_packets(BLOCKS)
CAPTURE = rtp_pcap(PACKETS)


@pytest.fixture
def file(tmp_path):
    def write(content, name="trace"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


def blocks_of(paths):
    trace = survey(paths)
    return [arrival for _, arrival in read_streams(trace, trace.streams) if arrival]


def tshark_rtp(tshark, path, *fields):
    options = [word for field in fields for word in ("-e", field)]
    command = [tshark, "-r", path, "-d", "udp.port==5000,rtp", "-Y", "rtp", "-T", "fields", *options]
    return [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]


@pytest.mark.parametrize("name", PACKERS)
def test_packed_captures_and_dumps(file, name):
    pack = PACKERS[name]
    assert contents(file(pack(CAPTURE))) == WHOLE
    assert contents(file(pack(WHOLE["a-to-b"]))) == WHOLE
    assert contents(file(PACKERS["gzip"](pack(CAPTURE)))) == WHOLE
    if name != "lzma":
        assert contents(file(pack(CAPTURE[:5000]) + pack(CAPTURE[5000:]))) == WHOLE


@pytest.mark.parametrize("name", PACKERS)
def test_a_packed_file_that_breaks_off_says_so(file, name):
    pack = PACKERS[name]
    with pytest.raises(ChannelError, match="damaged"):
        survey(file(pack(CAPTURE)[:30]))
    if name != "lzma":
        trace = survey(file(pack(CAPTURE[:9000]) + pack(CAPTURE[9000:])[:-900]))
        assert "cut off or damaged" in trace.notes[0]


def test_packing_is_bounded(file):
    content = CAPTURE
    for _ in range(4):
        content = PACKERS["gzip"](content)
    with pytest.raises(ChannelError, match="more than 3 times"):
        survey(file(content))


def test_archives_and_unknown_captures_are_not_taken_for_dumps(file, tmp_path):
    with tarfile.open(tmp_path / "tar", "w:gz") as archive:
        archive.add(file(CAPTURE))
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("dump", WHOLE["a-to-b"])
    for name in ("tar", "zip"):
        with pytest.raises(ChannelError, match="archive; unpack it"):
            survey(tmp_path / name)
    with pytest.raises(ChannelError, match="capture format that is not read"):
        survey(file(CAPTURE[24:]))
    with pytest.raises(ChannelError, match="RFC 4571"):
        survey(file(b"".join((172).to_bytes(2) + packet.to_bytes() for packet in PACKETS)))


def test_a_wav_file_is_a_dump_only_with_one_channel_of_octets(tmp_path):
    for channels in (1, 2):
        with wave.open(str(tmp_path / f"{channels}.wav"), "wb") as sound:
            sound.setparams((channels, 1, 8000, 0, "NONE", ""))
            sound.writeframes(WHOLE["a-to-b"])
    assert contents(tmp_path / "1.wav") == WHOLE
    with pytest.raises(ChannelError, match="one channel of 8 bits"):
        survey(tmp_path / "2.wav")


def test_rtpdump(file):
    path = file(wrappings.rtpdump(PACKETS))
    (stream,) = survey(path).streams
    assert contents(path) == WHOLE
    assert (stream.flow.destination, stream.duration_s) == ("192.0.2.20:5000", pytest.approx(1.18))


def test_pcapng_of_every_kind_is_numbered_and_timed_as_by_tshark(file, tshark):
    path = file(wrappings.pcapng_of_every_kind(PACKETS))
    assert (contents(path), survey(path).notes) == (WHOLE, ())
    theirs = tshark_rtp(tshark, path, "frame.number", "frame.time_epoch")
    ours = blocks_of(path)
    assert [block.packet for block in ours] == [int(number) for number, _ in theirs]
    for block, (_, epoch_s) in zip(ours, theirs, strict=True):
        assert not float(epoch_s or 0) or block.time_s == pytest.approx(float(epoch_s) - 1000, abs=1e-5)


def test_a_ring_in_any_order_and_files_that_overlap(file):
    ring = [file(rtp_pcap(PACKETS[n : n + 20], start_s=1000 + n / 50), f"ring{n}") for n in (40, 0, 20)]
    assert contents([*ring, file(b"", "newest")]) == WHOLE
    assert [block.packet for block in blocks_of(ring)] == list(range(1, 61))
    halves = [file(rtp_pcap(PACKETS[n::2], start_s=1000 + n / 50, step_s=0.04), f"half{n}") for n in (0, 1)]
    assert [block.packet for block in blocks_of(halves)] == list(range(1, 61))
    with pytest.raises(ChannelError, match="one at a time"):
        survey([ring[0], file(WHOLE["a-to-b"])])


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(PACKERS["zstd"](CAPTURE))))
    assert contents(Path("-")) == WHOLE


@pytest.mark.parametrize("name", TUNNELS)
def test_tunnels(file, name):
    link_type, wrap = TUNNELS[name]
    frames = [wrap(ip_packet(packet.to_bytes())) for packet in PACKETS[:8]]
    assert contents(file(pcap(frames, link_type))) == {"a-to-b": b"".join(BLOCKS[:8])}


def test_tshark_opens_the_same_tunnels(file, tshark):
    packet = ip_packet(PACKETS[0].to_bytes())
    # It guesses at a pseudowire by the makers of the addresses inside, and ours are made up.
    frames = [wrap(packet) for name, (link, wrap) in TUNNELS.items() if link == 1 and name != "pseudowire"]
    assert len(tshark_rtp(tshark, file(pcap(frames, 1)), "rtp.seq")) == len(frames)


def test_tunnels_nest_to_a_bound_and_rtp_may_use_their_ports(file):
    def nested(depth):
        frames = [ip_packet(packet.to_bytes(), ports=(4000, 2152)) for packet in PACKETS]
        for _ in range(depth):
            frames = [ip_packet(b"\x30\xff" + bytes(6) + frame, ports=(2152, 2152)) for frame in frames]
        return file(pcap(frames))

    assert contents(nested(0)) == contents(nested(10)) == WHOLE
    with pytest.raises(ChannelError, match="60 packets were skipped"):
        survey(nested(30))
