"""Each disturbance is put to a replay and to a live port's receiver, which must both give the bearer."""

import asyncio
import socket
from dataclasses import replace
from itertools import chain
from random import Random

import pytest
from support import wrappings
from support.traffic import bearer_blocks, contents
from support.wrappings import ip_packet, pcap, rtp_packets, rtp_pcap

from channel.live.exchange import open_exchange
from channel.rtp.packet import RtpPacket, parse_rtp
from channel.rtp.receiver import RtpReceiver
from h223.alignment import mirror

BLOCKS = bearer_blocks(count=240)
BEARER, PACKETS = b"".join(BLOCKS), rtp_packets(BLOCKS)
SPEECH = [Random(number).randbytes(160) for number in range(240)]


def restarted(at, **numbering):
    return PACKETS[:at] + rtp_packets(BLOCKS[at:], **numbering)


def renumbered(packets):
    return [replace(packet, sequence=number) for number, packet in enumerate(packets)]


def alongside(*sources):
    return list(chain(*zip(*sources, strict=True)))


DISTURBANCES = {
    "numbers restart": restarted(200, first=0, clock=32000),
    "numbers restart early": restarted(30, clock=4800),
    "numbers leap a little": restarted(100, first=900, clock=16000),
    "numbers leap far": restarted(100, first=30000, clock=16000),
    "numbers and clock restart": restarted(150),
    "numbers and clock leap": restarted(100, first=1500, clock=10**9),
    "a new source": restarted(100, ssrc=2, first=7),
    "a new payload type": restarted(100, first=200, clock=16000, payload_type=98),
    "a stray packet": [*PACKETS[:50], RtpPacket(20000, 10**8, SPEECH[0], 1, 99), *PACKETS[50:]],
    "a very late packet": [*PACKETS[:20], *PACKETS[21:170], PACKETS[20], *PACKETS[170:]],
    "a stretch repeated": [*PACKETS[:170], *PACKETS[10:30], *PACKETS[170:]],
    "another source alongside": alongside(rtp_packets(SPEECH, ssrc=9, payload_type=8), PACKETS),
    "an announcement first": renumbered(rtp_packets(SPEECH[:5], payload_type=8) + PACKETS),
    "speech in a pause": renumbered(PACKETS[:90] + rtp_packets(SPEECH[:30], payload_type=0) + PACKETS[90:]),
    "key presses": renumbered(PACKETS[:90] + rtp_packets([bytes(4)] * 12, payload_type=101) + PACKETS[90:]),
    "redundancy over losses": [
        each for n, each in enumerate(wrappings.redundant(PACKETS)) if n % 20 < 18 or n > 220
    ],
    "Iu-UP": wrappings.iuup(BLOCKS),
    "Iu-UP without a payload CRC": wrappings.iuup(BLOCKS, kind=1)[1:],
}


def received_live(packets):
    receiver, blocks = RtpReceiver(99), {}
    for count, packet in enumerate(packets):
        blocks |= receiver.take(replace(packet), count / 50)
    return b"".join(mirror(blocks.get(number, b"?")) for number in range(max(blocks) + 1))


@pytest.mark.parametrize("name", DISTURBANCES)
def test_the_bearer_comes_whole(tmp_path, name):
    (tmp_path / "trace").write_bytes(rtp_pcap(DISTURBANCES[name]))
    assert contents(tmp_path / "trace") == {"a-to-b": BEARER}
    assert received_live(DISTURBANCES[name]) == BEARER


@pytest.mark.parametrize("numbering", [{"first": 250}, {"first": 9}])
def test_a_real_loss_is_a_gap_even_across_a_restart(tmp_path, numbering):
    packets = PACKETS[:100] + rtp_packets(BLOCKS[150:], clock=24000, **numbering)
    (tmp_path / "trace").write_bytes(
        pcap((each.timestamp / 8000, ip_packet(each.to_bytes())) for each in packets)
    )
    assert contents(tmp_path / "trace") == {"a-to-b": BEARER[:16000] + b"?" * 8000 + BEARER[24000:]}


def test_two_bearers_on_one_port_are_two_streams(tmp_path):
    other = bearer_blocks(2, count=240)
    (tmp_path / "trace").write_bytes(rtp_pcap(alongside(PACKETS, rtp_packets(other, ssrc=2))))
    assert contents(tmp_path / "trace") == {"call1-a-to-b": BEARER, "call2-a-to-b": b"".join(other)}


def test_a_source_that_stands_in_for_a_while_is_the_same_call(tmp_path):
    packets = PACKETS[:80] + rtp_packets(BLOCKS[80:160], ssrc=2) + rtp_packets(BLOCKS[160:], first=180)
    (tmp_path / "trace").write_bytes(rtp_pcap(packets))
    assert contents(tmp_path / "trace") == {"a-to-b": BEARER}


def test_a_live_bearer_answers_iu_up_in_kind():
    async def exchange():
        async with asyncio.timeout(5), open_exchange(listen="rtp://127.0.0.1:0?pt=96", limit=1) as ours:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as peer:
                peer.settimeout(5)
                for packet in wrappings.iuup(BLOCKS[:2]):
                    peer.sendto(packet.to_bytes(), ("127.0.0.1", int(ours.local_address.rpartition(":")[2])))
                async with (await ours.answer()).open(buffer_ms=0) as bearer:
                    await bearer.connected()
                    heard = b"".join(block.octets for block in bearer.receive(1.0))
                    bearer.send(BLOCKS[5])
                return heard, [parse_rtp(peer.recv(2000)) for _ in range(5)]

    heard, answers = asyncio.run(exchange())
    assert heard == b"".join(BLOCKS[:2])
    assert answers[0].payload == wrappings.iuup_frame(14, 4, 0, b"")
    assert [(each.timestamp, each.payload) for each in answers[1:]] == [
        (each.timestamp - 80, each.payload) for each in wrappings.iuup(BLOCKS[5:6])[1:]
    ]
