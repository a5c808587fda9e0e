"""The scapy layers. The first octet chooses one, which must build again what it has dissected."""

from emu324 import packets
from fuzz.records import choose

LAYERS = [layer for name in packets.__all__ if isinstance(layer := getattr(packets, name), type)]


def run(data: bytes) -> None:
    layer, octets = choose(LAYERS, int.from_bytes(data[:1])), data[1:]
    if len(octets) >= max(1, layer.framing_octets):
        packet = layer(octets)
        assert bytes(packet) == octets
        assert packet.summary().isprintable()
