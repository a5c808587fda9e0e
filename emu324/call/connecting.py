"""Opens the bearer to other equipment, and the capture of what passes over it."""

from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from dataclasses import replace
from pathlib import Path

from channel.blocks import Arrival, Block
from channel.live.address import is_sip, parse_address
from channel.live.bearer import Connection, jitter_buffer, open_bearer
from channel.traces.datagrams import DatagramWriter
from channel.traces.writer import CallPcapWriter
from scenarios import Scenario

Recorder = Callable[[bytes, list[Arrival], float], None]
"""Takes the block that we sent, and what had arrived when it had left."""


@asynccontextmanager
async def connect(
    scenario: Scenario, address: str, capture: Path | None, tell: Callable[[str], None], *, listen: bool
) -> AsyncIterator[tuple[Connection, Recorder | None]]:
    """A SIP call records its own datagrams; other bearers are dressed as one, for Wireshark."""
    bitrate, buffer_ms = scenario.bearer.bitrate, scenario.channel.buffer_ms
    with ExitStack() as files:
        file = capture and files.enter_context(capture.open("wb"))
        if is_sip(address):
            from channel.live.sip import open_sip_bearer
            from channel.sip.address import parse_sip_address

            async with open_sip_bearer(
                parse_sip_address(address),
                listen=listen,
                bitrate=bitrate,
                buffer=jitter_buffer(bitrate, buffer_ms),
                recorder=DatagramWriter(file) if file else None,
                tell=tell,
            ) as signalled:
                yield signalled, None
            return
        async with open_bearer(address, listen=listen, bitrate=bitrate, buffer_ms=buffer_ms) as bearer:
            yield bearer, _recorder(CallPcapWriter(file, bitrate), listen, files) if file else None


def other_bit_order(address: str) -> str:
    """The option that a user would add."""
    if is_sip(address):
        from channel.sip.address import parse_sip_address

        mirrored = parse_sip_address(address).mirrored
    else:
        mirrored = parse_address(address).mirrored
    return "?order=logical" if mirrored else "?order=mirrored"


def _recorder(pcap: CallPcapWriter, listen: bool, files: ExitStack) -> Recorder:
    files.callback(pcap.finish)

    def record(sent: bytes, arrivals: list[Arrival], now_s: float) -> None:
        pcap.write(int(listen), [Block(0, sent, now_s)])
        pcap.write(int(not listen), [replace(arrival, time_s=now_s) for arrival in arrivals])

    return record
